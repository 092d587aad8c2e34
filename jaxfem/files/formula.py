"""Arithmetic in problem files. A formula is walked as a syntax tree, and never run as code."""

import ast
import inspect
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

import jax.numpy as jnp
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

from jaxfem.tracing.arguments import brief, suggestion

LONGEST = 2000  # characters
DEEPEST = 100  # operations within one another

VARIABLES = ("x", "y", "t", "u")
CONSTANTS = {"pi": math.pi, "e": math.e}
_ONE_ARGUMENT = (
    "sin cos tan arcsin arccos arctan sinh cosh tanh exp log log2 log10 sqrt abs sign floor ceil"
)
FUNCTIONS: dict[str, tuple[Callable[..., Array], int]] = {
    **{name: (getattr(jnp, name), 1) for name in _ONE_ARGUMENT.split()},
    "erf": (special.erf, 1),
    "erfc": (special.erfc, 1),
    "min": (jnp.minimum, 2),
    "max": (jnp.maximum, 2),
    "where": (jnp.where, 3),
}
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: jnp.add,
    ast.Sub: jnp.subtract,
    ast.Mult: jnp.multiply,
    ast.Div: jnp.divide,
    ast.Pow: jnp.power,
    ast.Mod: jnp.mod,
    ast.USub: jnp.negative,
    ast.UAdd: jnp.positive,
    ast.Lt: jnp.less,
    ast.LtE: jnp.less_equal,
    ast.Gt: jnp.greater,
    ast.GtE: jnp.greater_equal,
}
# A word processor's signs are read as they look. A "#" must not start a comment.
_RESPELLED = str.maketrans("–−×·#", "--**$")
Values = Mapping[str, ArrayLike]
_Term = Callable[[Values], ArrayLike]
T = TypeVar("T")


def with_keywords(function: Callable[..., T], defaults: Mapping[str, object]) -> Callable[..., T]:
    """Make its signature list these names, as a field's and a model's must."""
    kind = inspect.Parameter.KEYWORD_ONLY
    keywords = [inspect.Parameter(name, kind, default=value) for name, value in defaults.items()]
    vars(function)["__signature__"] = inspect.Signature(keywords)
    return function


def misplaced(what: str, variable: str, allowed: Collection[str]) -> ValueError:
    """The error for a variable that has no meaning where it was written."""
    rule = f"may depend only on {' and '.join(allowed)}" if allowed else "must be constant"
    return ValueError(
        f"{what} depends on {variable}, but this entry {rule}. "
        f"Write a number or a parameter in place of {variable}."
    )


class Formula:
    """An expression in the named `parameters` and `variables`."""

    def __init__(
        self, text: str, parameters: Collection[str], variables: Collection[str] = VARIABLES
    ) -> None:
        if len(text) > LONGEST:
            raise ValueError(f"The formula has {len(text)} characters; the limit is {LONGEST}.")
        self._text, self._variables = text, variables
        self._known = (parameters, variables, CONSTANTS)
        self.names: set[str] = set()
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.translate(_RESPELLED).split()), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            fix = "2% of a as 0.02*a" if text.endswith("%") else "products with *, as in 2*x"
            raise self._refusal(f"it cannot be read. Write {fix}") from None
        self._evaluate = self._compile(tree.body, 0)

    def bind(self, parameters: Values) -> Array | Callable[..., ArrayLike]:
        """A number, or a function whose arguments are the variables that appear."""
        known = CONSTANTS | {name: parameters[name] for name in self.names if name in parameters}
        variables = {name: inspect.Parameter.empty for name in VARIABLES if name in self.names}
        if not variables:
            return jnp.asarray(self._evaluate(known), float)

        def formula(**point: Array) -> ArrayLike:
            return self._evaluate({**known, **point})

        return with_keywords(formula, variables)

    def _compile(self, node: ast.expr, depth: int) -> _Term:
        if depth > DEEPEST:
            raise self._refusal(f"it is nested more than {DEEPEST} deep")

        def apply(operation: Callable[..., Array], *operands: ast.expr) -> _Term:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            return lambda values: jnp.asarray(operation(*(part(values) for part in parts)), float)

        match node:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                value = float(str(number))  # a huge integer becomes inf, as a huge float does
                return lambda _: value
            case ast.Name(name) if any(name in names for names in self._known):
                self.names.add(name)
                return lambda values: values[name]
            case ast.Name(name) if name in VARIABLES:
                raise misplaced(f"The formula {brief(self._text)}", name, self._variables)
            case ast.Name(name):
                hint = suggestion(name, [known for names in self._known for known in names])[:-1]
                raise self._refusal(f"{name!r} is not known. {hint}")
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BinOp(_, ast.BitXor(), _):
                raise self._refusal("write a power with **, not ^")
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return apply(_OPERATORS[type(op)], left, right)
            case ast.Compare(_, [_, _, *_], _):
                raise self._refusal("it chains comparisons. Write a < x < b as (a < x)*(x < b)")
            case ast.Call(ast.Name(name), arguments, []):
                if name not in FUNCTIONS:
                    hint = suggestion(name, FUNCTIONS)[:-1]
                    raise self._refusal(f"{name!r} is not a known function. {hint}")
                function, count = FUNCTIONS[name]
                if len(arguments) != count:
                    raise self._refusal(f"{name} takes {count} argument(s)")
                return apply(function, *arguments)
            case ast.Tuple():
                raise self._refusal("it has a comma. Write decimals with a point")
        raise self._refusal("only numbers, names, + - * / ** % < > and functions are allowed")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"The formula {brief(self._text)} is not plain arithmetic: {reason}.")
