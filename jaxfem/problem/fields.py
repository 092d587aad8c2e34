"""The forms that a coefficient or a boundary value can take."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.problem.parts import Arguments, Part
from jaxfem.tracing.arguments import brief, real, require_choice
from jaxfem.tracing.arrays import Side, rounding, search
from jaxfem.tracing.printing import is_all
from jaxfem.tracing.program import Program, lift
from jaxfem.tracing.pytree import changed, pytree, static

T = TypeVar("T")
Numbers = Sequence[ArrayLike] | ArrayLike
Variables = tuple[str, ...]  # some of "x", "y", "t" and "u"
_INTERFACE_ULPS = 8  # an interface that rounding puts this far past a node counts as on it


@pytree
class Table(Part):
    """Samples of a field over "x", "y", "t" or "u", joined by lines or held as steps.

    With `interpolation="previous"`, `values[i]` holds from `points[i]` up to the next
    point. A table must cover the domain or the run that it is used in; one over u is
    constant beyond its ends.

    >>> pulse = fem.Table("t", [0.0, 0.01, 1.0], [500.0, 0.0, 0.0], "previous")
    >>> print(pulse(0.005), pulse(0.5))
    500.0 0.0
    """

    over: str = static()
    points: Array
    values: Array
    interpolation: str = static()

    def __init__(
        self, over: str, points: Numbers, values: Numbers, interpolation: str = "linear"
    ) -> None:
        require_choice("A Table's `over`", over, ("x", "y", "t", "u"))
        require_choice("A Table's interpolation", interpolation, ("linear", "previous"))
        points, values = real(points, "Table points", 1), real(values, "Table values", 1)
        if len(points) != len(values) or len(points) < 2:
            raise ValueError(
                f"A Table needs one value for each point and at least two points, but has "
                f"{len(points)} points and {len(values)} values."
            )
        vars(self).update(over=over, points=points, values=values, interpolation=interpolation)

    def __call__(self, at: ArrayLike, side: Side = "right") -> Array:
        """At a jump, the value on this `side` of it."""
        at, points = jnp.asarray(at, float), jnp.asarray(self.points)
        if self.interpolation == "previous":  # a point within round-off of a jump is on it
            gaps = jnp.pad(jnp.diff(points), 1, "edge")
            near = rounding(jnp.maximum(jnp.abs(points), jnp.minimum(gaps[:-1], gaps[1:]))) / 2
            points = points - near if side == "right" else points + near
        value = self.on_segment(search(points, at, side) - 1, at)
        if self.over != "u" or self.interpolation == "previous":
            return value
        beyond = [at < points[0], at > points[-1]]
        return jnp.select(beyond, [self.values[0], self.values[-1]], value)

    def on_segment(self, segment: Array, at: Array) -> Array:
        """The value at `at`, by the rule that holds from point number `segment` on."""
        points, values = jnp.asarray(self.points), jnp.asarray(self.values)
        if self.interpolation == "previous":
            return values[jnp.maximum(segment, 0)]
        i = jnp.clip(segment, 0, len(points) - 2)
        share = (at - points[i]) / (points[i + 1] - points[i])
        return values[i] + share * (values[i + 1] - values[i])


@pytree
class Laminate(Part):
    """Materials that repeat along x from x = 0, in equal shares unless `fractions` are given.

    >>> print(fem.Laminate([1.0, 2.0], period=0.5)([0.1, 0.3, 0.6]))
    [1. 2. 1.]
    """

    values: Array
    period: Array
    fractions: Array

    _NAMED = ("period",)

    def __init__(
        self, values: Numbers, period: ArrayLike, fractions: Numbers | None = None
    ) -> None:
        values = real(values, "Laminate values", 1)
        if len(values) == 0:
            raise ValueError("A Laminate needs at least one value.")
        if fractions is None:
            fractions = np.full(len(values), 1 / len(values))
        fractions = real(fractions, "Laminate fractions", 1)
        if len(fractions) != len(values):
            raise ValueError(
                f"A Laminate needs one fraction for each value, but has {len(values)} values "
                f"and {len(fractions)} fractions."
            )
        period = real(period, "Laminate period")
        vars(self).update(values=values, period=period, fractions=fractions)

    def __call__(self, at: ArrayLike) -> Array:
        return self.after(self.crossings(jnp.asarray(at, float)))

    @property
    def starts(self) -> Array:
        """Where each material starts, as a share of the period."""
        return (jnp.cumsum(self.fractions) - self.fractions) / jnp.sum(self.fractions)

    def crossings(self, x: Array) -> Array:
        """The last period in which each material (last axis) started at or before `x`."""
        phase = x[..., None] / self.period
        nudge = _INTERFACE_ULPS * jnp.finfo(phase.dtype).eps * (1 + jnp.abs(phase))
        return jnp.floor(phase - self.starts + nudge)

    def after(self, crossings: Array) -> Array:
        """The value that follows these `crossings`."""
        material = jnp.sum(crossings == crossings[..., :1], axis=-1) - 1
        return jnp.asarray(self.values)[material]

    def _arguments(self) -> Arguments:
        shape: Sequence[int] = getattr(self.fractions, "shape", ())
        is_even = bool(shape) and is_all(self.fractions, 1 / max(shape[-1], 1))
        return super()._arguments() | ({"fractions": None} if is_even else {})


@pytree
class Function(Part):
    """A user's function, whose argument names say what it depends on."""

    program: Program | None  # once it is lifted
    source: Callable[..., Any] | None = static()  # until then
    variables: Variables = static()
    name: str = static()

    def __call__(self, *points: ArrayLike, **named: ArrayLike) -> Array:
        """Evaluate point by point. Variables that it does not depend on are ignored."""
        given = dict(zip(self.variables, points, strict=False)) | named
        shape = jnp.broadcast_shapes(*(jnp.shape(value) for value in given.values()))
        scalar = self.program or self.lifted().program
        assert scalar is not None
        arguments = [jnp.asarray(given[variable], float) for variable in self.variables]
        return jnp.broadcast_to(jnp.vectorize(scalar)(*arguments) if arguments else scalar(), shape)

    def __repr__(self) -> str:
        name = getattr(self.source, "__name__", None)
        label = f" {name}" if isinstance(name, str) and name.isidentifier() else ""
        return f"<function{label} of {', '.join(self.variables) or 'nothing'}>"

    def lifted(self) -> Function:
        """The same function as data, which `jit` can take without compiling again."""
        if self.source is None:
            return self
        point = jax.ShapeDtypeStruct((), jnp.result_type(float))
        name, points = f"The function for {self.name}", [point] * len(self.variables)
        program = lift_explaining(self._at_point, name, *points)
        return changed(self, program=program, source=None, name="")

    def _at_point(self, *point: Array) -> Array:
        assert self.source is not None
        parameters = inspect.signature(self.source).parameters
        named = dict(zip(self.variables, point, strict=True))
        unnamed = [
            named.pop(v) for v in self.variables if parameters[v].kind.name == "POSITIONAL_ONLY"
        ]
        value = self.source(*unnamed, **named)
        if getattr(value, "dtype", type(value)) == bool:  # noqa: E721 - a dtype or a type
            value = jnp.asarray(value, float)
        return jnp.asarray(real(value, f"At one point, the function for {self.name}"))


def lift_explaining(function: Callable[..., Any], name: str, *examples: Any) -> Program:
    """`lift`, with the usual mistakes in a user's function put in plain words."""
    try:
        return lift(function, *examples)
    except jax.errors.TracerBoolConversionError as error:
        raise TypeError(
            f"{name} uses `if`, `and`, `min` or `max` on a traced value. Use jnp.where, "
            "jnp.minimum or jnp.maximum."
        ) from error
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            f"{name} passes a traced value to NumPy, math or float(). Use jax.numpy instead, or "
            "a Table."
        ) from error


Field = Array | Function | Table | Laminate
_VARYING = Function | Table | Laminate
FieldLike = ArrayLike | Callable[..., Any]


def as_field(value: Any, name: str, allowed: Variables) -> Field:
    """Check that `value` is a field that depends only on the `allowed` variables."""
    if isinstance(value, Function | Table | Laminate):
        field: Field = value
    elif callable(value):
        variables = _argument_names(value, name)
        field = Function(program=None, source=value, variables=variables, name=name)
    elif hasattr(value, "table") and hasattr(value, "names"):  # a record or a profile
        raise TypeError(f"{name} takes one column of measurements. Give it as .table(NAME).")
    elif isinstance(value, str | list | tuple | dict | None) or np.ndim(value):
        raise TypeError(
            f"{name} must be a number, a function, a Table or a Laminate, not {brief(value)}. "
            "Put samples in a Table; use sweep or jax.vmap to try many values."
        )
    elif np.iscomplexobj(value):
        raise TypeError(
            f"{name} must be real, not {brief(value)}. For data that are out of phase, add up "
            "the `response` to each, times its complex amplitude."
        )
    else:
        return real(value, name)
    for variable in variables_of(field):
        if variable not in allowed:
            raise ValueError(
                f"{name} cannot depend on {variable!r}: the allowed names are "
                f"{', '.join(allowed)}. A function's argument names say what it depends on, "
                f"as in `lambda {allowed[0]}: ...`; give any other argument a default."
            )
    return field


def _argument_names(function: Callable[..., Any], name: str) -> Variables:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        parameters = None
    gathered = [p for p in parameters or () if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    names = tuple(p.name for p in parameters or () if p.default is p.empty and p not in gathered)
    if parameters is None or (gathered and not names):
        raise TypeError(
            f"The function for {name} does not name its arguments. Wrap it in a lambda that "
            "does, such as `lambda x: f(x)` or `lambda t: f(t)`."
        )
    return names


def variables_of(field: Field) -> Variables:
    if isinstance(field, Function):
        return field.variables
    if isinstance(field, Table):
        return (field.over,)
    return ("x",) if isinstance(field, Laminate) else ()


def is_stepped(field: Field) -> bool:
    """Whether the field is constant between known jumps."""
    return isinstance(field, Laminate) or getattr(field, "interpolation", None) == "previous"


def may_jump(field: Field | None) -> bool:
    """A function may if it compares or rounds, which shows once it has been lifted."""
    if isinstance(field, Function):
        return field.program is not None and field.program.may_jump
    return field is not None and is_stepped(field)


def evaluate(field: Field, **at: ArrayLike) -> Array:
    """The field at the points `at`, which broadcast together."""
    if isinstance(field, Function):
        return field(**at)
    value = field(at[variables_of(field)[0]]) if isinstance(field, Table | Laminate) else field
    return jnp.broadcast_to(value, jnp.broadcast_shapes(*map(jnp.shape, at.values())))


def _is_varying_field(node: object) -> bool:
    return isinstance(node, _VARYING)


def fields_in(tree: object) -> list[Field]:
    return jax.tree.leaves(tree, _is_varying_field)


def tables_over(variable: str, tree: object) -> list[Table]:
    return [
        field for field in fields_in(tree) if isinstance(field, Table) and field.over == variable
    ]


def lift_functions(tree: T) -> T:
    """`tree` with each of its functions turned into data."""
    fields, structure = jax.tree.flatten(tree, _is_varying_field)
    lifted = [field.lifted() if isinstance(field, Function) else field for field in fields]
    return jax.tree.unflatten(structure, lifted)
