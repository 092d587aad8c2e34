"""The first failure of each lane, carried through a march. None stands for "cannot fail"."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.tracing.arrays import choose
from jaxfem.tracing.checks import Report
from jaxfem.tracing.members import lane_count, widen
from jaxfem.tracing.pytree import changed, pytree


@pytree
class Failure:
    """All floats, since a kernel returns nothing else."""

    floats: Report  # index (lanes,), which is −1 where nothing has failed
    t: Array  # (lanes,)

    @property
    def report(self) -> Report:
        return changed(self.floats, index=self.floats.index.astype(int))


def of(report: Report | None, t: Array) -> Failure | None:
    if report is None:
        return None
    floats = changed(report, index=report.index.astype(t.dtype))
    return lax.stop_gradient(Failure(floats, widen(t, lane_count((report, t)))))


def is_absent(failure: Failure | None) -> Array:
    return jnp.ones(1, bool) if failure is None else failure.floats.index < 0


def first(earlier: Failure | None, later: Failure | None) -> Failure | None:
    """Of two that follow the same rules."""
    return later if earlier is None else choose(is_absent(earlier), later, earlier)


def either(earlier: Failure | None, later: Failure | None) -> Failure | None:
    """Of two that may follow different rules."""
    if earlier is None or later is None:
        return earlier or later
    t = jnp.where(is_absent(earlier), later.t, earlier.t)
    return Failure(earlier.floats.then(later.floats), t)


def none_yet(example: Callable[[], Failure | None]) -> Failure | None:
    """To start a loop with: no failure, under the same rules as the `example`, which is not run."""
    shapes = jax.eval_shape(example)
    return jax.tree.map(lambda leaf: jnp.full(leaf.shape, -1, leaf.dtype), shapes)
