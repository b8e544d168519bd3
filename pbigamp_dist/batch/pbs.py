"""What job.pbs must know of its own job: python -m pbigamp_dist.batch.pbs ACTION [arguments].

PBS has no requeueing for users, so the job submits a new one with what `qstat -f` says of itself.
"""

import base64
import contextlib
import json
import math
import os
import re
import shlex
import subprocess
import sys

WARNING_SECONDS, USUAL_WALLTIME = 300, "04:00:00"
ATTRIBUTE_FLAGS = {
    "Job_Name": "-N",
    "Account_Name": "-A",
    "project": "-P",
    "Mail_Points": "-m",
    "Mail_Users": "-M",
    "Join_Path": "-j",
}
# PBS adds these up from the chunks of `select`, and refuses them beside it.
SUMMED = {"nodes", "nodect", "ncpus", "mpiprocs", "mem"}
ESSENTIAL = {"select", "place", "walltime"}


def attributes() -> dict[str, str]:
    """Of the running job. qstat goes on with a long value in a line that begins with a tab."""
    with contextlib.suppress(KeyError, OSError, subprocess.SubprocessError):
        command = ["qstat", "-f", os.environ["PBS_JOBID"]]
        text = subprocess.check_output(command, text=True, errors="replace", timeout=120)
        return dict(re.findall(r"^ +(\S+) = (.*)$", text.replace("\n\t", ""), re.MULTILINE))
    print("warning: qstat -f does not tell this job's resources.", file=sys.stderr)
    return {}


def _chunks(job: dict[str, str]) -> list[dict[str, str]]:
    """`schedselect` is `select` with the site's defaults filled in."""
    select = job.get("schedselect") or job.get("Resource_List.select", "")
    return [dict(re.findall(r"([\w-]+)=([^:]*)", chunk)) for chunk in select.split("+")]


def _bytes(size: str) -> int:
    """PBS counts in powers of 1024, and a word has 8 bytes."""
    found = re.fullmatch(r"(\d+)([kmgtp]?)([bw]?)", size.lower())
    if not found:
        return 0
    return int(found[1]) * 1024 ** " kmgtp".index(found[2] or " ") * (8 if found[3] == "w" else 1)


def grant(job: dict[str, str]) -> tuple[int, int, int]:
    """The seconds until the checkpoint, and the threads and bytes of the poorest worker, or 0."""
    clock = job.get("Resource_List.walltime", USUAL_WALLTIME).split(":")
    wall = sum(float(x) * 60**n for n, x in enumerate(reversed(clock)))
    threads, sizes = [], []
    for chunk in _chunks(job):
        tasks = max(int(chunk.get("mpiprocs", 1)), 1)
        threads.append(max(int(chunk.get("ncpus", os.environ.get("NCPUS", 1))) // tasks, 1))
        sizes.append(_bytes(chunk.get("mem", "")) // tasks)
    seconds = math.ceil(max(wall - WARNING_SECONDS, wall / 2))
    return seconds, min(threads), min(filter(None, sizes), default=0)


def arguments(given: list[str]) -> list[str]:
    """Those of `pbigamp solve`. PBS variants disagree on passing any, so they may be variables."""
    if given:
        return given
    if kept := os.environ.get("PBIGAMP_ARGUMENTS"):
        return list(json.loads(base64.b16decode(kept)))
    paths = [os.environ.get(name, "") for name in ("PROBLEM", "RESULT")]
    return [*paths, *shlex.split(os.environ.get("OPTIONS", ""))] if all(paths) else []


def flags(job: dict[str, str], everything: bool) -> list[str]:
    """For qsub, to ask for the same again."""
    found = ["-V"]
    if queue := os.environ.get("PBS_O_QUEUE") or job.get("queue"):
        found += ["-q", queue]
    for name, flag in ATTRIBUTE_FLAGS.items():
        if job.get(name, "_pbs_project_default") != "_pbs_project_default":
            found += [flag, job[name]]
    if "group_list" in job:
        found += ["-W", f"group_list={job['group_list']}"]
    summed = SUMMED.union(*_chunks(job))
    for key, value in job.items():
        kind, _, name = key.partition(".")
        if kind == "Resource_List" and name not in summed and (everything or name in ESSENTIAL):
            found += ["-l", f"{name}={value}"]
    return found


def resubmit(script: str, given: list[str]) -> int:
    """A site may add resources that users cannot ask for, so the second try has fewer."""
    if not (job := attributes()):
        print("error: the job was not submitted again. Submit it to go on.", file=sys.stderr)
        return 1
    # In hexadecimal, because PBS splits a variable's value at commas and quotes.
    kept = {"PBIGAMP_ARGUMENTS": base64.b16encode(json.dumps(given).encode()).decode()}
    tries = (["qsub", *flags(job, everything), script] for everything in (True, False))
    return all(subprocess.call(command, env=os.environ | kept) for command in tries)


if __name__ == "__main__":
    action, *rest = sys.argv[1:]
    if action == "arguments":
        sys.stdout.buffer.writelines(os.fsencode(x) + b"\0" for x in arguments(rest))
    elif action == "grant":
        print(*grant(attributes()))
    else:
        sys.exit(resubmit(rest[0], rest[1:]))
