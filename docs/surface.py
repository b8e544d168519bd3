"""The public names and methods: what the reference shows, and what must be documented."""

import inspect
from typing import Any

import pbigamp_dist as pb
from pbigamp_dist.parts import Part

# A part has many methods for the solver's own use. These are for users.
PART_METHODS = {
    "Operator": "measure count apply adjoint frames_per_part part rows_for squared",
    "Denoiser": "denoise",
    "Prior": "posterior log_evidence guess learn",
    "Alphabet": "uniform bpsk qpsk qam",
    "Likelihood": "respond log_density check guess learn",
    "Model": "unknowns forward adjoint",
}


def names() -> dict[str, Any]:
    """Each public class and function, by its name after `pb.`, without the aliases."""
    found = {}
    for name in sorted({*pb.__all__, *pb._OPTIONAL} - {"__version__"}):
        if inspect.ismodule(x := getattr(pb, name)):
            found |= {f"{name}.{inner}": getattr(x, inner) for inner in x.__all__}
        else:
            found[name] = x
    return {name: x for name, x in found.items() if name.endswith(x.__name__)}


def members(x: Any) -> list[str]:
    """The public methods and properties that a class adds to its public bases."""
    if not inspect.isclass(x) or issubclass(x, Part | tuple | pb.denoisers.Noisy):
        return PART_METHODS.get(x.__name__, "").split()
    public, found = names().values(), []
    for base in x.__mro__:
        if (base is not x and base in public) or not base.__module__.startswith(pb.__name__):
            break
        found += [
            name
            for name, member in vars(base).items()
            if name[0] != "_" and (inspect.isroutine(member) or isinstance(member, property))
        ]
    return list(dict.fromkeys(found))
