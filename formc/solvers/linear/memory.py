"""Refuse a factorisation that cannot fit, before the operating system ends the process."""

from contextlib import suppress
from pathlib import Path

from formc.errors import SolverError

#: Less than this is not worth asking the operating system about.
ALWAYS_FITS = 2**28


def fits(needed: float) -> bool:
    """Whether this many more bytes can be had."""
    return needed < ALWAYS_FITS or needed < available()


def check_fits(needed: float, unknowns: int) -> None:
    if not fits(needed):
        sizes = f"about {needed / 2**30:.1f} GiB, with {available() / 2**30:.1f} free"
        raise too_large(unknowns, f": they need {sizes}")


def too_large(unknowns: int, detail: str = "") -> SolverError:
    return SolverError(
        f"The factors of this matrix with {unknowns:,} unknowns do not fit in memory{detail}. Use "
        "an iterative solver such as 'gmres', or a coarser mesh."
    )


def available() -> float:
    """The least of what the machine, a container and a limit on this process leave."""
    import psutil

    process = psutil.Process()
    room, used = [psutil.virtual_memory().available], process.memory_info()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room.append(int(Path("/sys/fs/cgroup", name).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(limit - used.vms)
    return min(room)
