"""Refuse in-memory work that cannot fit on the machine."""

import math
import os
from pathlib import Path

_GO_LAZY = (
    "Call .chunk() on the input to get a lazy result, and write that with to_zarr or to_netcdf."
)


def _machine_bytes() -> float:
    try:
        total: float = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return math.inf
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(n_bytes: int, cure: str = _GO_LAZY) -> None:
    """Refuse work in memory that cannot fit on this machine."""
    available = _machine_bytes()
    if n_bytes > available:
        raise MemoryError(
            f"The result would take {n_bytes / 1e9:,.1f} GB, and this machine has "
            f"{available / 1e9:,.1f} GB. {cure}"
        )
