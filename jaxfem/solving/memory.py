"""Refuse work that would not fit in memory, before any of it is done."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import jax
from jax import Array

from jaxfem.solving.options import Space, Time

LIMIT_VARIABLE = "JAXFEM_MEMORY_GB"
_OWN_GROUPS, _GROUP_MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit(on_device: bool = True) -> float:
    """In bytes: what the user has set; or half of the host's memory, and at most the device's."""
    if (text := os.environ.get(LIMIT_VARIABLE)) is not None:
        try:
            return float(text) * 1e9
        except ValueError:
            raise ValueError(f"{LIMIT_VARIABLE} must be a number, not {text!r}.") from None
    return min(_host_memory() / 2, _device_memory() if on_device else math.inf)


@functools.cache
def _host_memory() -> float:
    try:
        installed: float = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        installed = 16e9
    limits = [installed]
    for path in _group_limit_files():
        with contextlib.suppress(OSError, ValueError):  # no such group, or its limit is "max"
            limits.append(int(path.read_text()))
    return min(limits)


def _group_limit_files() -> Iterator[Path]:
    """Those of this process's control groups, by which Linux confines a container or a job.

    Every ancestor's limit binds too. A container may see only its own group, as the root.
    """
    try:
        lines = os.fsdecode(_OWN_GROUPS.read_bytes()).splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        group = PurePosixPath(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:  # version 2
                yield _GROUP_MOUNT / level / "memory.max"
            elif "memory" in controllers.split(","):
                yield _GROUP_MOUNT / controllers / level / "memory.limit_in_bytes"


def _device_memory() -> float:
    """What JAX may take on the device that it computes on. A CPU has no limit of its own."""
    chosen = jax.default_device.value  # a device, the name of a platform, or None
    device = chosen if hasattr(chosen, "memory_stats") else jax.local_devices(backend=chosen)[0]
    return (device.memory_stats() or {}).get("bytes_limit") or math.inf


def require_memory(estimate: float, what: str, remedy: str, *, on_device: bool = True) -> None:
    """Arrays that only NumPy holds are not `on_device`."""
    if estimate > (limit := memory_limit(on_device)):
        raise ValueError(
            f"{what} needs about {estimate / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB. {remedy}, or raise {LIMIT_VARIABLE}."
        )


def require_memory_to_solve(
    space: Space, time: Time | None, probes: Array | None, copies: int = 1
) -> None:
    estimate = copies * solve_bytes(space, time, None if probes is None else len(probes))
    remedy = "Keep less with `times` or `probes`, use fewer cells or steps"
    require_memory(estimate, "This solve", remedy)


def solve_bytes(space: Space, time: Time | None, probes: int | None) -> float:
    """A rough count of the floats that one solve holds at its peak, times eight."""
    per_cell = space.scheme.degree + 1
    kept = per_cell * (space.size if probes is None else 2 * probes + 2)
    points = space.scheme.degree * space.size + 1 if probes is None else probes
    steps = levels = outputs = 1
    if time is not None:
        steps = time.size
        levels = steps + 1 if time.times is None else min(steps + 1, 4 * len(time.times))
        outputs = 1 if time.times is None else len(time.times)  # which may far outnumber the levels
    floats = [12 * per_cell**2 * space.size, 24 * steps, 4 * levels * kept, outputs * points]
    return 8.0 * math.fsum(floats)
