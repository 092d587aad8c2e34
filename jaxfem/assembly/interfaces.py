"""Where two materials meet: jumps in solubility, contacts, and the films of reservoirs."""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import forms
from jaxfem.assembly.sampler import Sampler, Sign, by_layer, check_field
from jaxfem.assembly.terms import Term
from jaxfem.problem.boundaries import Reservoir
from jaxfem.problem.fields import variables_of
from jaxfem.problem.layers import contacts_of, solid_layers, solubilities_of
from jaxfem.problem.wave import Line
from jaxfem.tracing.checks import Status


def what_parts(problem: Line, *, at_start: bool = True) -> str | None:
    """The name of a feature by which the two sides of one node may differ, or that is no cell."""
    layers = solid_layers(problem.domain)
    features = {
        "a Reservoir": any(isinstance(end, Reservoir) for end in (problem.left, problem.right)),
        "a Layer with a solubility": any(layer.solubility is not None for layer in layers),
        "a Layer with no capacity": any(layer._stores_nothing for layer in layers),
        "a Layer with its own initial": at_start
        and any(layer.initial is not None for layer in layers),
    }
    return next((name for name, is_used in features.items() if is_used), None)


def starts_apart(problem: Line) -> bool:
    return what_parts(problem) is not None


def solubility_of_cells(problem: Line, sampler: Sampler) -> Array | None:
    """Checked; and 1 in the hollow cells. None if no layer has one."""
    if (values := solubilities_of(problem.domain)) is None:
        return None
    grid, require = sampler.grid, sampler.checks.require
    require(
        Sign.POSITIVE.admits(values),
        Status.INVALID_FIELD,
        "The solubility of layer {:.0f} is {:g}, but must be positive and finite. For a layer "
        "that nothing can enter, end the body there.",
        *(np.arange(1, len(values) + 1), values),
    )
    if problem.advects:
        _refuse_flow_through_jumps(problem, values, sampler)
    cells = jnp.where(grid.layer < 0, 1.0, values[grid.layer])
    before, after = cells[grid.pins - 1], cells[grid.pins]
    message = "The pinned point x = {:g} lies where the solubility jumps. Move it to one side."
    require(before == after, Status.INVALID_GEOMETRY, message, grid.vertices[grid.pins])
    return cells


def _refuse_flow_through_jumps(problem: Line, solubilities: Array, sampler: Sampler) -> None:
    fields = [field for _, field in by_layer(problem, "advection")]
    flows = [jnp.asarray(True) if variables_of(field) else field != 0 for field in fields]
    layers = [*range(len(fields)), *[0] * problem.periodic]
    for first, second in itertools.pairwise(layers):
        sampler.checks.require(
            (solubilities[first] == solubilities[second]) | ~(flows[first] | flows[second]),
            Status.INVALID_FIELD,
            f"Layers {first + 1} and {second + 1} differ in solubility, and advection through "
            "such a jump is not supported. Give advection only to layers away from it; or, for "
            "sorption, put the retardation in `capacity` and leave the solubility out.",
        )


def with_joints(conduction: Term, problem: Line, sampler: Sampler) -> Term:
    """With the conductances of the hollow cells, which act on u/solubility."""
    grid = sampler.grid

    def linked(cells: Array | int, conductances: Array) -> Array:
        whole = jnp.zeros(len(grid.layer)).at[cells].set(conductances)
        return forms.link(whole, grid.degree)

    if contacts := contacts_of(problem.domain):
        resistances = jnp.stack([contact.resistance for contact in contacts])
        areas = grid.vertices[grid.contacts] ** grid.exponent
        conduction += Term(linked(grid.contacts, areas / resistances))
    for side, end, cell in ("left", problem.left, 0), ("right", problem.right, grid.last):
        if isinstance(end, Reservoir) and (film := end.coefficient) is not None:
            name = f"The {side} Reservoir coefficient"
            check_field(sampler.checks, film, name, Sign.NOT_NEGATIVE, t=sampler.times)
            pattern = linked(cell, grid.vertices[cell] ** grid.exponent * end.solubility)
            conduction += sampler.signal(pattern, film)
    return conduction
