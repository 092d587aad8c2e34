"""Refuse work that would not fit in memory, before any of it is done."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import jax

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
        installed = 16e9  # a guess at a common machine's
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


def default_device() -> Any:
    """The one that JAX computes on, unless an array has been put on another."""
    chosen = jax.default_device.value  # a device, the name of a platform, or None
    return chosen if hasattr(chosen, "memory_stats") else jax.local_devices(backend=chosen)[0]


def _device_memory() -> float:
    """What JAX may take of it. A CPU has no limit of its own."""
    return (default_device().memory_stats() or {}).get("bytes_limit") or math.inf


def require_memory(estimate: float, what: str, remedy: str, *, on_device: bool = True) -> None:
    """Arrays that only NumPy holds are not `on_device`."""
    if estimate > (limit := memory_limit(on_device)):
        raise ValueError(
            f"{what} needs about {estimate / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB. {remedy}, or raise {LIMIT_VARIABLE}."
        )
