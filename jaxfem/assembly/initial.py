"""Initial data on the mesh."""

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly import forms
from jaxfem.assembly.matrix import Matrix, summed
from jaxfem.assembly.sampler import Sampler, Sign, check_field
from jaxfem.assembly.terms import integrate
from jaxfem.problem.fields import Field, evaluate
from jaxfem.tracing.arrays import roundoff
from jaxfem.tracing.pytree import pytree


@pytree
class Initial:
    """Nodal values; or, with a `gram` matrix, the right side of gram u = ∫ w φ x^m dx."""

    values: Array
    gram: Matrix | None = None


def initial_data(field: Field, name: str, project: bool, sampler: Sampler, fixed: Array) -> Initial:
    grid = sampler.grid
    if project:
        cells = sampler.cells().with_gauss()
        load = sampler.profile(forms.load, cells, field, name, Sign.ANY)
        return Initial(summed(load), Matrix.from_cells(integrate(forms.mass, cells, jnp.ones(()))))
    # The two nodes of a contact each take the value on their own side of it.
    nudge = 2 * roundoff(grid.vertices[0], grid.vertices[-1])
    before, after = grid.contacts * grid.degree, (grid.contacts + 1) * grid.degree
    x = grid.nodes.at[before].add(-nudge).at[after].add(nudge)
    check_field(sampler.checks, field, name, Sign.ANY, ~fixed, x=x)
    return Initial(evaluate(field, x=x))
