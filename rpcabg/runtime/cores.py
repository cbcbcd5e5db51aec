"""How many cores this process may really use. In a container, that is its CPU quota."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

GROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *(math.ceil(quota) for quota in _quotas())])


def _quotas() -> Iterator[float]:
    """In cores, of our control group and of each above it. Both versions of cgroups count."""
    try:
        lines = MEMBERSHIP.read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers:
            roots, files = [GROUPS], ["cpu.max"]
        elif "cpu" in controllers.split(","):
            roots = [GROUPS / "cpu", GROUPS / controllers]
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = Path(name.lstrip("/"))
        for folder in (root / level for root in roots for level in (group, *group.parents)):
            # Without a limit the quota is "max" or -1.
            with suppress(OSError, ValueError):
                text = " ".join((folder / file).read_text() for file in files)
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    yield quota / period
