"""The floor of the cost's valley: other parameters and inputs that would give the same estimates.

Uncertain inputs shift the parameters along a curve. If a gain g multiplies a size a, the data fix
a g, and a draw on the tangent to that hyperbola would no longer fit them. So the bend is kept too:

    δp = S δq + a polynomial in δq/deviation, of degree two and up
"""

import dataclasses
import itertools
from types import ModuleType

import numpy as np
from scipy import special

from jaxfem.fitting.parameters import AnyArray
from jaxfem.tracing.pytree import pytree

_REACH = 4.0  # deviations: few draws lie further out, where a polynomial would run wild
# Each term costs a few solves. These allow degree 5 in one input, 4 in two, and 2 in five.
_MOST_TERMS, _HIGHEST_DEGREE, _FEWEST_POINTS = 16, 5, 8
_STRETCH = 1.4  # of the inputs' distribution, so that few points reach the ends of an interval
_WORST_MISS = 2.0  # standard errors: one point that misses by this much is enough for a warning


@pytree
class Bend:  # pickled fits name this module, the class and its fields
    powers: AnyArray  # (terms, inputs)
    coefficients: AnyArray  # (terms, parameters)

    def __call__(self, scores: AnyArray, xp: ModuleType = np) -> AnyArray:
        """What the parameters add to S δq. The last axis of `scores` is δq/deviation."""
        return _monomials(xp.clip(scores, -_REACH, _REACH), self.powers, xp) @ self.coefficients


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


def design(is_varied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The powers of a polynomial in the inputs, and the scores at which to trace it."""
    each = np.eye(len(is_varied), dtype=int)[is_varied]
    terms: list[np.ndarray] = []
    for degree in range(2, _HIGHEST_DEGREE + 1):
        if len(terms) + special.comb(len(each) + degree - 1, degree) > _MOST_TERMS:
            break
        terms += [np.sum(c, axis=0) for c in itertools.combinations_with_replacement(each, degree)]
    count = max(2 * len(terms), _FEWEST_POINTS) * bool(len(each))
    levels = _STRETCH * special.ndtri((np.arange(count) + 0.5) / count)
    scores = np.random.default_rng(0).permuted(np.outer(levels, is_varied), axis=0)
    return np.array(terms, int).reshape(len(terms), len(is_varied)), scores


def regression(
    powers: np.ndarray, scores: np.ndarray, bends: np.ndarray, stderr: np.ndarray
) -> tuple[Bend, np.ndarray]:
    """With a root of the mean square that it misses. `bends` is NaN where none was found.

    A point counts for less the larger its bend, or one near a pole would rule the rest.
    """
    is_found = np.isfinite(bends).all(axis=1, keepdims=True)
    powers = powers[: len(powers) * (is_found.sum() > len(powers))]
    terms, bends = _monomials(scores, powers), np.where(is_found, bends, 0.0)
    weights = is_found / (1 + np.max((bends / stderr) ** 2, axis=1, keepdims=True))
    coefficients = np.linalg.lstsq(weights * terms, weights * bends)[0]
    misses = np.where(is_found, bends - terms @ coefficients, _WORST_MISS * stderr)
    sizes = np.max(np.abs(misses) / stderr, axis=1, keepdims=True)
    misses = misses / np.maximum(sizes / _WORST_MISS, 1) / np.sqrt(max(len(bends) - len(powers), 1))
    return Bend(powers=powers, coefficients=coefficients), misses.T


def _monomials(scores: AnyArray, powers: AnyArray, xp: ModuleType = np) -> AnyArray:
    # A zeroth power of 0 would have no derivative.
    return xp.prod(xp.where(powers > 0, scores[..., None, :], 1.0) ** powers, axis=-1)
