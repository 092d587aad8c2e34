"""What is fitted or held, as vectors. Pickled fits hold `Packing`, `Penalty` and `Inputs`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from jaxfem.tracing.arguments import brief, elements, listed, real, require_choice

AnyArray = Any  # of NumPy or of JAX, so that the two optimisers share their formulas
LONG_ARRAY = 8  # more values than this can follow the slow part of the noise
SOURCES = ("noise", "priors")  # of error, in a budget, beside the uncertain inputs


@dataclasses.dataclass(frozen=True, eq=False)
class Parameter:
    """A number or an array to fit, from `start` and within optional bounds.

    Args:
        prior: The mean and the standard deviation of what was known before.
        penalty: For an array: "smooth" penalises the squares of its second differences,
            and "tv" (total variation) the sizes of its jumps, along its last axis.
        strength: Of the penalty, beside χ²/2. Left out, it is chosen from the data.

    >>> conductivity = fem.Parameter(1.0, lower=0.0, prior=(0.8, 0.2))
    """

    start: ArrayLike
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    _: dataclasses.KW_ONLY
    prior: tuple[ArrayLike, ArrayLike] | None = None
    penalty: str | None = None
    strength: float | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Uncertain:
    """A number or an array that a fit holds at `value`, and that is known to within `deviation`.

    The data do not move it. Its standard deviation is carried into the errors of the estimates and
    of predictions, to first order. The elements of an array err independently.

    >>> depth = fem.Uncertain(0.06, 0.001)
    """

    value: ArrayLike
    deviation: ArrayLike


@dataclasses.dataclass(frozen=True)
class Penalty:
    name: str
    kind: str
    span: slice
    shape: tuple[int, ...]

    @property
    def order(self) -> int:
        return 2 if self.kind == "smooth" and self.shape[-1] > 2 else 1

    def differences(self, vector: AnyArray) -> AnyArray:
        """The last axis of `vector` holds all the parameters."""
        batch = vector.shape[:-1]
        values = vector[..., self.span].reshape(batch + self.shape)
        for _ in range(self.order):
            values = values[..., 1:] - values[..., :-1]
        return values.reshape(*batch, -1)


class Slots:
    """Named arrays, end to end."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes = dict(shapes)
        self.spans: dict[str, slice] = {}
        self.labels: list[str] = []
        for name, shape in shapes.items():
            first = len(self.labels)
            self.labels += [label for label, _ in elements(name, shape)]
            self.spans[name] = slice(first, len(self.labels))

    def unpack(self, vector: AnyArray) -> dict[str, AnyArray]:
        """The last axis of `vector` holds them all."""
        return {
            name: vector[..., span].reshape(vector.shape[:-1] + self.shapes[name])
            for name, span in self.spans.items()
        }


class Inputs(Slots):
    """All that is `Uncertain`."""

    def __init__(self, inputs: Mapping[str, Uncertain]) -> None:
        columns = [_input_columns(name, held) for name, held in inputs.items()]
        super().__init__({name: np.shape(held.value) for name, held in inputs.items()})
        self.value, self.deviation = np.concatenate([np.zeros((2, 0)), *columns], axis=1)


class Packing(Slots):
    """All that is fitted."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        columns = [_columns(name, parameter) for name, parameter in parameters.items()]
        super().__init__({name: np.shape(each.start) for name, each in parameters.items()})
        penalties, strengths = [], []
        for name, parameter in parameters.items():
            if parameter.penalty is not None:
                span, shape = self.spans[name], self.shapes[name]
                penalties.append(Penalty(name=name, kind=parameter.penalty, span=span, shape=shape))
                strengths.append(np.nan if parameter.strength is None else parameter.strength)
        self.penalties, self.strengths = tuple(penalties), np.array(strengths, float)
        table = np.concatenate(columns, axis=1)
        self.start, self.lower, self.upper, self.mean, self.deviation = table
        self.precision = 1 / self.deviation

    @property
    def is_regularised(self) -> bool:
        """Whether there is a prior or a penalty."""
        return bool(self.penalties or self.precision.any())

    @property
    def is_flexible(self) -> bool:
        """Whether it can take much of the noise for signal."""
        return bool(self.penalties) or len(self.start) > LONG_ARRAY

    @property
    def in_long_array(self) -> np.ndarray:
        lengths = [span.stop - span.start for span in self.spans.values()]
        return np.repeat(lengths, lengths) > LONG_ARRAY

    def sizes(self, vectors: np.ndarray) -> np.ndarray:
        """For each element, the largest magnitude in its parameter."""
        sizes = np.abs(vectors)
        for span in self.spans.values():
            sizes[..., span] = sizes[..., span].max(axis=-1, keepdims=True)
        return sizes

    def on_bound(self, vectors: np.ndarray) -> np.ndarray:
        return (vectors == self.lower) | (vectors == self.upper)

    def clip(self, vectors: np.ndarray) -> np.ndarray:
        return np.clip(vectors, self.lower, self.upper)

    def named(self, chosen: np.ndarray) -> str:
        """The parameters that have a `chosen` element, in words."""
        counts = {name: int(chosen[span].sum()) for name, span in self.spans.items()}
        words = [
            f"{name} ({count} of its values)" if self.shapes[name] else name
            for name, count in counts.items()
            if count
        ]
        return listed(words)

    def starts(self, count: int) -> np.ndarray:
        """The start, then others up to ten times off it, or anywhere between two bounds."""
        if count == 1:
            return self.start[None]
        from scipy.stats import qmc  # which takes half a second

        lengths = [span.stop - span.start for span in self.spans.values()]
        shares = qmc.LatinHypercube(len(lengths), seed=0).random(count - 1).repeat(lengths, axis=1)
        boxed = np.isfinite(self.upper - self.lower)
        low, high = np.where(boxed, self.lower, 1.0), np.where(boxed, self.upper, 1.0)
        ratio = np.divide(high, low, out=np.ones_like(low), where=low > 0)
        between = np.where(low > 0, low * ratio**shares, low + shares * (high - low))
        free = np.where(self.start == 0, 2 * shares - 1, self.start * 10 ** (2 * shares - 1))
        return np.vstack([self.start, self.clip(np.where(boxed, between, free))])


def fitted_and_held(parameters: Mapping[str, Any]) -> tuple[Packing, Inputs]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise TypeError(f"parameters must be a dict of Parameter(...), not {brief(parameters)}.")
    held = {name: each for name, each in parameters.items() if isinstance(each, Uncertain)}
    fitted = {name: each for name, each in parameters.items() if name not in held}
    if not fitted:
        raise ValueError("Every parameter is Uncertain, and so held. Make one a Parameter, to fit.")
    return Packing(fitted), Inputs(held)


def _input_columns(name: str, held: Uncertain) -> np.ndarray:
    """Rows of the value and its standard deviation."""
    if name in SOURCES:
        raise ValueError(f"An Uncertain cannot be named {name!r}, as a budget's own share is.")
    value = np.asarray(real(held.value, f"The value of {name}", None), float)
    deviation = np.asarray(real(held.deviation, f"The deviation of {name}", None), float)
    if deviation.shape not in ((), value.shape):
        raise ValueError(f"The deviation of {name} must be a number or have shape {value.shape}.")
    columns = np.stack(np.broadcast_arrays(value, deviation)).reshape(2, -1)
    if not (value.size and np.isfinite(columns).all() and np.all(deviation >= 0)):
        raise ValueError(
            f"{name} needs a finite value and a finite deviation that is not negative, but has "
            f"{brief(value.tolist())} and {brief(deviation.tolist())}."
        )
    return columns


def _columns(name: str, parameter: Parameter) -> np.ndarray:
    """Rows of start, lower, upper, and the prior's mean and standard deviation."""
    if not isinstance(parameter, Parameter):
        raise TypeError(
            f"{name} must be Parameter(start, lower, upper) or Uncertain(value, deviation), "
            f"not {brief(parameter)}."
        )
    start = np.asarray(real(parameter.start, f"The start of {name}", None), float)

    def broadcast(value: object, what: str, default: float) -> np.ndarray:
        array = real(default if value is None else value, f"The {what} of {name}", None)
        if array.shape not in ((), start.shape):
            raise ValueError(f"The {what} of {name} must be a number or have shape {start.shape}.")
        return np.broadcast_to(np.asarray(array, float), start.shape)

    lower = broadcast(parameter.lower, "lower", -np.inf)
    upper = broadcast(parameter.upper, "upper", np.inf)
    is_valid = np.isfinite(start) & (lower <= start) & (start <= upper) & (lower < upper)
    if not (start.size and is_valid.all()):
        raise ValueError(
            f"{name} needs a finite start with lower <= start <= upper and lower < upper, but has "
            f"start {brief(parameter.start)}, lower {brief(parameter.lower)}, "
            f"upper {brief(parameter.upper)}."
        )
    prior = (None, None) if parameter.prior is None else parameter.prior
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise TypeError(
            f"The prior of {name} must be (mean, standard deviation), not {brief(prior)}."
        )
    mean = broadcast(prior[0], "prior mean", 0.0)
    deviation = broadcast(prior[1], "prior deviation", np.inf)
    if not np.all(np.isfinite(mean) & (deviation > 0)):
        raise ValueError(f"The prior of {name} needs a finite mean and a positive deviation.")
    _check_penalty(name, parameter.penalty, parameter.strength, start)
    return np.stack([start, lower, upper, mean, deviation]).reshape(5, -1)


def _check_penalty(name: str, kind: str | None, strength: float | None, start: np.ndarray) -> None:
    if kind is not None:
        require_choice(f"The penalty of {name}", kind, ("smooth", "tv"))
        if start.ndim == 0 or start.shape[-1] < 2:
            raise ValueError(f"{name} has a penalty, so its start must be an array of values.")
    if strength is not None and not (kind and 0 < strength < np.inf):
        raise ValueError(f"The strength of {name} must be positive, and needs a penalty.")
