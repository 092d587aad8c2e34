"""What a user described, as named arrays that any release can make again.

Stores hold these for good, so the names, the members and the sample points are part of
the store's format. They follow the public arguments, and omit whatever has its default:
a release that adds an argument then leaves old fingerprints as they were.
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxfem.adaptivity.pattern import MeshPattern
from jaxfem.discretisation.options import Final
from jaxfem.problem.fields import Function
from jaxfem.problem.layers import Layer, Layers
from jaxfem.problem.poisson import Poisson2D
from jaxfem.solving.solve import solve
from jaxfem.sweeps.arrays import ArrayMember
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.member import Member, Outcome
from jaxfem.sweeps.patterns import described

Fingerprint = dict[str, np.ndarray]
Points = dict[str, np.ndarray]

_MEMBERS = 8  # whose problems are recorded
_SAMPLES = 128  # of each function
# Irrational strides fill an interval evenly, and never land on a jump at a round number.
_STRIDES = {"x": np.sqrt(2), "y": np.sqrt(3), "t": np.sqrt(7), "u": np.sqrt(11)}
_GOLDEN = (np.sqrt(5) - 1) / 2
_ROUND_OFF = 32  # in eps, for numbers and tables
_DIGITS_OF_SAMPLES = 0.7  # the share that must agree: a formula magnifies round-off


def fingerprint(axes: Axes, common: Member, example: Outcome) -> Fingerprint:
    study = {
        "precision": jnp.result_type(float).name,
        "dims": np.array(axes.dims),
        "axes": {axis.name: axis.labels for axis in axes.all},
        "options": _without_defaults(common.options, solve),
        "sensitivities": dict.fromkeys(common.sensitivities, True),
        "results": {name: np.array(each.shape, int) for name, each in example.results.items()},
    }
    entries = [entry for name, value in study.items() for entry in _entries(name, value, {})]
    for member in () if isinstance(common, ArrayMember) else spread(axes.count, _MEMBERS):
        problem = axes.problem(member)
        entries += _entries(f"members/{member}", problem, _sample_points(problem))
    return dict(entries)


def spread(count: int, limit: int) -> np.ndarray:
    """Some of `range(count)`: the ends, and others that follow no row or column of a grid."""
    if count <= limit:
        return np.arange(count)
    return np.unique([count - 1, *(np.arange(limit - 1) * _GOLDEN % 1 * count).astype(int)])


def first_difference(stored: Fingerprint, given: Fingerprint) -> str | None:
    """The name of an entry that differs by more than round-off."""
    for name in {**given, **stored}:
        if name not in stored or name not in given or not _agree(name, stored[name], given[name]):
            return name
    return None


def _agree(name: str, stored: np.ndarray, given: np.ndarray) -> bool:
    if stored.shape != given.shape or not stored.dtype.kind == given.dtype.kind == "f":
        return np.array_equal(stored, given)
    eps = float(np.finfo(stored.dtype).eps)
    if not name.endswith("/samples"):
        return np.allclose(given, stored, rtol=_ROUND_OFF * eps, atol=0, equal_nan=True)
    # Near its zeros a formula keeps no digits at all.
    finite, rtol = np.abs(stored[np.isfinite(stored)]), eps**_DIGITS_OF_SAMPLES
    typical = np.median(finite) if finite.size else 0.0
    return np.allclose(given, stored, rtol=rtol, atol=rtol * typical, equal_nan=True)


def _entries(name: str, value: object, points: Points) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, Function):
        yield f"{name}/samples", np.asarray(value(**points))
    elif isinstance(value, MeshPattern):
        yield from _entries(name, described(value), points)
    elif dataclasses.is_dataclass(value):
        yield f"{name}/type", np.array(type(value).__name__)
        public = {key: part for key, part in vars(value).items() if not key.startswith("_")}
        yield from _entries(name, _without_defaults(public, type(value)), points)
    elif isinstance(value, Mapping):
        for key, part in value.items():
            yield from _entries(f"{name}/{key}", part, points)
    elif isinstance(value, tuple) and not name.startswith("options/"):
        yield from _entries(name, dict(enumerate(value)), points)
    elif value is not None:
        yield name, np.asarray("final" if value is Final else value)


def _without_defaults(arguments: Mapping[str, Any], owner: Callable[..., Any]) -> dict[str, Any]:
    defaults = {name: p.default for name, p in inspect.signature(owner).parameters.items()}

    def is_default(value: object, default: object) -> bool:
        is_plain = isinstance(value, str | int | float) or getattr(value, "ndim", None) == 0
        return is_plain and isinstance(default, str | int | float) and bool(value == default)

    return {k: value for k, value in arguments.items() if not is_default(value, defaults.get(k))}


def _sample_points(problem: Any) -> Points:
    shares = {v: np.arange(1, _SAMPLES + 1) * stride % 1 for v, stride in _STRIDES.items()}
    spans = {"x": problem.domain}
    if isinstance(problem, Poisson2D):
        spans = dict(zip("xy", problem.domain, strict=True))
    elif isinstance(layers := problem.domain, Layers):
        thickness = sum(part.thickness for part in layers.parts if isinstance(part, Layer))
        spans["x"] = layers.start, layers.start + thickness
    if getattr(problem, "t_end", None) is not None:
        spans["t"] = problem.t_start, problem.t_end
    points = {v: float(a) + (float(b) - float(a)) * shares[v] for v, (a, b) in spans.items()}
    if np.isinf(spans["x"][1]):  # it has no length to go by, so its points span twelve decades
        points["x"] = float(spans["x"][0]) + 10 ** (12 * shares["x"] - 8)
    # The range of u is not known, so its points crowd round 0 and thin out towards ±4000.
    return points | {"u": 4000 * (2 * shares["u"] - 1) ** 5}
