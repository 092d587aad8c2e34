"""The second stage of a solve: the march itself."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.solution.history import History
from jaxfem.solution.setup import Setup
from jaxfem.stepping import heat, wave
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.members import across_members
from jaxfem.tracing.pytree import changed


def compute(
    setup: Setup, verdict: Array, solver: str
) -> tuple[Array, Array | None, Array, History, Report]:
    """x, t, u, all that was kept, and how it ended. A bad `verdict` on the input gives NaN."""
    # Without its signals, the march is compiled once for all functions of t.
    x, u, values, report = _march(changed(setup, signals=()), verdict, solver)
    t = None if setup.transient is None else setup.kept.outputs
    return x, t, values if u is None else u, History(setup, values, solver), report


@functools.partial(jax.jit, static_argnames="solver")
def _march(setup: Setup, verdict: Array, solver: str) -> tuple[Array, Array | None, Array, Report]:
    """u is None where it would be a second copy of the kept values."""
    if setup.transient is None:
        u = across_members(heat.steady, solver, *setup.operands)[0]
        kept = u if setup.kept.probes is None else u[setup.grid.nodes_of(setup.kept.cells).ravel()]
        values, peak = kept[None], jnp.abs(u).max()
    else:
        march = heat.march if setup.system.damping is None else wave.march
        values, peak = across_members(march, solver, *setup.operands)
    values = jnp.where(verdict < 0, values, jnp.nan)
    checks = Checks()
    checks.require(
        jnp.isfinite(peak),
        Status.NOT_FINITE,
        "The solution is not finite: it overflowed, or a negative reaction made the equations "
        "singular. Check the size and sign of reaction and source.",
    )

    x, u = History(setup, values, solver).shown()
    u = u[0] if setup.transient is None else u
    return x, None if u is values else u, values, checks.report()
