"""The heat of a change of phase."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxfem.problem.fields import Table
from jaxfem.problem.parts import Arguments
from jaxfem.tracing.arguments import brief, real
from jaxfem.tracing.printing import numbers_in
from jaxfem.tracing.pytree import pytree


@pytree
class LatentHeat(Table):
    """`heat` per volume, taken up evenly over `melting_range`, centred on `melting_point`.

    As a function of u, it is the capacity that this adds.

    >>> ice = fem.LatentHeat(melting_point=0.0, melting_range=0.5, heat=3.06e8)
    >>> print(ice(0.1), ice(1.0))
    612000000.0 0.0
    """

    _NAMED = ("melting_point", "melting_range", "heat")

    def __init__(self, melting_point: ArrayLike, melting_range: ArrayLike, heat: ArrayLike) -> None:
        width = jnp.asarray(real(melting_range, "melting_range"))
        points = real(melting_point, "melting_point") + width * jnp.array([-1.5, -0.5, 0.5])
        values = jnp.zeros(3).at[1].set(real(heat, "The latent heat") / width)
        super().__init__("u", points, values, "previous")

    def _arguments(self) -> Arguments:
        """Found again from the table, for printing."""
        points, values = numbers_in(self.points), numbers_in(self.values)
        if points is None or values is None or not points.shape[-1:] == values.shape[-1:] == (3,):
            return dict.fromkeys(self._NAMED, ...)
        with np.errstate(all="ignore"):
            width = points[..., 2] - points[..., 1]
            centre, heat = points[..., 1] + width / 2, values[..., 1] * width
        return {"melting_point": centre, "melting_range": width, "heat": heat}


def as_latent_heat(value: object) -> LatentHeat | None:
    if value is not None and not isinstance(value, LatentHeat):
        raise TypeError(
            "latent_heat must be LatentHeat(melting_point, melting_range, heat), "
            f"not {brief(value)}."
        )
    return value
