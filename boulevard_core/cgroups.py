"""A container's share of the machine. The counts that the system gives are of the whole machine."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/")
# Version 1 writes "no limit" as nearly 2**63.
_UNLIMITED = 2**60


def cpu_limit() -> int | None:
    """In cores, rounded up."""
    limits = []
    for folder in _groups("cpu"):
        match _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period] if quota > 0 and period > 0:
                limits.append(math.ceil(quota / period))
    return min(limits, default=None)


def memory_limit() -> int | None:
    """In bytes."""
    names = ("memory.max", "memory.limit_in_bytes")
    limits = [limit for folder in _groups("memory") for limit in _numbers(folder, *names)]
    return min((limit for limit in limits if 0 < limit < _UNLIMITED), default=None)


def _groups(controller: str) -> Iterator[Path]:
    """This process's group and all above it, in both versions: each one's limit holds.

    A container may be shown its own group as the top, and then the others do not exist.
    """
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            top = ROOT / "sys/fs/cgroup" / (controller if controllers else "")
            group = Path(path.lstrip("/"))
            yield from (top / each for each in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Those in the files that exist. "max" and -1, which mean no limit, are left out."""
    return [int(word) for name in names for word in _text(folder / name).split() if word.isdigit()]


def _text(path: Path) -> str:
    with contextlib.suppress(OSError, ValueError):
        return path.read_text()
    return ""
