"""How many cores this process may use."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def group_folders(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of their ancestors, whose limits also apply.

    A container may see only its own group, mounted at the top, so some of these may not exist.
    """
    for line in _OWN_GROUPS.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # Version 2 names no controller.
            for mount in {controllers, controller} if controllers else {""}:
                path = Path(group.lstrip("/"))
                yield from (_GROUPS / mount / each for each in (path, *path.parents))


def _quota(folder: Path) -> float:
    """The group's share of CPU time, in cores. Having none is written as "max" or as -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


@cache
def _least_quota() -> float:
    with suppress(OSError, ValueError):  # Only Linux has control groups.
        return min(map(_quota, group_folders("cpu")), default=math.inf)
    return math.inf


def available_cores() -> int:
    """The cores that this process is bound to, or a container's CPU quota, rounded up, if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _least_quota()))


def core_ids() -> list[int]:
    """As many of the cores that this process is bound to as its quota allows."""
    bound = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else range(available_cores())
    return list(bound[: available_cores()])


def shared_cores(places: Sequence[tuple[str, Sequence[int]]]) -> float:
    """The processes for each core on the fullest machine, given each one's host and `core_ids`."""
    cores = Counter(host for host, _ in {(host, core) for host, ids in places for core in ids})
    return max(count / cores[host] for host, count in Counter(host for host, _ in places).items())
