"""The reference cell [0, 1]: Lagrange shape functions and Gauss rules."""

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial, legendre

# Gauss–Lobatto points, on which lumping the mass keeps the order of the element.
NODES = {
    1: (0.0, 1.0),
    2: (0.0, 0.5, 1.0),
    3: (0.0, 0.5 - 0.5 / math.sqrt(5), 0.5 + 0.5 / math.sqrt(5), 1.0),
}


def shapes(degree: int, position: Any) -> list[Any]:
    """Each shape function at `position`: a number, an array or a `Polynomial`."""
    nodes = NODES[degree]
    return [
        math.prod((position - other) / (node - other) for other in nodes if other != node)
        for node in nodes
    ]


def slopes(degree: int, positions: np.ndarray) -> np.ndarray:
    """The derivative of each shape function (rows) at `positions`."""
    return np.array([shape.deriv()(positions) for shape in shapes(degree, Polynomial([0, 1]))])


@functools.cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights, exact for polynomials of degree 2 count − 1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@functools.cache
def partial_integrals(degree: int) -> np.ndarray:
    """The matrix that turns moments ∫ρ φ_i into ∫ρ from 0 to each node (rows)."""
    points, weights = gauss(degree + 1)
    values = np.array(shapes(degree, points))
    primitives = [shape.integ() for shape in shapes(degree, Polynomial([0, 1]))]
    partial = np.array([primitive(np.array(NODES[degree])) for primitive in primitives])
    return np.linalg.solve(values * weights @ values.T, partial).T
