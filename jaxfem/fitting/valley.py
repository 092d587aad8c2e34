"""The floor of the cost's valley: where the estimates would lie, were something else moved.

Uncertain inputs shift them along a curve. If a gain g multiplies a size a, the data fix a g, and a
draw that took the tangent to that hyperbola would no longer fit them. So the bend is kept too:

    δp = S δq + a polynomial in δq/deviation, of degree two and up
"""

import dataclasses
from types import ModuleType

import numpy as np

from jaxfem.fitting.parameters import AnyArray
from jaxfem.tracing.pytree import pytree

_REACH = 4.0  # deviations: few draws lie further out, where a polynomial would run wild


@pytree
class Bend:  # pickled fits name this module, the class and its fields
    powers: AnyArray  # (terms, inputs)
    coefficients: AnyArray  # (terms, parameters)

    def __call__(self, scores: AnyArray, xp: ModuleType = np) -> AnyArray:
        """What the parameters add to S δq. The last axis of `scores` is δq/deviation."""
        return monomials(xp.clip(scores, -_REACH, _REACH), self.powers, xp) @ self.coefficients


@dataclasses.dataclass(frozen=True)
class Valley:  # likewise
    bend: Bend
    unfollowed: np.ndarray  # (parameters, columns): a root of the mean square that the bend misses
    equivalents: np.ndarray  # rows of other parameters that fit just as well

    @classmethod
    def straight(cls, parameters: int, inputs: int) -> "Valley":
        none = np.zeros((0, parameters))
        bend = Bend(powers=np.zeros((0, inputs), int), coefficients=none)
        return cls(bend=bend, unfollowed=none.T, equivalents=none)


def monomials(scores: AnyArray, powers: AnyArray, xp: ModuleType = np) -> AnyArray:
    # A zeroth power of 0 would have no derivative.
    return xp.prod(xp.where(powers > 0, scores[..., None, :], 1.0) ** powers, axis=-1)
