"""Compiled stages on disk, under a name that differs wherever the machine code might."""

import contextlib
import functools
import io
import os
import pickle
import platform
import re
import sys
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax.tree_util import PyTreeDef

from jaxfem.tracing import cache
from jaxfem.tracing.identity import identify
from jaxfem.tracing.installed import is_as_imported, source_digest
from jaxfem.tracing.memory import default_device
from jaxfem.tracing.program import Recipe

# JAX's settings of what it reports, and of where it keeps things. All its others are in the name.
_INCIDENTAL = re.compile("_log_|logging|_cache|traceback|dump|pprint|jax_default_device")
_PROCESSOR = re.compile(r"vendor_id|cpu family|model|flags|Features|CPU |cpu\s*:|isa")
_CUSTOM_CALL = re.compile(r'custom_call_target="([^"]*)"')


class Executable(NamedTuple):
    code: jax.stages.Compiled  # from leaves to leaves
    results: PyTreeDef


_this_thread = threading.local()


def _note_event(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _this_thread.has_hit = True


jax.monitoring.register_event_listener(_note_event)


def compiled_afresh(
    lowered: jax.stages.Lowered, options: dict[str, Any] | None
) -> tuple[jax.stages.Compiled, bool]:
    """The code; and false if it came from JAX's own cache, since it would be saved incomplete."""
    _this_thread.has_hit = False
    return lowered.compile(options), not _this_thread.has_hit


def name_of(function: Callable[..., Any], arguments: PyTreeDef, given: Any) -> str | None:
    """None if there is no cache, or if anything that it would stand for cannot be named."""
    origin = f"{function.__module__}.{function.__qualname__}"
    if cache.folder() is None or not origin.startswith("jaxfem.") or "<" in origin:
        return None
    settings = {k: repr(v) for k, v in jax.config.values.items() if not _INCIDENTAL.search(k)}
    try:
        if not is_as_imported() or jax.process_count() > 1:
            return None
        surroundings = _software(), _hardware(), _device(), sorted(settings.items())
    except OSError:
        return None
    return identify(origin, arguments, given, surroundings).digest


def save(name: str, arguments: PyTreeDef, executable: Executable) -> None:
    """Before its first run, after which a sort can no longer be serialised."""
    with contextlib.suppress(Exception):  # the interface is experimental, and may refuse anything
        from jax.experimental.serialize_executable import serialize

        calls = set(_CUSTOM_CALL.findall(executable.code.as_text() or ""))
        if any("callback" in call for call in calls):  # it points into this process
            return
        needs_lapack = any(call.startswith("lapack") for call in calls)
        pickled = io.BytesIO()
        entry = serialize(executable.code), executable.results, needs_lapack
        _Pickler(pickled, _recipes_in(arguments)).dump(entry)
        cache.write(name, zlib.compress(pickled.getvalue(), level=1))


def load(name: str, arguments: PyTreeDef) -> Executable | None:
    if (content := cache.read(name)) is None:
        return None
    try:
        from jax.experimental.serialize_executable import deserialize_and_load

        pickled, device = io.BytesIO(zlib.decompress(content)), default_device()
        (code, *trees), results, needs_lapack = _Unpickler(pickled, _recipes_in(arguments)).load()
        if needs_lapack:
            _link_lapack()
        placed = {"backend": device.client, "execution_devices": [device]}
        compiled = deserialize_and_load(code, *trees, **placed)
    except Exception:
        return None
    return Executable(compiled, results=results)


@functools.cache
def _software() -> tuple[str, ...]:
    """NumPy works out some of a trace's constants. XLA reads its flags once."""
    versions = jax.__version__, jaxlib.__version__, np.__version__, sys.version
    return source_digest(), *versions, os.environ.get("XLA_FLAGS", "")


@functools.cache
def _hardware() -> tuple[str, ...]:
    """Machines that share a home folder may differ in their instructions and their cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    described = []
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
        described = [line for line in first.splitlines() if _PROCESSOR.match(line)]
    # Where the processor is not described, an entry serves only the machine that made it.
    return platform.machine(), str(cores), *(described or [platform.node(), platform.processor()])


def _device() -> tuple[str, ...]:
    device = default_device()
    return device.platform, device.device_kind, str(device.id), device.client.platform_version


def _link_lapack() -> None:
    """JAX finds LAPACK only as it lowers a call to it. A loaded call would crash without."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))


def _recipes_in(structure: PyTreeDef) -> list[Recipe]:
    _, held = structure.node_data() or (None, None)
    own = [part for part in held if isinstance(part, Recipe)] if isinstance(held, tuple) else []
    return own + [recipe for child in structure.children() for recipe in _recipes_in(child)]


class _Pickler(pickle.Pickler):
    """A jaxpr cannot be pickled, so a user's function in a result is known by its argument."""

    def __init__(self, file: io.BytesIO, recipes: list[Recipe]) -> None:
        super().__init__(file)
        self.recipes = recipes

    def persistent_id(self, value: Any) -> int | None:
        return self.recipes.index(value) if isinstance(value, Recipe) else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, recipes: list[Recipe]) -> None:
        super().__init__(file)
        self.recipes = recipes

    def persistent_load(self, place: int) -> Recipe:
        return self.recipes[place]
