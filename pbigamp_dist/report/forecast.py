"""A plan as figures for programs, and in words."""

from typing import Any

from ..runtime.device import DEVICE_SHARE
from ..runtime.plan import Plan, readable
from ..store.shards import ShardInfo

# A checkpoint has the current iterate and the best, and is written before the last one goes.
CHECKPOINT_STATES = 4
TYPICAL_PASSES = 100


def figures(
    plans: dict[str, Plan], infos: list[ShardInfo], remote: bool, device: str
) -> dict[str, Any]:
    """Sizes are in bytes, and those of a worker are of the one that needs most.

    The plans differ only in their times: there is one for each kind of pass.
    """
    plan = next(iter(plans.values()))

    def most(name: str) -> int:
        return int(max(getattr(x, name) for x in plan.processes.values()))

    facts = {
        "processes": len(plan.processes),
        "threads": max(map(plan.assignment.hosts.count, plan.processes)),
        "grid_columns": len(plan.assignment.columns),
        "fits": plan.fits,
        "memory_limit": most("limit"),
        "worker_memory": most("peak"),
        "driver_memory": int(plan.driver) if remote else most("peak"),
        "least_memory_limit": most("least_limit"),
        "ample_memory_limit": most("ample_limit"),
        "streamed": most("streamed"),
        "scratch": most("spilled"),
        "problem_disk": sum(x.seal.size for x in infos if x.seal),
        "result_disk": int((CHECKPOINT_STATES + 2) * plan.state),
        "traffic": int(plan.traffic),
        "seconds": plan.pass_seconds,
        "seconds_by_part": plan.seconds,
        "seconds_by_pass": {name: x.pass_seconds for name, x in plans.items()},
    }
    if device == "cuda":
        everything = max(x.working + x.slots + x.shards for x in plan.processes.values())
        facts |= {
            "least_device_memory": int(most("working") / DEVICE_SHARE),
            "ample_device_memory": int(everything / DEVICE_SHARE),
        }
    return facts


def lines(facts: dict[str, Any]) -> dict[str, str]:
    size = {name: readable(x, up="memory" in name) for name, x in facts.items() if type(x) is int}
    parts = ", ".join(f"{name} {x:.2g}" for name, x in facts["seconds_by_part"].items() if x)
    text = {
        "in use": (
            f"{facts['processes']} processes of {facts['threads']} threads, each limited to "
            f"{size['memory_limit']}"
        ),
        "worker memory": f"{size['worker_memory']} at most"
        + ("" if facts["fits"] else ", which DOES NOT FIT"),
        "driver memory": f"{size['driver_memory']} at most",
        "streamed": f"{size['streamed']} for each worker and pass",
        "scratch": f"{size['scratch']} for each worker",
        "disk": (
            f"{size['problem_disk']} for the problem, and up to {size['result_disk']} for "
            "checkpoints and the result"
        ),
        "traffic": f"{size['traffic']} a pass",
        "time": (
            f"about {facts['seconds']:.2g} s a pass on CPUs ({parts}); "
            f"{TYPICAL_PASSES} passes take {TYPICAL_PASSES * facts['seconds'] / 60:.2g} minutes"
        ),
        "request": (
            f"at least {size['least_memory_limit']} for each process; "
            f"with {size['ample_memory_limit']}, nothing streams"
        ),
    }
    if len(kinds := facts["seconds_by_pass"]) > 1:
        each = ", ".join(f"{x:.2g} s with {name}" for name, x in kinds.items())
        text["time"] = f"on CPUs, a pass takes about {each}"
    text["time"] += "; measured here" if facts["measured"] else "; by a typical machine's speeds"
    if (columns := facts["grid_columns"]) > 1:
        rows = facts["processes"] // columns
        text["in use"] += f"; a grid of {rows} groups of shards by {columns} groups of tiles"
    if "least_device_memory" in facts:
        text["device memory"] = (
            f"at least {size['least_device_memory']} for each GPU; "
            f"with {size['ample_device_memory']}, nothing streams"
        )
    return text
