"""From a problem on a line to its `System`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly import conditions, forms, interfaces
from jaxfem.assembly.antiderivative import Extent, antiderivative
from jaxfem.assembly.conditions import End, Essential, Natural, Periodic
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.laws import Law, Laws
from jaxfem.assembly.melting import caution_if_partly_melted
from jaxfem.assembly.sampler import Named, Sampler, Sign, by_layer, check_field, initials
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Term, integrate
from jaxfem.assembly.upwinding import unresolved
from jaxfem.linalg.matrix import Constraints
from jaxfem.problem.boundaries import Neumann, Reservoir, Robin
from jaxfem.problem.fields import Function, Table, evaluate, may_jump, variables_of
from jaxfem.problem.layers import layers_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.tracing.arrays import roundoff
from jaxfem.tracing.checks import Status
from jaxfem.tracing.pytree import changed

_FLOW_SAMPLES = 16  # times at which to see how fast the flow gets
_LEAST_SPREAD = 1e-3  # of u where the data agree: relative, or absolute if they are all zero


def build_system(problem: Line, sampler: Sampler) -> System:
    """Sample and check every field. Failures are told in the order of these steps."""
    conductivity, capacity, *_ = problem.FIELDS  # of a wave: stiffness and density

    def term(name: str, form: forms.Form, sign: Sign = Sign.ANY) -> Term:
        own = [i for i, fields in enumerate(layers_of(problem.domain)) if name in fields]
        may_vanish = own if name == "capacity" else []
        return sampler.volume(form, by_layer(problem, name), sign, may_vanish)

    def laws_of(name: str, form: forms.Form, sign: Sign = Sign.ANY) -> tuple[Law, ...]:
        return _laws(by_layer(problem, name), form, sign, sampler, extent) if extent else ()

    solubility = interfaces.solubility_of_cells(problem, sampler)
    conduction = term(conductivity, forms.conduction, Sign.POSITIVE)
    ends, pins = _ends(problem, sampler, solubility), _pins(problem, sampler, solubility)
    constraints = _constraints(ends + pins, sampler.grid)
    if sampler.grid.exponent:
        _check_centre(problem, ends[0], sampler)
    extent = level = None
    if problem.is_nonlinear:
        extent, level = _extent(problem, ends + pins, sampler, solubility)
    conducting = laws_of(conductivity, forms.conduction, Sign.NOT_NEGATIVE)
    advection = term("advection", forms.advection) if problem.advects else None
    if advection is not None:
        sampler.lumping = _lumping(conduction, conducting, advection, sampler)
    laws = None
    if extent is not None and level is not None:
        laws = Laws(
            conducting=conducting,
            storing=laws_of(capacity, forms.mass, Sign.POSITIVE)
            + laws_of("latent_heat", forms.lumped_mass, Sign.NOT_NEGATIVE),
            producing=laws_of("source", forms.load),
            reacting=laws_of("reaction", forms.load),
            transport=(conduction, advection) if conducting and advection else None,
            extent=extent,
            level=level,
            solubility=solubility,
        )
        if problem.initial is not None:
            latent, sensible = by_layer(problem, "latent_heat"), by_layer(problem, capacity)
            caution_if_partly_melted(initials(problem), latent, sensible, extent, sampler)
    is_wave = isinstance(problem, Wave)
    return System(
        capacity=term(capacity, forms.mass, Sign.POSITIVE).scaled(solubility),
        conduction=interfaces.with_joints(conduction.scaled(solubility), problem, sampler),
        reaction=term("reaction", forms.reaction).scaled(solubility),
        source=term("source", forms.load),
        damping=term("damping", forms.mass, Sign.NOT_NEGATIVE) if is_wave else None,
        advection=None if conducting or advection is None else advection.scaled(solubility),
        laws=laws,
        ends=ends,
        pins=pins,
        point_sources=tuple(
            conditions.point_source(x, heat, f"point_sources[{i}]", sampler)
            for i, (x, heat) in enumerate(problem.point_sources)
        ),
        constraints=constraints,
        tail=None if problem._cut is None else problem._cut.tail,
        solubility=solubility,
    )


def _ends(problem: Line, sampler: Sampler, solubility: Array | None) -> tuple[End, ...]:
    order = 2 if isinstance(problem, Wave) else 0  # a wave starts from u, u_t and u_tt
    grid, ends = sampler.grid, []
    for side, vertex in zip(("left", "right"), grid.outermost, strict=True):
        boundary, own = getattr(problem, side), None
        if solubility is not None:
            own = solubility[grid.first if side == "left" else grid.last - 1]
        end = conditions.end(boundary, side, vertex, sampler, order, own)
        if isinstance(boundary, Neumann) and boundary.total and problem.advects:
            end = changed(end, coefficient=_carried_in(problem, side, sampler))
        ends.append(Periodic(end.node) if problem.periodic else end)
    return tuple(ends)


def _carried_in(problem: Line, side: str, sampler: Sampler) -> Term:
    """For each unit of u. Conduction brings the rest of a total flux, as Robin's term would."""
    start, end = sampler.grid.vertices[0], sampler.grid.vertices[-1]
    inward, x, layer = (1.0, start, 0) if side == "left" else (-1.0, end, -1)
    _, field = by_layer(problem, "advection")[layer]
    return sampler.signal(jnp.asarray(inward), field, x=x + 2 * inward * roundoff(start, end))


def _pins(problem: Line, sampler: Sampler, solubility: Array | None) -> tuple[Essential, ...]:
    pins = []
    for i, (_, value) in enumerate(problem.pinned):
        vertex = sampler.grid.pins[i]
        own = None if solubility is None else solubility[vertex]
        pins.append(conditions.essential(value, f"pinned[{i}]", vertex, sampler, 0, own))
    return tuple(pins)


def _constraints(places: tuple[End, ...], grid: Grid) -> Constraints:
    fixed, seam = grid.unused, None
    for place in places:
        if isinstance(place, Essential):
            fixed = fixed.at[place.node].set(True)
    if isinstance(places[1], Periodic):
        seam = jnp.zeros_like(fixed).at[0].set(True).at[places[1].node].set(True)
    return Constraints(fixed=fixed, seam=seam)


def _extent(
    problem: Line, places: tuple[End, ...], sampler: Sampler, solubility: Array | None
) -> tuple[Extent, Array]:
    """Of u; and the level of the unknowns."""
    always, grid = sampler.instant(sampler.times), sampler.grid
    data = [place.value.at(always) for place in places if isinstance(place, Essential)]
    if problem.initial is not None and not interfaces.starts_apart(problem):
        data.append(evaluate(problem.initial, x=grid.nodes))
    elif problem.initial is not None:
        u = sampler.in_layers(initials(problem), x=sampler.cells().points)
        data.append(jnp.where(grid.layer < 0, jnp.nan, u if solubility is None else u / solubility))
    for boundary, end in zip((problem.left, problem.right), places, strict=False):
        if isinstance(boundary, Robin) and isinstance(end, Natural):
            data.append(end.ambient.at(always) / (1 if end.solubility is None else end.solubility))
        if isinstance(boundary, Reservoir) and boundary.initial is not None:
            data.append(boundary.initial / boundary.solubility)
    values = lax.stop_gradient(jnp.concatenate([jnp.ravel(d) for d in data or [jnp.zeros(())]]))
    low, high = jnp.nanmin(values), jnp.nanmax(values)
    level = (low + high) / 2
    if solubility is not None:
        solid = jnp.where(grid.layer < 0, jnp.nan, lax.stop_gradient(solubility))
        low, high = jnp.nanmin(low * solid), jnp.nanmax(high * solid)
    spread = jnp.maximum((high - low) / 4, _LEAST_SPREAD * jnp.abs(low))
    centre, spread = (low + high) / 2, jnp.where(spread > 0, spread, _LEAST_SPREAD)
    return Extent(centre=centre, spread=spread, span=high - low), level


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
            defined = ~jnp.isnan(field(x=cells.points, t=sampler.times[-1], u=near)).all()
            message = f"{name} is NaN all round u = {{:g}}, but must be {sign.value}."
            sampler.checks.require(defined, Status.INVALID_FIELD, message, extent.centre)
        # Samples of a conductivity that jumps would leave Newton's method no root to find.
        rough = isinstance(field, Table) or may_jump(field)
        exact = variables_of(field) == ("u",) and (stores or (rough and form is forms.conduction))
        law = Law(
            field=None if exact and stores else field,
            antiderivative=antiderivative(field, extent) if exact else None,
            cells=cells,
            pattern=integrate(form, cells, jnp.ones(())),
            centre=extent.centre,
            name=name,
        )
        laws.append(law)
    return tuple(laws)


def _lumping(conduction: Term, laws: tuple[Law, ...], advection: Term, sampler: Sampler) -> Array:
    """A consistent mass would wiggle at a front, however the flow were upwinded."""

    def share(t: Array) -> Array:
        now = sampler.instant(t)
        total = conduction.at(now)
        for law in laws:
            total += law.conduction(t, jnp.full(total.shape[1:], law.centre))
        return unresolved(total, advection.at(now))

    count = _FLOW_SAMPLES if laws or conduction.varies or advection.varies else 1
    times = sampler.times[np.linspace(0, len(sampler.times) - 1, count).astype(int)]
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
    if isinstance(left, Natural) and left.surface is None and left.capacity is None:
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
