"""The last stage of a solve: the march itself."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.solution.history import History
from jaxfem.solving.reduction import readings
from jaxfem.stepping import dirk, heat, reduced, wave
from jaxfem.stepping.reduced import Reduction
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members
from jaxfem.tracing.pytree import changed


def compute(
    discrete: DiscreteProblem,
    failed: Array,
    solver: str,
    reduction: Reduction | None,
    tolerance: Any,
) -> tuple[Array, Array | None, Array, History, Report, Array | None]:
    """x, t, u, all that was kept, how it ended, and the error of a `reduction`.

    Input that `failed` its checks gives NaN.
    """
    # Without its signals, the march is compiled once for all functions of t.
    bare = changed(discrete, signals=())
    x, u, values, slopes, report, error = _march(bare, failed, tolerance, solver, reduction)
    t = None if discrete.transient is None else discrete.output.outputs
    return (
        x,
        t,
        values if u is None else u,
        History(discrete, values, slopes, solver),
        report,
        error,
    )


@stage("solver", "reduction")
def _march(
    discrete: DiscreteProblem,
    failed: Array,
    tolerance: Any,
    solver: str,
    reduction: Reduction | None,
) -> tuple:
    """u is None where it would be a second copy of the kept values."""
    slopes = error = None
    if discrete.transient is None:
        u, _, failure = across_members(heat.steady, solver, *discrete.operands)
        kept = (
            u
            if discrete.output.probes is None
            else u[discrete.grid.nodes_of(discrete.output.cells).ravel()]
        )
        values, peak = kept[None], jnp.abs(u).max()
    elif reduction is not None:
        start = discrete.system, discrete.transient.initial, discrete.origin
        run = reduced.Run(*start, discrete.transient.time_steps, readings(discrete))
        values, error = reduced.march(reduction, run)
        peak, failure = jnp.sum(values), None
    elif discrete.is_adaptive:
        (values, *ends), peak, failure = across_members(dirk.march, solver, *discrete.operands)
        slopes = tuple(ends)
    else:
        march = wave.march if discrete.system.is_wave else heat.march
        values, peak, failure = across_members(march, solver, *discrete.operands)
    checks = Checks()
    checks.require(
        jnp.isfinite(peak),
        Status.NOT_FINITE,
        "The solution is not finite: it overflowed, or a negative reaction made the equations "
        "singular. Check the size and sign of reaction and source.",
    )
    if error is not None:
        low, high = values.min(), values.max()
        noise = 1e3 * jnp.finfo(values.dtype).eps * jnp.maximum(high, -low)
        allowed = tolerance * (high - low) + noise
        checks.require(
            error <= allowed,
            Status.NOT_CONVERGED,
            "The reduced model did not meet reduce = {:g}: its error is about {:.2g}, where {:.2g} "
            "is allowed. Raise it or leave it out; or take theta=1, which needs a smaller basis.",
            *(tolerance, error, allowed),
        )
    report, lost = checks.report(), failed >= 0
    if failure is not None:
        report = failure.report.then(report)
        lost |= (failure.report.index >= 0) & (discrete.output.levels[:, None] >= failure.t)
    values = jnp.where(lost, jnp.nan, values)

    x, u = History(discrete, values, slopes, solver).shown()
    u = u[0] if discrete.transient is None else u
    return x, None if u is values else u, values, slopes, report, error
