"""The last stage of a solve: the march itself."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.solution.history import History
from jaxfem.solution.setup import Setup
from jaxfem.stepping import dirk, heat, wave
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.members import across_members
from jaxfem.tracing.pytree import changed


def compute(
    setup: Setup, failed: Array, solver: str
) -> tuple[Array, Array | None, Array, History, Report]:
    """x, t, u, all that was kept, and how it ended. Input that `failed` its checks gives NaN."""
    # Without its signals, the march is compiled once for all functions of t.
    x, u, values, slopes, report = _march(changed(setup, signals=()), failed, solver)
    t = None if setup.transient is None else setup.kept.outputs
    return x, t, values if u is None else u, History(setup, values, slopes, solver), report


@functools.partial(jax.jit, static_argnames="solver")
def _march(setup: Setup, failed: Array, solver: str) -> tuple:
    """u is None where it would be a second copy of the kept values."""
    slopes = None
    if setup.transient is None:
        u, _, verdict = across_members(heat.steady, solver, *setup.operands)
        kept = u if setup.kept.probes is None else u[setup.grid.nodes_of(setup.kept.cells).ravel()]
        values, peak = kept[None], jnp.abs(u).max()
    elif setup.is_adaptive:
        (values, *ends), peak, verdict = across_members(dirk.march, solver, *setup.operands)
        slopes = tuple(ends)
    else:
        march = heat.march if setup.system.damping is None else wave.march
        values, peak, verdict = across_members(march, solver, *setup.operands)
    checks = Checks()
    checks.require(
        jnp.isfinite(peak),
        Status.NOT_FINITE,
        "The solution is not finite: it overflowed, or a negative reaction made the equations "
        "singular. Check the size and sign of reaction and source.",
    )
    report, lost = checks.report(), failed >= 0
    if verdict is not None:
        report = verdict.report.then(report)
        lost |= (verdict.report.index >= 0) & (setup.kept.levels[:, None] >= verdict.t)
    values = jnp.where(lost, jnp.nan, values)

    x, u = History(setup, values, slopes, solver).shown()
    u = u[0] if setup.transient is None else u
    return x, None if u is values else u, values, slopes, report
