"""A `Coupled` system on the control volumes of a mesh, for one member.

The flux is taken at the middle of each cell. c and s are taken at each node, once for the
half cell on either side, so a component that does not diffuse keeps to its own equation and
a material may change at a node. The scheme is conservative, and of second order.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.linalg.matrix import summed
from jaxfem.systems.problem import Coupled
from jaxfem.tracing.pytree import pytree


@pytree
class Volumes:
    """Its methods take u as (nodes, components)."""

    problem: Coupled
    mesh: Array

    @jax.jit
    def rows(self, t: Array, u: Array) -> tuple[Array, Array]:
        """C and F of C u_t = F. An end's rows are multiplied by its q, which may be zero."""
        x, m = self.mesh, self.problem.exponent
        middle, width = (x[:-1] + x[1:]) / 2, jnp.diff(x)
        slopes = jnp.diff(u, axis=0) / width[:, None]
        centre = (x[:-1] == 0) & (m > 0)  # where s may hold a 1/x
        inward = jnp.sqrt(jnp.finfo(x.dtype).eps) * width + 4 * jnp.spacing(
            jax.lax.stop_gradient(jnp.abs(middle))
        )
        places = jnp.stack([x[:-1] + jnp.where(centre, width / 4, inward), x[1:] - inward, middle])
        values = jnp.stack([u[:-1], u[1:], (u[:-1] + u[1:]) / 2])
        each = jax.vmap(jax.vmap(self.problem.equation, (0, None, 0, 0)), (0, None, 0, None))
        c, f, s = jnp.moveaxis(each(places, t, values, slopes), 2, 0)

        low, high = jnp.stack([x[:-1], middle]), jnp.stack([middle, x[1:]])
        powers = sum(low**i * high ** (m - i) for i in range(m + 1))
        halves = (powers * width / (2 * m + 2))[..., None]
        flows = f[2] * middle[:, None] ** m
        capacity, gain = summed(halves * c[:2]), summed(halves * s[:2] + jnp.stack([flows, -flows]))

        p_left, q_left, p_right, q_right = self.problem.ends(x[0], u[0], x[-1], u[-1], t)
        p_left, q_left = jnp.where(centre[0], 0.0, p_left), jnp.where(centre[0], 1.0, q_left)
        weights = jnp.ones_like(u).at[0].set(q_left).at[-1].set(q_right)
        gain = (weights * gain).at[0].add(x[0] ** m * p_left).at[-1].add(-(x[-1] ** m) * p_right)
        return weights * capacity, gain

    def diffusivities(self, t: Array, u: Array) -> Array:
        """c ∂f/∂u_x of each component in each cell, which is negative if time runs backward."""

        def in_cell(x: Array, u: Array, slope: Array) -> Array:
            by_slope = jax.jacfwd(self.problem.equation, 3)(x, t, u, slope)
            return self.problem.equation(x, t, u, slope)[0] * jnp.diagonal(by_slope[1])

        x = self.mesh
        slopes = jnp.diff(u, axis=0) / jnp.diff(x)[:, None]
        return jax.vmap(in_cell)((x[:-1] + x[1:]) / 2, (u[:-1] + u[1:]) / 2, slopes)
