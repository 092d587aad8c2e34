"""The weak forms: a coefficient's samples in, one small array for each cell out.

Samples are (points, cells). A load is (degree + 1, cells), and a matrix has one more such axis
in front. In a kernel, lanes follow the cells.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element
from jaxfem.tracing.arrays import contract
from jaxfem.tracing.loops import in_memory
from jaxfem.tracing.pytree import changed, pytree, static

_LUMPING_RATIO = 4  # a row sum this many times under the scaled diagonal is taken to vanish


@dataclasses.dataclass(frozen=True)
class Elements:
    """The choices that define the discretisation in space."""

    degree: int = 1
    trapezoid: bool = False
    lumped: bool = False

    @property
    def options(self) -> dict[str, int | str]:
        """As `solve` takes them."""
        return {
            "degree": self.degree,
            "quadrature": "trapezoid" if self.trapezoid else "gauss",
            "mass": "lumped" if self.lumped else "consistent",
        }


@pytree
class Cells:
    """The cells that a field fills. The others stand in a harmless place and give zero."""

    left: Array  # (cells,) like every array here
    right: Array
    filled: Array
    elements: Elements = static()
    exponent: int = static()  # the m of x^m dx
    lumping: Array | None = None  # how much of each cell's mass a fast flow needs lumped
    only_sampled: bool = static(default=False)  # as a field of u is: it needs no moments

    @property
    def width(self) -> Array:
        return self.right - self.left

    @property
    def rule(self) -> element.Rule:
        """A Gauss point for each moment that a mass matrix needs of a table."""
        degree = self.elements.degree
        return element.gauss((degree + 2 if self.only_sampled else 2 * degree + 1) + self.exponent)

    @property
    def gauss_points(self) -> Array:
        return self.left + self.rule.points.reshape(-1, *[1] * self.left.ndim) * self.width

    @property
    def points(self) -> Array:
        """Where fields are sampled."""
        return jnp.stack([self.left, self.right]) if self.elements.trapezoid else self.gauss_points

    def integral(self, table: np.ndarray, samples: Array | float) -> Array:
        """∫ f g x^m dx, for each g tabulated at the Gauss points."""
        weighted = samples * self.gauss_points**self.exponent
        return self.contract(table * self.rule.weights, weighted) * self.width

    def contract(self, table: np.ndarray, values: Array) -> Array:
        """`contract`, but as plain sums for many lanes in Newton's loop, which XLA vectorises.

        Anywhere else they only cost compile time: up to 40% more for one solve on JAX 0.12.1.
        """
        if not (self.only_sampled and values.ndim == 3 and values.shape[-1] > 1):
            return contract(table, values)
        columns = np.moveaxis(table, -1, 0)[..., None, None]
        terms = map(operator.mul, in_memory(values), columns)
        return in_memory(functools.reduce(operator.add, terms))

    @property
    def volumes(self) -> Array:
        """That which each node of each cell stands for in the mass: (degree + 1, cells)."""
        return jnp.where(self.filled, mass(self, jnp.ones_like(self.points)).sum(axis=1), 0.0)

    def with_gauss(self) -> "Cells":
        return changed(self, elements=Elements(self.elements.degree), lumping=None)

    def sampled(self, nodal: Array) -> Array:
        """At the `points`, the polynomial that has these values at the nodes."""
        return nodal if self.elements.trapezoid else self.contract(_shapes(self).T, nodal)


Form = Callable[[Cells, Array], Array]


def load(cells: Cells, samples: Array) -> Array:
    """∫ f φ_i x^m dx."""
    if cells.elements.trapezoid:
        return samples * _nodal_volumes(cells)
    return cells.integral(_shapes(cells), samples)


def reaction(cells: Cells, samples: Array) -> Array:
    """∫ r φ_i φ_j x^m dx."""
    if cells.elements.trapezoid:
        return _diagonal(load(cells, samples))
    shapes = _shapes(cells)
    return cells.integral(shapes[:, None] * shapes, samples)


def mass(cells: Cells, samples: Array) -> Array:
    """∫ c φ_i φ_j x^m dx, or a positive diagonal that holds the same heat."""
    if cells.elements.lumped:
        return lumped_mass(cells, samples)
    if cells.elements.trapezoid:
        full = reaction(cells.with_gauss(), contract(_shapes(cells).T, samples))
    else:
        full = reaction(cells, samples)
    return full if cells.lumping is None else full + cells.lumping * (_lumped(full) - full)


def lumped_mass(cells: Cells, samples: Array) -> Array:
    return _lumped(reaction(cells, samples))


def advection(cells: Cells, samples: Array) -> Array:
    """∫ v φ_i φ_j′ x^m dx."""
    slopes = element.slopes(cells.elements.degree, cells.rule.points)
    if cells.elements.trapezoid:
        return load(cells, samples)[:, None] * slopes[:, :1] / cells.width
    return cells.integral(_shapes(cells)[:, None] * slopes, samples) / cells.width


def _lumped(full: Array) -> Array:
    # Row sums keep the order, but above degree 1 they can vanish or turn negative, as at
    # a centre. Such a cell scales its diagonal instead (Hinton, Rock and Zienkiewicz).
    sums, diagonal = full.sum(axis=1), jnp.diagonal(full).T
    trace = diagonal.sum(axis=0)
    scaled = diagonal * (sums.sum(axis=0) / jnp.where(trace == 0, 1.0, trace))
    return _diagonal(jnp.where(jnp.all(sums >= scaled / _LUMPING_RATIO, axis=0), sums, scaled))


def conduction(cells: Cells, samples: Array) -> Array:
    """∫ k φ_i′ φ_j′ x^m dx."""
    if cells.elements.trapezoid and cells.elements.lumped:
        face = ((cells.left + cells.right) / 2) ** cells.exponent
        return link(samples.mean(axis=0) * face / cells.width, 1)
    if cells.elements.trapezoid:
        samples = samples.mean(axis=0)
    slopes = element.slopes(cells.elements.degree, cells.rule.points)
    return cells.integral(slopes[:, None] * slopes, samples) / cells.width**2


def conducted(u: Array) -> Form:
    """The form of `conduction` times these nodal values, which needs no matrix."""

    def form(cells: Cells, samples: Array) -> Array:
        if cells.elements.trapezoid:
            return jnp.sum(conduction(cells, samples) * (u - u[0]), axis=1)
        slopes = element.slopes(cells.elements.degree, cells.rule.points)
        rise = cells.contract(slopes.T, u - u[0])
        return cells.integral(slopes, samples * rise) / cells.width**2

    return form


def resistance(cells: Cells, samples: Array) -> Array:
    """Conduction from samples of 1/k: Gᵀ C⁻¹ G, with C = ∫ ψψ/k and G = ∫ ψ φ′.

    The flux, not the slope, is taken to be a polynomial Σ q ψ in the cell, as suits a k
    that jumps there. For degree 1 this is the harmonic mean; for constant k, `conduction`.
    """
    compliance = conduction(cells, samples)[1:, 1:]
    coupling = conduction(cells, jnp.ones(()))[1:]
    result = jnp.zeros(())
    for _ in range(cells.elements.degree):
        result += coupling[0][:, None] * (coupling[0] / compliance[0, 0])
        multiplier = (compliance[1:, 0] / compliance[0, 0])[:, None]
        coupling = coupling[1:] - multiplier * coupling[0]
        compliance = compliance[1:, 1:] - multiplier * compliance[0, 1:]
    return result


def link(conductance: Array, degree: int) -> Array:
    """The cell matrix of a conductance between a cell's two ends."""
    ends = np.zeros(degree + 1)
    ends[[0, -1]] = -1, 1
    return conductance * np.outer(ends, ends).reshape(len(ends), -1, *[1] * conductance.ndim)


def _shapes(cells: Cells) -> np.ndarray:
    return np.array(element.shapes(cells.elements.degree, cells.rule.points))


def _diagonal(entries: Array) -> Array:
    return entries * np.eye(len(entries))[:, :, None]


def _nodal_volumes(cells: Cells) -> Array:
    """The volume that goes with each end of a linear cell: h/2 in a slab."""
    if not cells.elements.lumped:
        return cells.integral(_shapes(cells), 1.0)
    # Half cells: the control volumes of conservative differences.
    middle = (cells.left + cells.right) / 2
    halves = changed(cells, right=middle), changed(cells, left=middle)
    return jnp.stack([half.integral(np.ones(1), 1.0) for half in halves])
