"""The limits that a container or a batch job puts on this process, through Linux's control groups, v1 or v2.

Groups nest, and every one above the process binds it too.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROC = Path("/proc/self")


def _text(path: Path) -> str:
    """Return a file's text, which is empty if the file cannot be read."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _numbers(*paths: Path) -> list[int]:
    """Return the numbers in these files, without the words for no limit, which are "max" and -1."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdecimal()]


def _unescaped(path: str) -> str:
    """Undo the octal escapes with which mountinfo writes spaces and other characters in a path."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's own group and of those above it, as far up as they are mounted."""
    memberships = re.findall(r"^\d+:([^:\n]*):(.*)$", _text(PROC / "cgroup"), re.MULTILINE)
    groups = {name: PurePosixPath(group) for names, group in memberships for name in names.split(",")}
    # A controller is in a v1 hierarchy, or else in v2's, which has no name.
    if (group := groups.get(controller, groups.get(""))) is None:
        return
    mounts = re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", _text(PROC / "mountinfo"), re.MULTILINE)
    for root, place, kind, options in mounts:
        holds_it = controller in options.split(",") if controller in groups else kind == "cgroup2"
        # A container mounts only its own part of the hierarchy.
        if holds_it and group.is_relative_to(_unescaped(root)) and ".." not in group.parts:
            own = group.relative_to(_unescaped(root))
            yield from (Path(_unescaped(place), folder) for folder in (own, *own.parents))


def cpu_quota() -> float:
    """Return the process's quota of processor time, in cores. It is infinite if there is none."""
    quotas = [math.inf]
    for folder in _folders("cpu"):
        match _numbers(folder / "cpu.max", folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"):
            case [quota, period] if period:
                quotas.append(quota / period)
    return min(quotas)


def memory_left() -> float:
    """Return the bytes that the process may still take, which are infinite if there is no limit.

    Cached files count as free, since Linux drops them when memory is needed.
    """
    left = [math.inf]
    for folder in _folders("memory"):
        stat = {name: int(size) for name, size in re.findall(r"(\w+) (\d+)", _text(folder / "memory.stat"))}
        limits = _numbers(folder / "memory.max", folder / "memory.high", folder / "memory.limit_in_bytes")
        # Version 1 also reports the tightest limit of the groups that a container cannot see.
        limit = min([*limits, stat.get("hierarchical_memory_limit", math.inf)])
        used = sum(_numbers(folder / "memory.current", folder / "memory.usage_in_bytes"))
        cached = sum(stat.get(f"total_{name}", stat.get(name, 0)) for name in ("active_file", "inactive_file"))
        left.append(max(0, limit - max(0, used - cached)))
    return min(left)
