"""Meshes that follow a problem's data, and then its solution."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.adaptivity.breakpoints import landmarks_of
from jaxfem.discretisation.data import sections_along_x
from jaxfem.discretisation.sections import Section
from jaxfem.problem.fields import Laminate, Table, fields_in
from jaxfem.problem.layers import Layer, Layers
from jaxfem.problem.wave import Line
from jaxfem.tracing.arguments import real
from jaxfem.tracing.arrays import NEGLIGIBLE, SOUND_DIGITS, epsilon
from jaxfem.tracing.compiling import stage

MOST_CELLS = 8192  # before they are halved
_FIRST_CELLS = 16
_FIRST_CELLS_IN_A_FLOW = 256  # upwinding could wipe out a profile on two coarser meshes alike
FEWEST_PADDED, _PADDED_GROWTH = 256, 4  # few sizes, since each is compiled for
_HAIR = 1e-3  # of a cell: enough to be clear of a jump at a node
PLACES = np.linspace(_HAIR, 1 - _HAIR, 9)  # in each cell, at which solutions are compared
_SAMPLES = 13  # of a field in each cell: well over the 8 terms of the highest polynomial
_JUST_INSIDE = 1e-6  # of a cell: a field may not be defined at its very end
_NODAL_WEIGHT = 5  # on a start's misfit: nodal values miss heat, where Gauss's rule would not
_PARTS = 3  # of a cell that misfits; odd, so that the mesh differs from its own halves
_THINNEST, _THINNEST_ULPS = 2e-10, 64  # of |x|: a cell that can still be split and told apart


def edges_of(problem: Line) -> np.ndarray:
    domain = problem.domain
    if not isinstance(domain, Layers):
        return np.array(domain)
    thicknesses = [part.thickness for part in domain.parts if isinstance(part, Layer)]
    return np.asarray(domain.start) + np.cumsum([0, *thicknesses])


def has_sound_edges(problem: Line) -> bool:
    edges = edges_of(problem)
    return bool(np.isfinite(edges).all() and np.all(np.diff(edges) > 0))


def breaks_of(problem: Line, most: int) -> np.ndarray:
    """Where tables and laminates are not smooth. Past `most` periods, not all are listed."""
    edges, found = edges_of(problem), [np.zeros(0)]
    for field in fields_in(problem):
        if isinstance(field, Table) and field.over == "x":
            found.append(np.asarray(field.points))
        elif isinstance(field, Laminate) and field.period > 0:
            first, last = np.floor(edges[[0, -1]] / np.asarray(field.period))
            periods = first + np.arange(min(last - first, most) + 1)
            fractions = np.asarray(field.fractions)
            starts = np.cumsum(np.append(0, fractions[:-1])) / fractions.sum()
            found.append(np.asarray(field.period) * np.add.outer(periods, starts).ravel())
    return np.concatenate(found)


def mesh_for_data(
    problem: Line, degree: int, rtol: float, watched: Iterable[ArrayLike] = ()
) -> np.ndarray:
    """With a node on each `watched` point too."""
    return _fitted_to_data(joined(_first_mesh(problem, rtol), watched), problem, degree, rtol)


def _first_mesh(problem: Line, rtol: float) -> np.ndarray:
    """With a node wherever the data say that the solution has a kink or a narrow feature."""
    edges = edges_of(problem)
    sources = [x for x, _ in problem.point_sources]
    mesh = joined(edges, [x for x, _ in problem.pinned])
    mesh = joined(mesh, [*sources, *breaks_of(problem, MOST_CELLS)])
    found = [
        landmarks_of((section,), span, real(rtol, "rtol"), limit=2 * MOST_CELLS)[0]
        for section, span in sections_along_x(problem)
    ]
    places = np.concatenate([np.zeros(0), *(f.places for f in found if f is not None)])
    is_jump = np.concatenate([np.zeros(0, bool), *(f.beyond > f.places for f in found if f)])
    mesh = joined(mesh, places[is_jump])
    flows = problem.advects and problem.t_end is not None
    cells = _FIRST_CELLS_IN_A_FLOW if flows else _FIRST_CELLS
    if problem._cut is not None:  # cells that double in width from the surface inward
        finest, depth = float(problem._cut.finest), edges[-1] - edges[-2]
        mesh = joined(mesh, edges[-2] + depth / 2 ** np.arange(1, np.log2(depth / finest)))
    mesh = split(mesh, np.ceil(np.diff(mesh) / np.ptp(edges) * cells - NEGLIGIBLE))
    return joined(mesh, _crowded(places[~is_jump], mesh))


def _crowded(inflections: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """Those that have another within a cell's width. The others bound arcs that the mesh sees."""
    places = np.unique(inflections[inflections < mesh[-1]])
    gaps = np.diff(places, prepend=-np.inf, append=np.inf)
    return places[np.minimum(gaps[:-1], gaps[1:]) < np.diff(mesh).max()]


def joined(mesh: np.ndarray, points: Iterable[ArrayLike] | np.ndarray) -> np.ndarray:
    """With nodes at the points inside, but for those that differ from a node by round-off."""
    wanted = np.unique(np.asarray(points, float))
    near = NEGLIGIBLE * np.ptp(mesh) + 4 * epsilon() * np.abs(mesh).max()
    after = np.searchsorted(mesh, wanted).clip(1, len(mesh) - 1)
    apart = np.minimum(wanted - mesh[after - 1], mesh[after] - wanted) > near
    wanted = wanted[apart & (wanted > mesh[0]) & (wanted < mesh[-1])]
    return np.union1d(mesh, wanted[np.diff(wanted, prepend=-np.inf) > near])


def _fitted_to_data(mesh: np.ndarray, problem: Line, degree: int, rtol: float) -> np.ndarray:
    """Split cells until the nodes hold the initial heat, and the Gauss points see each function.

    Otherwise a mesh and its halves could miss the same thing, and agree.
    """
    for section, (start, end) in sections_along_x(problem):
        is_nodal = section.name.startswith(("initial", "velocity", "The initial"))
        # A jump at a node spoils nodal values, but not Gauss's rule, which is also more accurate.
        reach, order = (_HAIR, degree) if is_nodal else (-_JUST_INSIDE, 2 * degree + 1)
        while len(mesh) < MOST_CELLS:
            x = points_in(mesh, np.linspace(-reach, 1 + reach, _SAMPLES))
            x = np.where((x[:, :1] < mesh[0]) | (x[:, -1:] > mesh[-1]), _inward(x, mesh), x)
            values = np.asarray(_sampled(section, padded(x)))[:, : len(x)]
            middle = x[:, _SAMPLES // 2]
            share = np.diff(mesh) / np.ptp(mesh) * (middle > start) * (middle < end)
            values = np.where(np.isfinite(values) & (share[:, None] > 0), values, 0.0)
            noise = epsilon() ** SOUND_DIGITS * np.abs(values).max(axis=(1, 2))
            allowed = rtol * _variation(values, share) + noise
            misfit = (_NODAL_WEIGHT if is_nodal else 1) * share * defects(values, order)
            finer = split(mesh, np.where((misfit > allowed[:, None]).any(axis=0), _PARTS, 1))
            if len(finer) == len(mesh):
                break
            mesh = finer
    return mesh


@stage()
def _sampled(section: Section, x: np.ndarray) -> Array:
    return section.sample(jnp.ravel(x)).values.T.reshape(-1, *x.shape)


def _inward(x: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """The same rows of even samples, drawn in to lie inside the domain."""
    margin = _JUST_INSIDE * np.diff(mesh)
    first, last = np.maximum(x[:, 0], mesh[0] + margin), np.minimum(x[:, -1], mesh[-1] - margin)
    return np.linspace(first, last, x.shape[1], axis=1)


def _variation(values: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The mean of |f − mean f|, for each f on the first axis."""
    mean = values.mean(axis=2) @ share / share.sum()
    return np.abs(values - mean[:, None, None]).mean(axis=2) @ share


def points_in(mesh: np.ndarray, places: np.ndarray = PLACES) -> np.ndarray:
    return mesh[:-1, None] + np.diff(mesh)[:, None] * places


def defects(samples: np.ndarray, degree: int) -> np.ndarray:
    """How far each row of evenly spaced samples is from a polynomial."""
    powers = np.vander(np.linspace(-1, 1, samples.shape[-1]), degree + 1)
    return np.abs(samples - samples @ (powers @ np.linalg.pinv(powers))).max(axis=-1)


def has_room(mesh: np.ndarray) -> np.ndarray:
    return np.diff(mesh) > max(_THINNEST, _THINNEST_ULPS * epsilon()) * np.abs(mesh).max()


def split(mesh: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
    """Each cell in so many equal `parts`, unless it is all but lost in round-off."""
    ends = np.cumsum([0, *np.where(has_room(mesh), np.maximum(parts, 1), 1).astype(int)])
    return np.interp(np.arange(ends[-1] + 1), ends, mesh)


def padded(rows: np.ndarray, least: int = FEWEST_PADDED) -> np.ndarray:
    """`rows`, repeated from the first on to fill a `padded_size`."""
    return np.resize(rows, (padded_size(len(rows), least), *rows.shape[1:]))


def padded_size(count: int, least: int = FEWEST_PADDED) -> int:
    return least if count <= least else padded_size(count, _PADDED_GROWTH * least)
