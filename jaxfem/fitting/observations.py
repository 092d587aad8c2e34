"""The caller's data with their sigmas and weights, checked, as one row for each specimen."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxfem.fitting.autoregression import FEWEST_TIMES
from jaxfem.fitting.layout import Layout, Part, as_real, named
from jaxfem.tracing.arguments import brief, real, require_choice


class Assumptions(NamedTuple):
    """What the caller said of the noise in one record. Pickled fits hold it."""

    span: slice  # of all the observations
    times: int  # its rows, each of which holds every sensor
    variance: float  # of the weighted errors, as sigma implies it; or 0
    correlated: bool

    @property
    def has_memory(self) -> bool:
        return self.correlated and self.times >= FEWEST_TIMES


class Observations(NamedTuple):
    """Every array has a row for each specimen."""

    values: np.ndarray  # NaN where missing
    weights: np.ndarray  # the factor on each error: zero where missing
    nominal: np.ndarray  # the factor that a new observation would have
    known: dict[str, np.ndarray]  # further arguments of the model


class Data(NamedTuple):
    observations: Observations
    layout: Layout
    assumed: tuple[Assumptions, ...]  # for each record
    warnings: list[str]


def checked_data(
    observed: Any, *, sigma: Any, weights: Any, noise: Any, specimens: Mapping[str, Any] | None
) -> Data:
    arrays, batched = _arrays(observed), specimens is not None
    if batched and not all(array.ndim for array in arrays.values()):
        raise TypeError("With specimens, observed must have a row for each specimen.")
    stacks = arrays if batched else {name: array[None] for name, array in arrays.items()}
    if len(counts := {len(stack) for stack in stacks.values()}) > 1:
        raise ValueError(
            f"The records of observed have rows for {' and '.join(map(str, sorted(counts)))} "
            "specimens. Give each a row for every specimen, with NaN for what is missing."
        )
    layout = Layout.of((n, np.empty(s.shape[1:], s.dtype)) for n, s in stacks.items())
    sigmas, shares = _by_record(sigma, "sigma", layout), _by_record(weights, "weights", layout)
    kinds, records, assumed = _by_record(noise, "noise", layout), [], []
    for part in layout.parts:
        kind, stated = kinds.get(part.name, "correlated"), sigmas.get(part.name)
        require_choice(part.called("noise"), kind, ("correlated", "independent"))
        records.append(_weighted(part, arrays[part.name], stated, shares.get(part.name), batched))
        variance = 0.0 if stated is None else 1.0  # the weights are in units of sigma
        assumed.append(Assumptions(part.span, part.times, variance, kind == "correlated"))
    values, factors, nominal = np.concatenate(records, axis=-1)
    known = _known({} if specimens is None else specimens, len(values))
    observations = Observations(values=values, weights=factors, nominal=nominal, known=known)
    return Data(observations, layout, tuple(assumed), warnings=_idle_weights(shares, layout))


def _arrays(observed: Any) -> dict[Any, np.ndarray]:
    if isinstance(observed, Mapping) and not (observed and all(type(n) is str for n in observed)):
        raise TypeError(
            f"A dict of observations needs arrays under names in quotes, not {brief(observed)}."
        )
    arrays = {}
    for name, given in named(observed).items():
        called = "observed" if name is None else f"observed[{name!r}]"
        array = _numbers(np.ma.filled(given, np.nan) if np.ma.isMA(given) else given, called)
        if np.isinf(array).any():
            raise ValueError(f"{called} holds an infinite value. Mark what is missing with NaN.")
        is_complex = array.dtype.kind == "c"  # then one part is no use without the other
        arrays[name] = np.where(np.isnan(array), np.nan * (1 + 1j), array) if is_complex else array
    return arrays


def _numbers(given: Any, name: str) -> np.ndarray:
    """Real or complex."""
    with contextlib.suppress(TypeError, ValueError):  # `real` says what is wrong
        if np.iscomplexobj(given):
            return np.array(given, complex)
    return np.array(real(given, name, None), float)


def _by_record(given: Any, name: str, layout: Layout) -> dict[Any, Any]:
    """One number or word may hold for all of them, but not one array."""
    if layout.is_named and not isinstance(given, Mapping) and np.ndim(given):
        raise TypeError(f"observed is a dict, so {name} must be one too, with its names.")
    return layout.by_part(given, name)


def _weighted(part: Part, array: np.ndarray, sigma: Any, weights: Any, batched: bool) -> np.ndarray:
    """The record's values, weights and nominal weights: each (specimens, observations)."""
    deviations = _broadcast(sigma, part.called("sigma"), array, part)
    shares = _broadcast(weights, part.called("weights"), array, part)
    shape = len(array) if batched else 1, part.span.stop - part.span.start
    values, deviations, shares = (a.reshape(shape) for a in (as_real(array), deviations, shares))
    seen = ~np.isnan(values)
    if not np.all(deviations[seen] > 0):
        least = deviations[seen].min()
        raise ValueError(
            f"{part.called('sigma')} must be positive, but its least value is {least:g}."
        )
    if not np.all((shares[seen] >= 0) & np.isfinite(shares[seen])):
        raise ValueError(f"{part.called('weights')} must be finite and not negative.")
    used = seen & (shares > 0)
    counts = used.sum(axis=1, keepdims=True)
    if not counts.size or not counts.all():
        whose = f" of specimen {np.argmin(counts)}" if batched and counts.size else ""
        where = "" if part.name is None else f" in {part.name!r}"
        raise ValueError(
            f"There is nothing to fit{where}: every observation{whose} is missing or has no weight."
        )
    if sigma is not None:  # only the weights' ratios count, or they would rescale sigma
        shares = shares * counts / shares.sum(axis=1, keepdims=True, where=used)
    with np.errstate(all="ignore"):  # where nothing was observed, anything may have been given
        factors = np.where(used, np.sqrt(shares) / deviations, 0.0)
    nominal = np.sqrt(_filled(shares, part)) / _filled(deviations, part)
    return np.stack([values, factors, np.where(used, factors, nominal)])


def _filled(given: np.ndarray, part: Part) -> np.ndarray:
    """Where there is no positive number, the mean of the sensor's; or else of all sensors'."""
    table = given.reshape(len(given), part.times, -1)
    is_valid = (table > 0) & np.isfinite(table)
    if is_valid.all():
        return given
    sums, counts = (
        each.sum(axis=1, keepdims=True) for each in (np.where(is_valid, table, 0), is_valid)
    )
    overall = sums.sum(axis=2, keepdims=True) / np.maximum(counts.sum(axis=2, keepdims=True), 1)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), overall)
    return np.where(is_valid, table, np.where(means > 0, means, 1.0)).reshape(given.shape)


def _broadcast(given: Any, name: str, array: np.ndarray, part: Part) -> np.ndarray:
    """Beside each real number in `array`. A real value serves both parts of a complex one."""
    given = 1.0 if given is None else given
    numbers = _numbers(given, name) if part.is_complex else np.array(real(given, name, None), float)
    try:
        numbers = np.broadcast_to(numbers, array.shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {numbers.shape}, which does not broadcast to {array.shape}, "
            f"that of {part.called('observed')}."
        ) from None
    is_shared = part.is_complex and numbers.dtype.kind != "c"
    return np.stack([numbers, numbers], axis=-1) if is_shared else as_real(numbers)


def _idle_weights(shares: Mapping[Any, Any], layout: Layout) -> list[str]:
    given = [1.0 if shares.get(part.name) is None else shares[part.name] for part in layout.parts]
    if any(np.ndim(share) for share in given) or len(set(map(complex, given))) == 1:
        return []
    return [
        "One weight for a whole record has no effect, since each record is weighed by its own "
        "noise. To trust a record less, give it a larger sigma."
    ]


def _known(specimens: object, count: int) -> dict[str, np.ndarray]:
    if not isinstance(specimens, Mapping):
        raise TypeError("specimens must be a dict of further arguments of the model, or {}.")
    known = {name: np.asarray(real(value, name, None)) for name, value in specimens.items()}
    for name, array in known.items():
        if array.shape[:1] != (count,):
            raise ValueError(f"specimens[{name!r}] needs a value for each of {count} specimens.")
    return known
