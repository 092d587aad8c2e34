"""Turn each form of field into a `Term`, and check its values on the way."""

import enum
import functools
import itertools
import operator
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly import forms, moments
from jaxfem.assembly.forms import Cells, Elements, Form
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.signals import Signal, instant_at
from jaxfem.assembly.terms import Instant, Nonseparable, Term, integrate
from jaxfem.problem.fields import Field, Laminate, Table, evaluate, is_stepped, variables_of
from jaxfem.problem.latent import LatentHeat
from jaxfem.problem.layers import layers_of, solid_layers
from jaxfem.problem.wave import Line
from jaxfem.tracing.arrays import roundoff, slack
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.pytree import changed

Named = list[tuple[str, Field]]  # a name and a field for each layer
_LEAST_MELTING_RANGE = 1e4  # in units of `roundoff`: the range is found again as a difference
_FRACTIONS_ATOL = 1e-4  # lets a user write thirds to a few digits
_WIDTH_RTOL = 1e-6  # lets a cell that is one layer wide count as such, despite round-off


class Sign(enum.Enum):
    """What a field's values must be."""

    ANY = "finite"
    NOT_NEGATIVE = "finite and not negative"
    POSITIVE = "positive and finite"

    def admits(self, values: Array) -> Array:
        finite = jnp.isfinite(values)
        if self is Sign.ANY:
            return finite
        return finite & (values > 0 if self is Sign.POSITIVE else values >= 0)


def check_field(
    checks: Checks, field: Field, name: str, sign: Sign, where: Array | bool = True, **at: Array
) -> None:
    """Check a field that will be used at the points `at`, in those places `where` it fills."""
    if isinstance(field, LatentHeat):
        _check_latent_heat(checks, field, name)
        return
    if isinstance(field, Table):
        _check_table(checks, field, name, field.points if field.over == "u" else at[field.over])
        values, at, where = field.values, {field.over: field.points}, True
    elif isinstance(field, Laminate):
        _check_laminate(checks, field, name)
        values, at, where = field.values, {}, True
    else:
        at = {variable: at[variable] for variable in variables_of(field)}
        values, where = evaluate(field, **at), where if at.keys() - {"t"} else True
    place = "".join(f" {'and' if i else 'at'} {v} = {{:g}}" for i, v in enumerate(at))
    message = f"{name} is {{:g}}{place}, but must be {sign.value}."
    holds = sign.admits(values) | ~jnp.asarray(where)
    checks.require(holds, Status.INVALID_FIELD, message, values, *at.values())


def _check_table(checks: Checks, table: Table, name: str, used: Array) -> None:
    points, start, end = table.points, used.min(), used.max()
    subject = f"The points of the Table for {name}"
    fix = 'For a jump, use interpolation="previous".'
    checks.require_increasing(points, Status.INVALID_FIELD, subject, fix)
    checks.require(
        (points[0] <= start + slack(start, end)) & (points[-1] >= end - slack(start, end)),
        Status.TABLE_TOO_SHORT,
        f"The Table for {name} covers {table.over} from {{:.10g}} to {{:.10g}}, but is needed "
        "from {:.10g} to {:.10g}. Add points to cover that, or shorten the problem.",
        *(points[0], points[-1], start, end),
    )


def _check_latent_heat(checks: Checks, table: LatentHeat, name: str) -> None:
    width = table.points[2] - table.points[1]
    resolved = width > _LEAST_MELTING_RANGE * roundoff(table.points[1], table.points[2])
    checks.require(
        resolved & jnp.isfinite(width),
        Status.INVALID_FIELD,
        f"{name} has a melting_range of {{:g}}, which must be positive and well above round-off. "
        "For a pure substance, take about a thousandth of the range of u.",
        width,
    )
    heat = table.values[1] * width
    message = f"{name} is {{:g}}, but must be finite and not negative."
    checks.require(Sign.NOT_NEGATIVE.admits(heat), Status.INVALID_FIELD, message, heat)


def _check_laminate(checks: Checks, laminate: Laminate, name: str) -> None:
    period = laminate.period
    message = f"The period of the Laminate for {name} is {{:g}}, but must be positive and finite."
    checks.require(Sign.POSITIVE.admits(period), Status.INVALID_FIELD, message, period)
    total, least = jnp.sum(laminate.fractions), jnp.min(laminate.fractions)
    checks.require(
        (least >= 0) & (jnp.abs(total - 1) <= _FRACTIONS_ATOL),
        Status.INVALID_FIELD,
        f"The fractions of the Laminate for {name} must add up to 1 with none negative, but "
        "their sum is {:g} and the least is {:g}.",
        *(total, least),
    )


def by_layer(problem: Line, name: str) -> Named:
    """Each layer's field of that name: its own, or the problem's, or zero."""
    shared = getattr(problem, name, None)
    default = name, jnp.zeros(()) if shared is None else shared
    return [
        (f"The {name} of layer {number}", fields[name]) if name in fields else default
        for number, fields in enumerate(layers_of(problem.domain), start=1)
    ]


def initials(problem: Line) -> Named:
    """Likewise, what each starts from."""
    named = by_layer(problem, "initial")
    for i, layer in enumerate(solid_layers(problem.domain)):
        if layer.initial is not None:
            named[i] = f"The initial of layer {i + 1}", layer.initial
    return named


def constants(fields: Named) -> Array:
    """The value in each layer where the field is constant, and 1 in the others."""
    return jnp.stack([jnp.ones(()) if variables_of(f) else evaluate(f) for _, f in fields])


class Sampler:
    """Builds the terms of one problem, whose fields will be needed at `times`."""

    def __init__(self, grid: Grid, elements: Elements, times: Array, checks: Checks) -> None:
        self.grid, self.elements, self.times, self.checks = grid, elements, times, checks
        self.signals: tuple[Signal, ...] = ()
        self.cautions = Checks()
        self.lumping: Array | None = None

    def instant(self, t: Array) -> Instant:
        return instant_at(self.signals, t, opening=True)

    def signal(
        self,
        pattern: Array,
        field: Field,
        order: int = 0,
        is_heat: bool = False,
        x: Array | None = None,
    ) -> Term:
        """`pattern` times a field of t, or one of its derivatives, with no check."""
        if "t" not in variables_of(field):
            return Term(pattern * evaluate(field, **({} if x is None else {"x": x})) * (order == 0))
        self.signals += (Signal(field=field, order=order, is_heat=is_heat, x=x),)
        return Term(jnp.zeros_like(pattern), patterns=(pattern,), signals=(len(self.signals) - 1,))

    def scalar(self, field: Field, name: str, sign: Sign = Sign.ANY, is_heat: bool = False) -> Term:
        """The term of a value that belongs to one point."""
        check_field(self.checks, field, name, sign, t=self.times)
        return self.signal(jnp.ones(()), field, is_heat=is_heat)

    def volume(self, form: Form, fields: Named, sign: Sign, may_vanish: Sequence[int] = ()) -> Term:
        """The term of a coefficient, in those layers where it does not depend on u.

        In the layers that `may_vanish`, a constant may be 0 whatever the `sign`.
        """
        constant = np.array([not variables_of(field) for _, field in fields])
        for layer, (name, field) in itertools.compress(enumerate(fields), constant):
            check_field(
                self.checks, field, name, Sign.NOT_NEGATIVE if layer in may_vanish else sign
            )
        terms = [
            Term(jnp.zeros_like(integrate(form, cells, jnp.ones(()))))
            if "u" in variables_of(field)
            else self._varying(form, cells, name, field, sign)
            for name, field, cells in self.regions(fields)
        ]
        if constant.any():  # together, so that many plain layers cost no more than one
            values, cells = constants(fields), self.cells(np.flatnonzero(constant).tolist())
            terms.append(Term(integrate(form, cells, values[self.grid.layer])))
        return functools.reduce(operator.add, terms)

    def regions(self, fields: Named) -> list[tuple[str, Field, Cells]]:
        """Each field that is not constant, with its name and all the cells that it fills."""
        groups: dict[int, list[int]] = {}
        for layer, (_, field) in enumerate(fields):
            if variables_of(field):
                groups.setdefault(id(field), []).append(layer)
        return [(*fields[layers[0]], self.cells(layers)) for layers in groups.values()]

    def in_layers(self, fields: Named, **at: Array) -> Array:
        """Each layer's own field, at points whose last axis is the cells."""
        values = constants(fields)[self.grid.layer]
        for _, field, region in self.regions(fields):
            values = jnp.where(region.filled, evaluate(field, **at), values)
        return jnp.broadcast_to(values, at["x"].shape)

    def cells(self, layers: list[int] | None = None) -> Cells:
        """The cells of some layers, or of all."""
        grid = self.grid
        filled = grid.layer >= 0 if layers is None else jnp.isin(grid.layer, np.array(layers))
        cell = jnp.where(filled, jnp.arange(len(filled)), jnp.argmax(filled))
        return Cells(
            left=grid.vertices[cell],
            right=grid.vertices[cell + 1],
            filled=filled,
            elements=self.elements,
            exponent=grid.exponent,
            lumping=self.lumping,
        )

    def profile(self, form: Form, cells: Cells, field: Field, name: str, sign: Sign) -> Array:
        """The cell arrays of a field of x alone."""
        sampled = not isinstance(field, Table | Laminate)
        used = cells.points if sampled else jnp.stack([cells.left, cells.right])
        check_field(self.checks, field, name, sign, cells.filled, x=used)
        if isinstance(field, Laminate) and cells.elements.trapezoid:
            self._caution_if_unresolved(cells, field, name)
        if not isinstance(field, Table | Laminate) or cells.elements.trapezoid:
            return integrate(form, cells, evaluate(field, x=cells.points))
        if form is forms.conduction and is_stepped(field):
            form, field = forms.resistance, changed(field, values=1 / field.values)
        slopes_only = form in (forms.conduction, forms.resistance)
        count = len(cells.points) - 2 * slopes_only  # a product of slopes is two degrees lower
        exact = moments.of(field, self.grid.vertices, cells.left, cells.right, count)
        return integrate(form, cells, moments.as_samples(exact, cells.rule.points))

    def _varying(self, form: Form, cells: Cells, name: str, field: Field, sign: Sign) -> Term:
        if "t" not in variables_of(field):
            return Term(self.profile(form, cells, field, name, sign))
        pattern = integrate(form, cells, jnp.ones(()))
        if "x" not in variables_of(field):
            check_field(self.checks, field, name, sign, t=self.times)
            return self.signal(pattern, field, is_heat=form is forms.load)
        self._check_nonseparable(cells, field, name, sign)
        part = Nonseparable(field=field, cells=cells, form=form)
        return Term(jnp.zeros_like(pattern), nonseparable=(part,))

    def _check_nonseparable(self, cells: Cells, field: Field, name: str, sign: Sign) -> None:
        """Find the first bad time one time after another, so that memory stays that of one."""
        frozen, x, times = lax.stop_gradient((field, cells.points, self.times))
        valid = lax.map(lambda t: jnp.all(sign.admits(evaluate(frozen, x=x, t=t))), times)
        first = self.times[jnp.argmin(valid)]
        check_field(self.checks, field, name, sign, cells.filled, x=x, t=first)

    def _caution_if_unresolved(self, cells: Cells, laminate: Laminate, name: str) -> None:
        shares = jnp.where(laminate.fractions > 0, laminate.fractions, 1.0)
        thinnest, widest = lax.stop_gradient((laminate.period * shares.min(), cells.width.max()))
        self.cautions.require(
            widest <= thinnest * (1 + _WIDTH_RTOL),
            Status.INVALID_MESH,
            f"The Laminate for {name} has layers {{:g}} thick, which cells {{:g}} wide do not "
            'resolve: quadrature="trapezoid" samples it at the nodes only, and the answer may '
            'be far off. Use more cells, or quadrature="gauss", which integrates it exactly.',
            *(thinnest, widest),
        )
