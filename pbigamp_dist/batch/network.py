"""The network interface that a job's scheduler listens on.

Left to itself, Dask asks for the route to a public address, and warns on nodes that have none.
"""

import contextlib
import socket
from pathlib import Path

import psutil

ROUTES = Path("/proc/net/route")


def usual_interface() -> str:
    """That of the node's name, or else of its default route, or else any. Loopback comes last."""
    named, routed, stats = "", [], psutil.net_if_stats()
    with contextlib.suppress(OSError):
        named = socket.gethostbyname(socket.gethostname())
    with contextlib.suppress(OSError):
        rows = map(str.split, ROUTES.read_text().splitlines())
        routed = [row[0] for row in rows if row[1] == "00000000"]
    ranked = [
        (x.address.startswith("127."), x.address != named, name not in routed, name)
        for name, addresses in psutil.net_if_addrs().items()
        for x in addresses
        if x.family == socket.AF_INET and (name not in stats or stats[name].isup)
    ]
    return min(ranked)[-1] if ranked else ""
