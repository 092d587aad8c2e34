"""Find an index that is written out of range: JAX would quietly read u[2] of two as u[1].

JAX's own check can be turned on only for a whole process, with all of its threads.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend import core

_Sources = dict[Any, Any]  # the equation that gives each variable
_UNCHECKED = lax.GatherScatterMode.PROMISE_IN_BOUNDS  # the mode of plain indexing


def require_indices_in_range(function: Callable[..., Any], *examples: Any) -> None:
    """Raise IndexError as NumPy would. Indices that are computed are left to JAX's rules."""
    _check_indices(jax.make_jaxpr(function)(*examples).jaxpr)


def _check_indices(jaxpr: Any) -> None:
    sources = {variable: eqn for eqn in jaxpr.eqns for variable in eqn.outvars}
    for eqn in jaxpr.eqns:
        for axis, atom in _indexed_axes(eqn, sources):
            index, size = _as_written(atom, sources), eqn.invars[0].aval.shape[axis]
            if index is not None and not -size <= index < size:
                raise IndexError(f"index {index} is out of bounds for axis {axis} with size {size}")
    for inner in core.subjaxprs(jaxpr):
        _check_indices(inner)


def _indexed_axes(eqn: Any, sources: _Sources) -> list[tuple[int, Any]]:
    """The axes from which `eqn` picks single elements, each with its index."""
    if eqn.primitive is lax.dynamic_slice_p:
        # Indexing allows for a negative start by a select. A bare start is meant to be clamped.
        starts = enumerate(eqn.invars[1:])
        picks = [(axis, a) for axis, a in starts if _made_by(a, sources) is lax.select_n_p]
    elif eqn.primitive is lax.gather_p and eqn.params["mode"] is _UNCHECKED:
        axes, indices = eqn.params["dimension_numbers"].start_index_map, eqn.invars[1]
        is_joined = _made_by(indices, sources) is lax.concatenate_p
        columns = sources[indices].invars if is_joined else [indices]
        picks = list(zip(axes, columns, strict=True)) if len(columns) == len(axes) else []
    else:
        return []
    return [(axis, index) for axis, index in picks if eqn.params["slice_sizes"][axis] == 1]


def _as_written(atom: Any, sources: _Sources) -> int | None:
    """The whole number from which indexing made `atom`, if there is one."""
    if isinstance(atom, core.Literal):
        return None if np.ndim(atom.val) else int(atom.val)
    primitive = _made_by(atom, sources)
    if primitive is lax.select_n_p:  # of index < 0, index, index + size
        is_negative, index, *_ = sources[atom].invars
        is_fixed = _made_by(is_negative, sources) is lax.lt_p and all(
            isinstance(operand, core.Literal) for operand in sources[is_negative].invars
        )
        return _as_written(index, sources) if is_fixed else None
    if primitive in (lax.broadcast_in_dim_p, lax.convert_element_type_p):
        return _as_written(sources[atom].invars[0], sources)
    return None


def _made_by(atom: Any, sources: _Sources) -> Any:
    is_input = isinstance(atom, core.Literal) or atom not in sources
    return None if is_input else sources[atom].primitive
