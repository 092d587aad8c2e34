"""Meshes that follow a problem's data, and then its solution. All of this runs in NumPy."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxfem.problem.fields import Laminate, Table, evaluate, fields_in
from jaxfem.problem.layers import Layer, Layers
from jaxfem.problem.wave import Line

MOST_CELLS = 8192  # before they are halved
_FIRST_CELLS = 16
_FIRST_CELLS_IN_A_FLOW = 256  # upwinding could wipe out a profile on two coarser meshes alike
_PLACES = np.linspace(1e-3, 1 - 1e-3, 9)  # in each cell, at which functions are compared


def precision() -> float:
    """Of the floats that the solver will round a mesh to."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def edges_of(problem: Line) -> np.ndarray:
    domain: Any = problem.domain
    if not isinstance(domain, Layers):
        return np.array(domain)
    thicknesses = [part.thickness for part in domain.parts if isinstance(part, Layer)]
    return np.asarray(domain.start) + np.cumsum([0, *thicknesses])


def breaks_of(problem: Line, most: int) -> np.ndarray:
    """Where tables and laminates are not smooth. Past `most` periods, not all are listed."""
    edges, found = edges_of(problem), [np.zeros(0)]
    for field in fields_in(problem):
        if isinstance(field, Table) and field.over == "x":
            found.append(np.asarray(field.points))
        elif isinstance(field, Laminate) and field.period > 0:
            first, last = np.floor(edges[[0, -1]] / np.asarray(field.period))
            periods = first + np.arange(min(last - first, most) + 1)
            starts = np.cumsum(np.append(0, np.asarray(field.fractions)[:-1])) / np.sum(
                field.fractions
            )
            found.append(np.asarray(field.period) * np.add.outer(periods, starts).ravel())
    return np.concatenate(found)


def first_mesh(problem: Line) -> np.ndarray:
    """With a node wherever the data say that the solution has a kink."""
    edges = edges_of(problem)
    sources = [x for x, _ in problem.point_sources]
    mesh = _joined(edges, [x for x, _ in problem.pinned])
    mesh = _joined(mesh, [*sources, *breaks_of(problem, MOST_CELLS)])
    cells = (
        _FIRST_CELLS_IN_A_FLOW if problem.advects and problem.t_end is not None else _FIRST_CELLS
    )
    return split(mesh, np.ceil(np.diff(mesh) / np.ptp(edges) * cells - 1e-9))


def _joined(mesh: np.ndarray, points: Any) -> np.ndarray:
    """With nodes at the points inside, but for those that differ from a node by round-off."""
    wanted = np.unique(np.asarray(points, float))
    near = 1e-9 * np.ptp(mesh) + 4 * precision() * np.abs(mesh).max()
    apart = np.abs(wanted[:, None] - mesh).min(axis=1) > near
    wanted = wanted[apart & (wanted > mesh[0]) & (wanted < mesh[-1])]
    return np.union1d(mesh, wanted[np.diff(wanted, prepend=-np.inf) > near])


def fitted_to_start(mesh: np.ndarray, problem: Line, degree: int, rtol: float) -> np.ndarray:
    """Split cells until the nodal values hold the initial heat, even at a jump."""
    fields = [getattr(problem, name, None) for name in ("initial", "velocity")]
    for field in (field for field in fields if field is not None):
        while len(mesh) < MOST_CELLS:
            x = points_in(mesh, np.linspace(-1e-3, 1 + 1e-3, len(_PLACES))).clip(mesh[0], mesh[-1])
            values = np.asarray(evaluate(field, x=np.resize(x, (padded_size(len(x)), x.shape[1]))))
            values, share = values[: len(x)], np.diff(mesh) / np.ptp(mesh)
            # Clipping moves the outermost samples, so those two cells are judged without them.
            misfit = defects(values, degree)
            misfit[[0, -1]] = defects(values[[0, -1], 1:-1], degree)
            allowed = rtol * np.ptp(values) + precision() ** 0.75 * np.abs(values).max()
            finer = split(mesh, np.where(10 * share * misfit > allowed, 3, 1))
            if len(finer) == len(mesh):
                break
            mesh = finer
    return mesh


def points_in(mesh: np.ndarray, places: np.ndarray = _PLACES) -> np.ndarray:
    return mesh[:-1, None] + np.diff(mesh)[:, None] * places


def defects(samples: np.ndarray, degree: int) -> np.ndarray:
    """How far each row of evenly spaced samples is from a polynomial."""
    powers = np.vander(np.linspace(-1, 1, samples.shape[-1]), degree + 1)
    return np.abs(samples - samples @ (powers @ np.linalg.pinv(powers))).max(axis=-1)


def has_room(mesh: np.ndarray) -> np.ndarray:
    return np.diff(mesh) > max(2e-10, 64 * precision()) * np.abs(mesh).max()


def split(mesh: np.ndarray, parts: Any) -> np.ndarray:
    """Each cell in so many equal `parts`, unless it is all but lost in round-off."""
    ends = np.cumsum([0, *np.where(has_room(mesh), np.maximum(parts, 1), 1).astype(int)])
    return np.interp(np.arange(ends[-1] + 1), ends, mesh)


def padded_size(count: int, least: int = 256) -> int:
    """Few sizes, since each is compiled for."""
    return least if count <= least else padded_size(count, 4 * least)
