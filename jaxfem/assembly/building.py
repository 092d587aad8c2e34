"""From a problem on a line to its `System`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import conditions, forms
from jaxfem.assembly.conditions import End, Essential, Natural, Periodic
from jaxfem.assembly.laws import Law, Laws
from jaxfem.assembly.melting import caution_if_partly_melted
from jaxfem.assembly.primitive import Extent, primitive
from jaxfem.assembly.sampler import Named, Sampler, Sign, check_field
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Term, integrate
from jaxfem.assembly.upwinding import unresolved
from jaxfem.linalg.matrix import Constraints
from jaxfem.problem.boundaries import Robin
from jaxfem.problem.fields import Function, Table, evaluate, variables_of
from jaxfem.problem.layers import contacts_of, layers_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.tracing.checks import Status
from jaxfem.tracing.pytree import changed

_LOOKS_AT_THE_FLOW = 16  # times at which to see how fast it gets


def build_system(problem: Line, sampler: Sampler) -> System:
    grid, is_wave = sampler.grid, isinstance(problem, Wave)
    conducts, stores, *_ = problem.FIELDS

    def volume(form: forms.Form, name: str, sign: Sign) -> Term:
        return sampler.volume(form, by_layer(problem, name), sign)

    conduction = volume(forms.conduction, conducts, Sign.POSITIVE)
    if contacts := contacts_of(problem.domain):
        resistances = jnp.stack([contact.resistance for contact in contacts])
        joints = grid.vertices[grid.contacts] ** grid.exponent / resistances
        conductance = jnp.zeros(len(grid.layer)).at[grid.contacts].set(joints)
        conduction += Term(forms.link(conductance, grid.degree))
    ends, pins, constraints = _conditions(problem, sampler)
    extent = _extent(problem, ends + pins, sampler) if problem.is_nonlinear else None

    def laws_of(name: str, form: forms.Form, sign: Sign) -> tuple[Law, ...]:
        return _laws(by_layer(problem, name), form, sign, sampler, extent) if extent else ()

    conducting = laws_of(conducts, forms.conduction, Sign.NOT_NEGATIVE)
    advection = volume(forms.advection, "advection", Sign.ANY) if problem.advects else None
    if advection is not None:
        sampler.lumping = _lumping(conduction, conducting, advection, sampler)
    laws = None
    if extent is not None:
        laws = Laws(
            conducting,
            laws_of(stores, forms.mass, Sign.POSITIVE)
            + laws_of("latent_heat", forms.lumped_mass, Sign.NOT_NEGATIVE),
            laws_of("source", forms.load, Sign.ANY),
            laws_of("reaction", forms.load, Sign.ANY),
            (conduction, advection) if conducting and advection else None,
            extent,
        )
        if problem.initial is not None:
            latent, capacity = by_layer(problem, "latent_heat"), by_layer(problem, stores)
            caution_if_partly_melted(problem.initial, latent, capacity, extent, sampler)
    return System(
        volume(forms.mass, stores, Sign.POSITIVE),
        conduction,
        volume(forms.reaction, "reaction", Sign.ANY),
        volume(forms.load, "source", Sign.ANY),
        volume(forms.mass, "damping", Sign.NOT_NEGATIVE) if is_wave else None,
        None if conducting else advection,
        laws,
        ends,
        pins,
        tuple(
            conditions.point_source(x, heat, f"point_sources[{i}]", sampler)
            for i, (x, heat) in enumerate(problem.point_sources)
        ),
        constraints,
    )


def by_layer(problem: Line, name: str) -> Named:
    shared = getattr(problem, name, None)
    return [
        (f"The {name} of layer {number}", own[name])
        if name in own
        else (name, jnp.zeros(()) if shared is None else shared)
        for number, own in enumerate(layers_of(problem.domain), start=1)
    ]


def _conditions(
    problem: Line, sampler: Sampler
) -> tuple[tuple[End, ...], tuple[Essential, ...], Constraints]:
    grid, derivatives = sampler.grid, 2 * isinstance(problem, Wave)
    ends: tuple[End, ...] = (
        conditions.end(problem.left, "left", jnp.zeros((), int), sampler, derivatives),
        conditions.end(problem.right, "right", grid.last, sampler, derivatives),
    )
    pins = tuple(
        conditions.held(value, f"pinned[{i}]", grid.pins[i], sampler)
        for i, (_, value) in enumerate(problem.pinned)
    )
    fixed, seam = grid.unused, None
    for condition in ends + pins:
        fixed = fixed.at[condition.node].set(True) if isinstance(condition, Essential) else fixed
    if problem.periodic:
        ends = tuple(Periodic(end.node) for end in ends)
        seam = jnp.zeros_like(fixed).at[0].set(True).at[ends[1].node].set(True)
    if grid.exponent:
        _check_centre(problem, ends[0], sampler)
    return ends, pins, Constraints(fixed, seam)


def _extent(problem: Line, places: tuple[End, ...], sampler: Sampler) -> Extent:
    always = sampler.instant(sampler.times)
    data = [condition.value.at(always) for condition in places if isinstance(condition, Essential)]
    if problem.initial is not None:
        data.append(evaluate(problem.initial, x=sampler.grid.nodes))
    for boundary, end in zip((problem.left, problem.right), places, strict=False):
        if isinstance(boundary, Robin) and isinstance(end, Natural):
            data.append(end.ambient.at(always))
    values = jax.lax.stop_gradient(
        jnp.concatenate([jnp.ravel(part) for part in data or [jnp.zeros(())]])
    )
    low, high = jnp.nanmin(values), jnp.nanmax(values)
    spread = jnp.maximum((high - low) / 4, 1e-3 * jnp.abs(low))
    return Extent((low + high) / 2, jnp.where(spread > 0, spread, 1e-3), span=high - low)


def _laws(
    fields: Named, form: forms.Form, sign: Sign, sampler: Sampler, extent: Extent
) -> tuple[Law, ...]:
    laws, stores = [], form in (forms.mass, forms.lumped_mass)
    for name, field, cells in sampler.regions(fields):
        if "u" not in variables_of(field):
            continue
        assert isinstance(field, Table | Function)
        cells = changed(cells, only_sampled=True)
        if isinstance(field, Table):
            check_field(sampler.checks, field, name, sign)
        else:
            near = extent.centre + extent.spread * np.array([-2, 0, 2])[:, None, None]
            values = field(x=cells.points, t=sampler.times[-1], u=near)
            message = f"{name} is NaN all round u = {{:g}}, but must be {sign.value}."
            sampler.checks.require(
                ~jnp.isnan(values).all(), Status.INVALID_FIELD, message, extent.centre
            )
        # Samples of a conductivity that jumps would leave Newton's method no root to find.
        rough = isinstance(field, Table) or bool(field.program and field.program.may_jump)
        exact = variables_of(field) == ("u",) and (stores or (rough and form is forms.conduction))
        integral = primitive(field, extent) if exact else None
        pattern = integrate(form, cells, jnp.ones(()))
        sampled = None if exact and stores else field
        laws.append(Law(sampled, integral, cells, pattern, extent.centre, name))
    return tuple(laws)


def _lumping(conduction: Term, laws: tuple[Law, ...], advection: Term, sampler: Sampler) -> Array:
    """A consistent mass would wiggle at a front, however the flow were upwinded."""

    def share(t: Array) -> Array:
        now = sampler.instant(t)
        total = conduction.at(now)
        for law in laws:
            total += law.conduction(t, jnp.full(total.shape[1:], law.centre))
        return unresolved(total, advection.at(now))

    looks = _LOOKS_AT_THE_FLOW if laws or conduction.varies or advection.varies else 1
    times = sampler.times[np.linspace(0, len(sampler.times) - 1, looks).astype(int)]
    return jax.vmap(share)(times).max(axis=0)


def _check_centre(problem: Line, left: End, sampler: Sampler) -> None:
    """A centre has no area, so whatever is put there would be lost without a word."""
    radius, require = sampler.grid.vertices[0], sampler.checks.require
    require(
        radius >= 0,
        Status.INVALID_GEOMETRY,
        f"The domain of a {problem.geometry} is a range of radii, but starts at {{:g}}. "
        "Start it at 0 or above.",
        radius,
    )
    insulated = jnp.asarray(False)
    if isinstance(left, Natural) and left.surface is None:
        always = sampler.instant(sampler.times)
        insulated = jnp.all((left.coefficient.at(always) == 0) & (left.flux.at(always) == 0))
    require(
        (radius > 0) | insulated,
        Status.INVALID_GEOMETRY,
        f"left is {type(problem.left).__name__}, but x = 0 is the centre of the "
        f"{problem.geometry} and has no surface. Leave `left` out, or start at a positive radius.",
    )
    require(
        jnp.array([x != 0 for x, _ in problem.point_sources]),
        Status.INVALID_GEOMETRY,
        f"A point source gives heat per area, and the centre of a {problem.geometry} has no "
        "area. Use a source in a thin first layer instead.",
    )
