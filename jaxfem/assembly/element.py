"""The reference cell [0, 1]: Lagrange shape functions and Gauss rules."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre

# Gauss–Lobatto points, on which lumping the mass keeps the order of the element.
NODES = {
    1: (0.0, 1.0),
    2: (0.0, 0.5, 1.0),
    3: (0.0, 0.5 - 0.5 / math.sqrt(5), 0.5 + 0.5 / math.sqrt(5), 1.0),
}
_X = Polynomial([0, 1])


class Rule(NamedTuple):
    points: np.ndarray
    weights: np.ndarray


def shapes(degree: int, position: Any) -> list[Any]:
    """Each shape function at `position`: a number, an array or a `Polynomial`."""
    nodes = NODES[degree]
    return [
        math.prod((position - other) / (node - other) for other in nodes if other != node)
        for node in nodes
    ]


def slopes(degree: int, positions: np.ndarray) -> np.ndarray:
    """The derivative of each shape function (rows) at `positions`."""
    return np.array([shape.deriv()(positions) for shape in shapes(degree, _X)])


@functools.cache
def gauss(count: int) -> Rule:
    """Exact for polynomials of degree 2 count − 1."""
    points, weights = legendre.leggauss(count)
    return Rule(points=(points + 1) / 2, weights=weights / 2)


@functools.cache
def partial_integrals(degree: int) -> np.ndarray:
    """The matrix that turns moments ∫ρ φ_i into ∫ρ from 0 to each node (rows)."""
    points, weights = gauss(degree + 1)
    values = np.array(shapes(degree, points))
    partial = np.array([shape.integ()(np.array(NODES[degree])) for shape in shapes(degree, _X)])
    return np.linalg.solve(values * weights @ values.T, partial).T
