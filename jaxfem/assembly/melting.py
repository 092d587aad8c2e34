"""Warn of a body that starts partly melted, most likely by mistake.

Ice at 0 °C is written `initial=0`, which is the middle of its melting range: half of its latent
heat is then in it already, however narrow the range is.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.antiderivative import Extent
from jaxfem.assembly.forms import Cells
from jaxfem.assembly.sampler import Named, Sampler
from jaxfem.problem.latent import LatentHeat
from jaxfem.tracing.checks import Status

_NEGLIGIBLE = 0.01  # of the latent heat, or of a layer's thickness
# Shares of the range of u. A melting range this narrow stands for a pure substance, and nobody
# aims inside it. A wider one is taken as meant, unless u starts at the very melting point.
_NARROW, _NARROW_IF_AT_THE_POINT = 0.02, 0.15
_LOW_STEFAN_NUMBER = 0.1  # sets the range of u where the data give none, as under a flux


def caution_if_partly_melted(
    initial: Named, latent_heats: Named, capacities: Named, extent: Extent, sampler: Sampler
) -> None:
    for name, latent, cells in sampler.regions(latent_heats):
        assert isinstance(latent, LatentHeat)
        u = sampler.in_layers(initial, x=cells.gauss_points)
        solid, liquid = latent.points[1:]
        width = liquid - solid
        melted, heat = (u - solid) / width, latent.values[1] * width
        capacity = sampler.in_layers(capacities, x=cells.gauss_points, t=sampler.times[0], u=u)
        span = jnp.maximum(extent.span, _LOW_STEFAN_NUMBER * heat / capacity)
        off_centre = jnp.abs(melted - 0.5)
        limit = jnp.where(off_centre < _NEGLIGIBLE, _NARROW_IF_AT_THE_POINT, _NARROW)
        narrow = width <= span * limit
        suspect = cells.filled & (heat > 0) & narrow & (off_centre < 0.5 - _NEGLIGIBLE)
        sampler.cautions.require(
            ~_lingers(suspect, lax.stop_gradient(melted), cells, sampler),
            Status.INVALID_FIELD,
            f"initial is {{0:.10g}}, inside the melting range of {name[0].lower()}{name[1:]}, so "
            "the body starts {1:.0%} melted there. To start solid, give initial = {2:.12g} "
            "(melting_point - melting_range / 2) or less; to start liquid, {3:.12g} or more.",
            *(u[1:], melted[1:], solid, liquid),
        )


def _lingers(inside: Array, melted: Array, cells: Cells, sampler: Sampler) -> Array:
    """From each point to the next: whether u stays `inside`, and does not merely pass through."""
    layer = sampler.grid.layer

    def over_its_layer(lengths: Array) -> Array:
        return jnp.zeros(len(layer) + 1).at[layer].add(lengths)[layer]

    thickness = over_its_layer(cells.width)
    slope = jnp.diff(melted, axis=0) / jnp.diff(cells.gauss_points, axis=0)
    stays = inside[:-1] & inside[1:] & (jnp.abs(slope) * thickness < 1)
    return stays & (over_its_layer(stays.mean(axis=0) * cells.width) > _NEGLIGIBLE * thickness)
