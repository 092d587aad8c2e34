"""The distance between a solution and a known function."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly import element
from jaxfem.problem.fields import Field, evaluate
from jaxfem.solution.history import History
from jaxfem.tracing.arguments import require_choice

NORMS = ("L2", "H1", "max")


def checked_norm(norm: str) -> str:
    norm = {name.lower(): name for name in NORMS}.get(str(norm).lower(), norm)
    require_choice("norm", norm, NORMS)
    return norm


def distance(history: History, exact: Field, t: Array, norm: str) -> Array:
    grid = history.grid
    points, weights = element.gauss(grid.degree + 4)
    solid = grid.layer >= 0
    left = jnp.where(solid, grid.vertices[:-1], grid.vertices[0])
    widths = jnp.diff(grid.vertices)
    width = jnp.where(solid, widths, widths[grid.first])

    def error(x: Array, side: str = "right") -> Array:
        return history.value(x, jnp.broadcast_to(t, x.shape), side) - evaluate(exact, x=x, t=t)  # type: ignore[arg-type]

    x = left + points[:, None] * width
    if norm == "max":
        # At a contact the exact function can give only one of the two values.
        nodes = grid.nodes
        at_nodes = jnp.minimum(jnp.abs(error(nodes, "left")), jnp.abs(error(nodes)))
        return jnp.maximum(jnp.abs(error(x)).max(), at_nodes.max())
    value, slope = jax.jvp(error, (x,), (jnp.ones_like(x),))
    squares = value**2 + slope**2 if norm == "H1" else value**2
    return jnp.sqrt(jnp.sum(squares * weights[:, None] * width * solid * x**grid.exponent))
