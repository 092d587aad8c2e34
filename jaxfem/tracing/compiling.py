"""`jit` for the stages of a solve, which are compiled no harder and no more often than need be.

Inside a transformation a stage is a plain `jit`. Outside, it is the whole program, so it can
choose the compiler's effort and be kept on disk. It is then found again by its arguments alone,
with no tracing: its code is jaxfem's, and a user's functions reach it only as data.
"""

import dataclasses
import functools
import inspect
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jax.tree_util import PyTreeDef

from jaxfem.tracing import executables, rehearsal
from jaxfem.tracing.effort import SLIGHT_WORK, compiler_options
from jaxfem.tracing.executables import Executable
from jaxfem.tracing.memory import default_device
from jaxfem.tracing.progress import waiting

P = ParamSpec("P")
R = TypeVar("R")

_MOST_SIGNATURES = 2048  # as many as `jit` remembers
# Settings under which `jit` may run a function one operation at a time.
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
_inner_modes: list[Any] = []
_outer_modes: list[Any] = []

with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()


def is_transformed() -> bool:
    """Whether this runs inside `jit`, `vmap`, `grad` or their like."""
    return bool(get_opaque_trace_state() != _UNTRANSFORMED)


def mode(*, reaches_stages: bool = False) -> Any:
    """A flag that changes what is traced. It is false, but for inside `with flag(True)`.

    A stage is traced once for both values of a flag that does not reach it.
    """
    flag = jax.make_user_context(False)
    (_inner_modes if reaches_stages else _outer_modes).append(flag)
    return flag


def stage(
    *static: str, title: str = "", slight_work: float = SLIGHT_WORK, **options: str | bool
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`title` tells a waiting user what is being compiled. The rest is for a CPU.

    Up to `slight_work`, the stage is not optimised. `options` are XLA's.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        definition = _Stage(function, title, slight_work, options=tuple(options.items()))
        jitted = jax.jit(function, static_argnames=static)
        names = tuple(inspect.signature(function).parameters)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            for flag in _outer_modes:
                if flag.value:
                    with flag(False):
                        return call(*args, **kwargs)
            if is_transformed() or _is_debugged():
                return jitted(*args, **kwargs)
            named = dict(zip(names[: len(args)], args, strict=True)) | kwargs
            fixed = tuple((name, named.pop(name)) for name in static if name in named)
            leaves, structure = jax.tree.flatten(named)
            if None in (types := tuple(map(_type, leaves))):
                return jitted(*args, **kwargs)
            signature = _Signature(definition, fixed, structure, types=types)
            return _registry.eval_shape().compilation(signature).run(leaves)

        return call

    return decorate


def _is_debugged() -> bool:
    return any(getattr(jax.config, name) for name in _DEBUGGING)


class _Stage(NamedTuple):
    function: Callable[..., Any]
    title: str
    slight_work: float
    options: tuple[tuple[str, str | bool], ...]


class _Signature(NamedTuple):
    """All that decides what a call compiles to, under given settings of JAX."""

    stage: _Stage
    static: tuple[tuple[str, Hashable], ...]
    structure: PyTreeDef  # of the other arguments, by name
    types: tuple[Hashable, ...]  # of their leaves


def _type(leaf: Any) -> Hashable | None:
    """Its shape, its dtype, whether that is weak, and where it has been put; None if it is traced.

    `jax.typeof`, or `isinstance` of `jax.Array`, on each leaf would cost more than a small call.
    """
    if type(leaf) is np.ndarray:
        return leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype), False, None
    if issubclass(type(leaf), jax.core.Tracer):
        return None
    aval = getattr(leaf, "aval", None) or jax.typeof(leaf)
    place = leaf.sharding if getattr(leaf, "committed", False) else None
    return aval.shape, aval.dtype, aval.weak_type, place


class _Compilation:
    """Of one signature. Whichever thread first needs a step takes it, while the others wait."""

    def __init__(self, signature: _Signature) -> None:
        self.signature = signature
        self._lock = threading.Lock()
        self._name: str | None = None  # on disk
        self._state: _Lowered | Executable | None = None
        self._is_untried = False  # loaded, and not yet run

    def run(self, leaves: list[Any]) -> Any:
        state = self._state
        if not isinstance(state, Executable):
            may_rehearse = rehearsal.may_begin()
            with waiting(f"compiling {self.signature.stage.title}".strip()):
                state = state or self._loaded_or_lowered(leaves)
                if may_rehearse and isinstance(state, _Lowered):
                    rehearsal.begin(self._executable)
                elif not rehearsal.has_begun():
                    state = self._executable()
        if rehearsal.has_begun():
            return jax.tree.unflatten(state.results, map(rehearsal.blank, state.code.out_info))
        assert isinstance(state, Executable)
        if self._is_untried:
            return self._first_run(state, leaves)
        return jax.tree.unflatten(state.results, state.code(*leaves))

    def _first_run(self, loaded: Executable, leaves: list[Any]) -> Any:
        """XLA finds that a kernel is missing only when it comes to call it."""
        try:
            results = jax.block_until_ready(loaded.code(*leaves))
        except jax.errors.JaxRuntimeError:
            with self._lock:
                self._state, self._is_untried = _lowered(self.signature, leaves), False
            return self.run(leaves)
        self._is_untried = False
        return jax.tree.unflatten(loaded.results, results)

    def _loaded_or_lowered(self, leaves: list[Any]) -> "_Lowered | Executable":
        stage, static, arguments, types = self.signature
        with self._lock:
            if self._state is None:
                given = stage.options, static, types, [flag.value for flag in _inner_modes]
                name = self._name = executables.name_of(stage.function, arguments, given)
                kept = None if name is None else executables.load(name, arguments)
                self._is_untried = kept is not None
                self._state = kept or _lowered(self.signature, leaves)
            return self._state

    def _executable(self) -> Executable:
        with self._lock:
            if isinstance(lowered := self._state, _Lowered):
                code, is_fresh = executables.compiled_afresh(lowered.code, lowered.options)
                executable = Executable(code, lowered.results)
                if self._name is not None and is_fresh:
                    executables.save(self._name, self.signature.structure, executable)
                self._state = executable
            assert isinstance(self._state, Executable)
            return self._state


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Registry:
    compilation: Callable[[_Signature], _Compilation]


@jax.jit
def _registry() -> _Registry:
    """Under `jit`, so that each of JAX's contexts has its own, and `clear_caches` drops them."""
    return _Registry(functools.lru_cache(_MOST_SIGNATURES)(_Compilation))


class _Lowered(NamedTuple):
    code: jax.stages.Lowered  # from leaves to leaves
    results: PyTreeDef
    options: dict[str, Any] | None  # of the compiler


def _lowered(signature: _Signature, leaves: list[Any]) -> _Lowered:
    definition, structures = signature.stage, []
    function = definition.function

    def flat(*leaves: Any) -> list[Any]:
        named = jax.tree.unflatten(signature.structure, leaves)
        results, structure = jax.tree.flatten(function(**named, **dict(signature.static)))
        structures.append(structure)
        return results

    flat.__name__ = function.__name__  # for JAX's logs and profiles
    traced = jax.jit(flat).trace(*leaves)
    placed = (d for leaf in leaves if getattr(leaf, "committed", False) for d in leaf.devices())
    is_for_cpu = next(placed, default_device()).platform == "cpu"
    options = compiler_options(traced.jaxpr, definition.slight_work) | dict(definition.options)
    return _Lowered(traced.lower(), results=structures[0], options=options if is_for_cpu else None)
