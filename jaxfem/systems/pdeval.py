"""Read one component of `pdepe`'s result between its nodes."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxfem.problem.fields import Numbers
from jaxfem.systems.pdepe import SORT
from jaxfem.tracing.arguments import at_least_two, real, require_choice
from jaxfem.tracing.arrays import search
from jaxfem.tracing.checks import Checks, Report, Status, enforce
from jaxfem.tracing.compiling import stage


def pdeval(m: int, xmesh: Numbers, ui: Numbers, xout: Numbers) -> tuple[Array, Array]:
    """The values and the slopes at `xout` of one component at one time, `ui`.

    Each comes from a parabola through the ends of its cell and the next node on whichever
    side bends less, so that a kink at a node stays a kink.

    >>> u, dudx = fem.pdeval(0, [0.0, 1.0, 2.0], [0.0, 1.0, 4.0], 1.5)
    >>> print(u, dudx)
    2.25 3.0
    """
    require_choice("m", m, (0, 1, 2))
    mesh, u = at_least_two(xmesh, "xmesh"), real(ui, "ui, such as sol[-1, :, 0],", 1)
    if len(u) != len(mesh):
        raise ValueError(f"ui has {len(u)} values for {len(mesh)} nodes. Give one for each.")
    result, report = _evaluate(mesh, u, real(xout, "xout", None))
    return enforce(report, result)


@stage()
def _evaluate(mesh: Array, u: Array, x: Array) -> tuple[tuple[Array, Array], Report]:
    checks = Checks()
    checks.require_increasing(mesh, Status.INVALID_MESH, "xmesh", SORT)
    checks.require_within(x, mesh, "xout", "xmesh")
    slopes = jnp.diff(u) / jnp.diff(mesh)
    bends = jnp.pad(
        jnp.diff(slopes) / (mesh[2:] - mesh[:-2]), 1, "edge" if len(u) > 2 else "constant"
    )
    cell = jnp.clip(search(mesh, x, "right") - 1, 0, len(mesh) - 2)
    bend = jnp.where(jnp.abs(bends[cell]) <= jnp.abs(bends[cell + 1]), bends[cell], bends[cell + 1])
    past, short = x - mesh[cell], x - mesh[cell + 1]
    value = u[cell] + past * (slopes[cell] + bend * short)
    return (value, slopes[cell] + bend * (past + short)), checks.report()
