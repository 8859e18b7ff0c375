"""Refuses work that cannot fit in memory, before it starts."""

from pathlib import Path

_ALWAYS_FITS = 1 << 28
_GROUPS = Path("/sys/fs/cgroup")


def _group_limits() -> list[int]:
    """The limits that a container or a batch job on Linux puts on this process."""
    try:
        memberships = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return []
    limits = []
    for _, controller, group in memberships:
        name = "memory.limit_in_bytes" if controller else "memory.max"
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            try:
                limits.append(int((_GROUPS / controller / folder / name).read_text()))
            except (OSError, ValueError):
                continue
    return limits


def available_bytes() -> int:
    import psutil

    return min([psutil.virtual_memory().available, *_group_limits()])


def require_memory(n_bytes: int, what: str, mend: str) -> None:
    if n_bytes > _ALWAYS_FITS and n_bytes > (available := available_bytes()):
        raise ValueError(
            f"{what} needs {n_bytes / 2**30:,.1f} GiB of memory and {available / 2**30:,.1f} GiB is available: {mend}"
        )
