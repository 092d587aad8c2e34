"""The heat of a change of phase."""

import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxfem.problem.fields import Table
from jaxfem.tracing.arguments import brief, real
from jaxfem.tracing.pytree import pytree


@pytree
class LatentHeat(Table):
    """`heat` per volume, taken up evenly over `melting_range`, centred on `melting_point`.

    As a function of u, it is the capacity that this adds.

    >>> ice = fem.LatentHeat(melting_point=0.0, melting_range=0.5, heat=3.06e8)
    >>> print(ice(0.1), ice(1.0))
    612000000.0 0.0
    """

    def __init__(self, melting_point: ArrayLike, melting_range: ArrayLike, heat: ArrayLike) -> None:
        width = jnp.asarray(real(melting_range, "melting_range"))
        points = real(melting_point, "melting_point") + width * jnp.array([-1.5, -0.5, 0.5])
        values = jnp.zeros(3).at[1].set(real(heat, "The latent heat") / width)
        super().__init__("u", points, values, "previous")


def as_latent_heat(value: object) -> LatentHeat | None:
    if value is not None and not isinstance(value, LatentHeat):
        raise TypeError(
            "latent_heat must be LatentHeat(melting_point, melting_range, heat), "
            f"not {brief(value)}."
        )
    return value
