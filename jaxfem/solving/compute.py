"""The second stage of a solve: the march itself."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.solution.history import History
from jaxfem.solution.setup import Setup
from jaxfem.stepping.heat import march, steady
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.members import across_members


def compute(
    setup: Setup, verdict: Array, solver: str
) -> tuple[Array, Array | None, Array, History, Report]:
    """x, t, u, all that was kept, and how it ended. A bad `verdict` on the input gives NaN."""
    x, u, values, report = _march(setup, verdict, solver)
    t = None if setup.transient is None else setup.at_outputs.t
    return x, t, values if u is None else u, History(setup, values, solver), report


@functools.partial(jax.jit, static_argnames="solver")
def _march(setup: Setup, verdict: Array, solver: str) -> tuple[Array, Array | None, Array, Report]:
    """u is None where it would be a second copy of the kept values."""
    grid, kept = setup.grid, setup.kept
    if setup.transient is None:
        values = across_members(steady, solver, *setup.operands)[0]
        peak = jnp.abs(values).max()
        values = (values if kept.probes is None else values[grid.nodes_of(kept.cells).ravel()])[
            None
        ]
    else:
        values, peak = across_members(march, solver, *setup.operands)
    values = jnp.where(verdict < 0, values, jnp.nan)
    checks = Checks()
    checks.require(
        jnp.isfinite(peak),
        Status.NOT_FINITE,
        "The solution is not finite: it overflowed, or a negative reaction made the equations "
        "singular. Check the size and sign of reaction and source.",
    )

    x, u = grid.nodes, kept.at_outputs(values)
    if kept.probes is not None:
        x, t = jnp.broadcast_arrays(kept.probes, setup.at_outputs.t[:, None])
        x, u = kept.probes, History(setup, values, solver).value(x, t, None)
    elif setup.used is not None:
        used = jnp.nonzero(~grid.unused, size=setup.used, fill_value=grid.last * grid.degree)[0]
        x, u = x[used], u[:, used]
    u = u[0] if setup.transient is None else u
    return x, None if u is values else u, values, checks.report()
