"""The check that refuses work which cannot fit in memory, before it starts."""

import sys

from fastboot.engine import cgroups

_NOT_WORTH_ASKING = 1 << 25  # Fewer bytes than this are taken to fit, which spares small calls the check.


def _tightest_limit() -> tuple[int, str]:
    """Return the bytes that this process can still take, and the words for the limit that sets them."""
    import psutil

    bytes_left = {
        "": psutil.virtual_memory().available,
        " in this container or job (its cgroup)": cgroups.memory_left(),
    }
    if sys.platform == "linux":  # Elsewhere these limits are not enforced, or do not cover large arrays.
        import resource

        used = psutil.Process().memory_info()
        for kind, taken, words in (
            (resource.RLIMIT_AS, used.vms, " under the address-space limit (ulimit -v)"),
            (resource.RLIMIT_DATA, used.data, " under the data limit (ulimit -d)"),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                bytes_left[words] = max(0, limit - taken)
    tightest = min(bytes_left, key=bytes_left.__getitem__)
    return int(bytes_left[tightest]), tightest


def available_bytes() -> int:
    """Return the bytes that this process can still take."""
    return _tightest_limit()[0]


def _size(n_bytes: int) -> str:
    return f"{n_bytes / 2**30:,.1f} GiB" if n_bytes >= 2**30 else f"{n_bytes / 2**20:,.0f} MiB"


def require_memory(n_bytes: int, what: str, remedy: str) -> None:
    """Raise ValueError unless `n_bytes` are available. The message says `what` needs them, and gives the `remedy`."""
    if n_bytes <= _NOT_WORTH_ASKING:
        return
    available, where = _tightest_limit()
    if n_bytes > available:
        raise ValueError(
            f"{what} needs {_size(n_bytes)} of memory and {_size(available)} is available{where}: {remedy}"
        )
