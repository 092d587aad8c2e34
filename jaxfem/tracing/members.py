"""Run a kernel with the members of a batch on the last axis of every array.

A recurrence along the nodes is then one vector operation a node. `vmap` alone cannot
give that layout, since `scan` moves the batch to the front of its carry; `custom_vmap`
fails under `grad`, and `custom_vjp` under `jacfwd`. So the kernel is the parameter of
one primitive, whose rules bind the primitive again on a transformed kernel.

Each operand's last axis holds its *lanes*: one for each member, or a single lane that
all members share. Kernels treat the lanes independently and return floats.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxfem.tracing.compiling import mode

TILE = 128
"""Lanes run together on a CPU. Fewer are not vectorised; more overflow the cache."""

forward_only = mode(reaches_stages=True)
"""While true, values and tangents come from one run, which reverse mode could not split."""


class Shortcuts(NamedTuple):
    """Quicker kernels that stand in for another. Derivatives of derivatives are left to that."""

    forward: Callable[..., Any]  # for values and their tangents
    # For their cotangents; its values are never read. After the operands it is given the
    # kernel's last result, which can spare it some of the forward work.
    reverse: Callable[..., Any]


def across_members(
    kernel: Callable[..., Any], solver: str, *operands: Any, shortcuts: Shortcuts | None = None
) -> Any:
    """Call `kernel(solver, *operands)` with a lane axis added to every array.

    A `solver` of "auto" reaches the kernel as "thomas" on a CPU and "cyclic" elsewhere.
    """
    leaves, structure = jax.tree.flatten(operands)
    leaves = [jnp.asarray(leaf)[..., None] for leaf in leaves]
    example = "thomas" if solver == "auto" else solver
    flat = _Flattened(kernel, structure, shortcuts)
    # JAX 0.10 sets this context as it lowers, and would trace again for want of it here.
    with jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh()):
        in_lanes = jax.tree.unflatten(structure, leaves)
        traced = _compiled(flat.quickest().kernel).eval_shape(example, *in_lanes)
    results, result_structure = jax.tree.flatten(traced)
    outputs = _members.bind(*leaves, kernel=flat, solver=solver, shapes=_shapes(results))
    return jax.tree.unflatten(result_structure, [output[..., 0] for output in outputs])


def lane_count(tree: Any) -> int:
    counts = {leaf.shape[-1] for leaf in jax.tree.leaves(tree)} - {1}
    return counts.pop() if counts else 1


def widen(array: Array, lanes: int) -> Array:
    """Give each member its own copy of a shared lane."""
    return jnp.broadcast_to(array, (*array.shape[:-1], lanes))


def lane_by_lane(function: Callable[..., Any], *operands: Any) -> Any:
    """Inside a kernel, apply a function that was written for one member."""
    lanes = lane_count(operands)
    axes = jax.tree.map(lambda a: -1 if a.shape[-1] == lanes else None, operands)
    squeezed = jax.tree.map(lambda a: a if a.shape[-1] == lanes else a[..., 0], operands)
    return jax.vmap(function, axes, -1)(*squeezed)


def take(array: Array, rows: Array) -> Array:
    """`array[rows]`, where each lane may have rows of its own."""
    if rows.shape[-1] == 1:
        return array[rows[..., 0]]
    lanes = jnp.arange(rows.shape[-1]) % array.shape[-1]
    return jnp.moveaxis(array[rows, ..., lanes], rows.ndim - 1, -1)


def add_at(array: Array, rows: Array, values: Array) -> Array:
    """`array[rows] += values`, lane by lane. A row past the end is skipped."""
    lanes = lane_count((array, rows, values))
    array, values = widen(array, lanes), widen(values, lanes)
    if rows.shape[-1] == 1:
        return array.at[rows[..., 0]].add(values, mode="drop")
    values = jnp.moveaxis(values, -1, rows.ndim - 1)
    return array.at[rows, ..., jnp.arange(lanes)].add(values, mode="drop")


def at_row(vector: Array, row: Array, value: Array) -> Array:
    """`value` in one row and `vector` in the others. Unlike a scatter, XLA fuses this."""
    return jnp.where(jnp.arange(len(vector))[:, None] == row, value, vector)


@functools.cache
def _compiled(kernel: Callable[..., Any]) -> Any:
    """`jit`, here only so that finding the shapes and lowering share one trace."""
    return jax.jit(kernel, static_argnums=0)


def _shapes(arrays: Sequence[Any]) -> tuple[Any, ...]:
    return tuple((array.shape[:-1], array.dtype) for array in arrays)


@dataclasses.dataclass(frozen=True)
class _Flattened:
    kernel: Callable[..., Any]
    structure: jax.tree_util.PyTreeDef
    shortcuts: Shortcuts | None
    gives: Literal["values"] = "values"

    def quickest(self) -> "_Flattened":
        if self.shortcuts is None:
            return self
        return dataclasses.replace(self, kernel=self.shortcuts.forward)

    def quickest_in_reverse(self, arity: int) -> "_Flattened":
        if self.shortcuts is None or arity == self.structure.num_leaves:  # with no last result
            return self
        operands = *self.structure.children(), jax.tree.structure(0)
        return _Flattened(self.shortcuts.reverse, jax.tree_util.treedef_tuple(operands), None)

    def __call__(self, solver: str, leaves: Sequence[Array]) -> list[Array]:
        operands = jax.tree.unflatten(self.structure, leaves[: self.structure.num_leaves])
        results = _compiled(self.kernel)(solver, *operands)
        return [widen(result, lane_count(leaves)) for result in jax.tree.leaves(results)]


@dataclasses.dataclass(frozen=True)
class _Derivative:
    """Of `kernel`, in those of its `arity` operands that are `moving`. The seeds follow them."""

    kernel: "_Flat"
    arity: int
    moving: tuple[int, ...]
    gives: Literal["tangents", "values and tangents", "cotangents"]
    used: tuple[int, ...] = ()  # the results that have a cotangent

    def quickest(self) -> "_Derivative":
        if isinstance(self.kernel, _Derivative):
            return self
        if self.gives == "cotangents":
            return dataclasses.replace(self, kernel=self.kernel.quickest_in_reverse(self.arity))
        return dataclasses.replace(self, kernel=self.kernel.quickest())

    def __call__(self, solver: str, leaves: Sequence[Array]) -> list[Array]:
        lanes = lane_count(leaves)

        def function(*values: Array) -> list[Array]:
            given = dict(zip(self.moving, values, strict=True))
            results = self.kernel(solver, [given.get(i, leaves[i]) for i in range(self.arity)])
            return [results[i] for i in self.used] if self.gives == "cotangents" else results

        seeds = [widen(seed, lanes) for seed in leaves[self.arity :]]
        point = [widen(leaves[i], lanes) for i in self.moving]
        if self.gives == "cotangents":
            _, pull_back = jax.vjp(function, *point)
            return list(pull_back(seeds))
        values, tangents = jax.jvp(function, point, seeds)
        return tangents if self.gives == "tangents" else values + tangents


_Flat = _Flattened | _Derivative


def _run(*leaves: Array, kernel: _Flat, solver: str, shapes: Any, cpu: bool) -> list[Array]:
    if solver == "auto":
        solver = "thomas" if cpu else "cyclic"
    kernel, lanes = kernel.quickest(), lane_count(leaves)
    if not cpu or lanes <= TILE:
        return kernel(solver, leaves)
    tiles = -(-lanes // TILE)
    width = -(-lanes // tiles)

    def run_tile(index: Array, outputs: list[Array]) -> list[Array]:
        start = index * width  # XLA shifts the last tile back to fit
        tile = [
            leaf if leaf.shape[-1] == 1 else lax.dynamic_slice_in_dim(leaf, start, width, -1)
            for leaf in leaves
        ]
        return [
            lax.dynamic_update_slice_in_dim(output, result, start, -1)
            for output, result in zip(outputs, kernel(solver, tile), strict=True)
        ]

    blank = [jnp.zeros((*shape, lanes), dtype) for shape, dtype in shapes]
    return lax.fori_loop(0, tiles, run_tile, blank)


def _abstract(*leaves: Any, shapes: Any, **_: Any) -> list[Any]:
    return [jax.core.ShapedArray((*shape, lane_count(leaves)), dtype) for shape, dtype in shapes]


def _batch(leaves: Sequence[Array], axes: Sequence[int | None], **params: Any) -> Any:
    """Fold the new batch axis into the lanes."""
    pairs = list(zip(leaves, axes, strict=True))
    size = next(leaf.shape[axis] for leaf, axis in pairs if axis is not None)
    stacked = [
        leaf[..., None, :] if axis is None else jnp.moveaxis(leaf, axis, -2) for leaf, axis in pairs
    ]
    lanes = lane_count(stacked)

    def fold(leaf: Array) -> Array:
        shape = leaf.shape[:-2]
        if leaf.shape[-2:] == (1, 1):
            return leaf[..., 0]
        return jnp.broadcast_to(leaf, (*shape, size, lanes)).reshape(*shape, size * lanes)

    outputs = _members.bind(*map(fold, stacked), **params)
    unfolded = [output.reshape(*output.shape[:-1], size, lanes) for output in outputs]
    kernel, shared = params["kernel"], 0
    has_values = kernel.gives == "values and tangents"
    if has_values and all(axis is None for axis in axes[: kernel.arity]):
        shared = len(outputs) // 2  # a batch of directions has but one value
    values, others = [output[..., 0, :] for output in unfolded[:shared]], unfolded[shared:]
    return values + others, [None] * shared + [output.ndim - 2 for output in others]


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, kernel: _Flat, **params: Any) -> Any:
    moving = tuple(i for i, tangent in enumerate(tangents) if type(tangent) is not ad.Zero)
    seeds = [tangents[i] for i in moving]
    derivative = functools.partial(_Derivative, kernel=kernel, moving=moving)
    if forward_only.value:
        shapes = params.pop("shapes")
        both = derivative(arity=len(primals), gives="values and tangents")
        results = _members.bind(*primals, *seeds, kernel=both, shapes=2 * shapes, **params)
        return results[: len(shapes)], results[len(shapes) :]
    values, point = _members.bind(*primals, kernel=kernel, **params), list(primals)
    if isinstance(kernel, _Flattened) and kernel.shortcuts is not None:
        point.append(lax.stop_gradient(values[-1]))
    linearised = derivative(arity=len(point), gives="tangents")
    return values, _members.bind(*point, *seeds, kernel=linearised, **params)


def _transpose(cotangents: Any, *leaves: Any, kernel: _Flat, solver: str, shapes: Any) -> Any:
    linear = tuple(i for i, leaf in enumerate(leaves) if ad.is_undefined_primal(leaf))
    used = tuple(i for i, seed in enumerate(cotangents) if type(seed) is not ad.Zero)
    if not used:
        return [None] * len(leaves)
    wanted = [leaves[i].aval for i in linear]
    if kernel.gives == "tangents" and min(linear) >= kernel.arity:
        point = list(leaves[: kernel.arity])
        moving = tuple(kernel.moving[i - len(point)] for i in linear)
        kernel = kernel.kernel
    else:  # any other linear kernel is its own derivative, at zero as anywhere
        zeros = {i: jnp.zeros(a.shape, a.dtype) for i, a in zip(linear, wanted, strict=True)}
        point, moving = [zeros.get(i, leaf) for i, leaf in enumerate(leaves)], linear
    adjoint = _Derivative(kernel, arity=len(point), moving=moving, gives="cotangents", used=used)
    seeds = [cotangents[i] for i in used]
    pulled = _members.bind(*point, *seeds, kernel=adjoint, solver=solver, shapes=_shapes(wanted))
    results = {
        i: result.sum(-1, keepdims=True) if aval.shape[-1] == 1 else result
        for i, aval, result in zip(linear, wanted, pulled, strict=True)
    }
    return [results.get(i) for i in range(len(leaves))]


_members = Primitive("across_members")
_members.multiple_results = True
_members.def_impl(lambda *a, **params: _run(*a, **params, cpu=jax.default_backend() == "cpu"))
_members.def_abstract_eval(_abstract)
batching.primitive_batchers[_members] = _batch
ad.primitive_jvps[_members] = _jvp
ad.primitive_transposes[_members] = _transpose
mlir.register_lowering(_members, mlir.lower_fun(functools.partial(_run, cpu=False)))
mlir.register_lowering(_members, mlir.lower_fun(functools.partial(_run, cpu=True)), platform="cpu")
