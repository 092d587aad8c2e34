"""Meshes for an oscillation, whose cells grow from the skin depth at each surface and interface."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.estimate import margin
from jaxfem.adaptivity.refinement import Estimate, Resolution, refine
from jaxfem.assembly.sampler import by_layer
from jaxfem.discretisation.options import PaddedMesh, Space, space_options
from jaxfem.problem.fields import evaluate
from jaxfem.problem.layers import edges_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.solution.response import Response, read_amplitudes
from jaxfem.tracing.arguments import real
from jaxfem.tracing.arrays import GOLDEN, SOUND_DIGITS, epsilon, search, slack
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import changed

_GROWTH = 0.4  # of a cell's width over its depth plus the skin's, at which cubics err by 1e-4
_RADIANS_A_CELL = 2.0  # of a wave, to start with: on coarser meshes two solves may agree by chance
_CELLS_IF_TRACED = 48  # between two knots: that growth, for a skin of a ten-thousandth of the way
_MOST_SKINS = 1e8  # in the body, past which the finest cells would be taken for round-off
_PLACES = np.array([0.25, 0.5, 0.75])  # in a cell, at which two traced solves are compared

Solve = Callable[[Space], Response]


class Estimated(NamedTuple):
    space: Space
    response: Response  # on that, at every node
    errors: Any  # (frequencies,) in u
    share: Any  # the greatest of them, over the largest amplitude at its frequency


class _Stretches(NamedTuple):
    knots: Array  # the edges of the layers, the pins and the point sources, in order
    rates: Array  # |λ| between each two: one over the skin depth


def refined(
    solve: Solve, problem: Line, highest: Array, elements: dict[str, Any], rtol: float
) -> Estimated:
    """Until the error is within `rtol`. Nothing may be traced."""
    degree, mesh = elements["degree"], np.linspace(0, 1, 3)
    if meshing.has_sound_edges(problem):  # or else any mesh will say what is wrong
        mesh = _first_mesh(problem, highest, degree, rtol)
    solve_at = functools.partial(_round, solve, problem, elements, rtol)
    return refine(solve_at, Resolution(mesh), degree=degree, rtol=rtol).found


def graded(solve: Solve, problem: Line, highest: Array, elements: dict[str, Any]) -> Estimated:
    """On a fixed number of cells, which follow traced numbers."""
    meshes = _graded_meshes(problem, highest)
    space = space_options(problem, mesh=meshes[0], **elements)
    # As two members, so that the solve is traced and compiled once.
    both = jax.vmap(lambda mesh: solve(changed(space, mesh=mesh, padded=True)))(meshes)
    return Estimated(space, *_compared(both, meshes[0, ::2]))


@stage()
def _graded_meshes(problem: Line, highest: Array) -> Array:
    """Two rows: the halves of a mesh; and that mesh, padded."""
    knots, rates = _stretches(problem, highest)
    rates = rates[:, None] * (not isinstance(problem, Wave))
    shares = np.arange(2 * _CELLS_IF_TRACED) / (2 * _CELLS_IF_TRACED)
    fine = jnp.append(_crowded(jnp, shares, knots[:-1, None], knots[1:, None], rates), knots[-1])
    return jnp.stack([fine, jnp.pad(fine[::2], (0, len(fine) // 2), "edge")])


@stage(title="the error estimate")
def _compared(both: Response, mesh: Array) -> tuple[Response, Array, Array]:
    fine = jax.tree.map(lambda members: members[0], both)
    histories, mesh, u = jax.lax.stop_gradient((both._history, mesh, fine.u))
    x = mesh[:-1, None] + jnp.diff(mesh)[:, None] * _PLACES
    sharp, rough = jax.vmap(lambda one: read_amplitudes(one, x, "value", "right")[0])(histories)
    # Halving a smooth solution's cells gains twice this, and there is no finer mesh to go on to.
    errors = jnp.abs(rough - sharp).max(axis=(1, 2)) / 2**histories.grid.degree
    size = jnp.abs(u).max(axis=1)
    return fine, errors, jnp.max(errors / jnp.where(size > 0, size, 1.0))


class _Round(NamedTuple):
    found: Estimated
    estimate: Estimate | None = None


def _round(
    solve: Solve, problem: Line, elements: dict[str, Any], rtol: float, resolution: Resolution
) -> _Round:
    def space_on(mesh: np.ndarray) -> Space:
        nodes = np.pad(mesh, (0, meshing.padded_size(len(mesh) - 1) + 1 - len(mesh)), "edge")
        return space_options(problem, mesh=PaddedMesh(real(nodes, "mesh", 1)), **elements)

    mesh, degree = resolution.mesh, elements["degree"]
    space = space_on(meshing.split(mesh, 2))
    if not (fine := solve(space)).ok:
        return _Round(Estimated(space, fine, np.full(len(fine.u), np.nan), share=0.0))
    x = meshing.points_in(mesh)
    rough, sharp = (
        np.asarray(read_amplitudes(each._history, meshing.padded(x), "value", "right")[0])[
            :, : len(x)
        ]
        for each in (solve(space_on(mesh)), fine)
    )
    size = np.abs(sharp).max(axis=(1, 2))
    size = np.where(size > 0, size, 1.0)
    errors = margin(degree) * np.abs(rough - sharp).max(axis=(1, 2))
    estimate = Estimate(
        mesh=mesh,
        defects=(meshing.defects(sharp, degree) / size[:, None]).max(axis=0),
        space_error=float(np.max(errors / size)),
        time_error=0.0,
        allowed=rtol + epsilon() ** SOUND_DIGITS,
        work=0.0,
    )
    return _Round(Estimated(space, fine, errors, share=estimate.error), estimate)


def _first_mesh(problem: Line, highest: Array, degree: int, rtol: float) -> np.ndarray:
    mesh = meshing.mesh_for_data(problem, degree, rtol)
    knots, rates = map(np.asarray, _stretches(problem, highest))
    for a, b, rate in zip(knots[:-1], knots[1:], rates, strict=True):
        if isinstance(problem, Wave):
            count, rate = min(rate * (b - a) / _RADIANS_A_CELL, meshing.MOST_CELLS), 0.0
        else:
            count = 2 * np.log1p(rate * (b - a) / 2) / _GROWTH
        shares = np.linspace(0, 1, int(count) + 2)
        mesh = meshing.joined(mesh, _crowded(np, shares, a, b, rate))
    if np.max(rates) * np.ptp(knots) > _MOST_SKINS:
        raise ValueError(
            "At the highest frequency the skin is too thin beside the body for one mesh to hold "
            "both. Make the body unbounded, or give the low frequencies a call of their own."
        )
    if len(mesh) > meshing.MOST_CELLS:
        raise ValueError(
            f"The data and the highest frequency need over {meshing.MOST_CELLS} cells, which is "
            "the limit of error control. Give `cells`."
        )
    return mesh


def _crowded(xp: Any, shares: np.ndarray, start: Any, end: Any, rate: Any) -> Any:
    """Points whose spacing is in proportion to the skin depth plus the way to the nearer end."""
    growth = xp.log1p(rate * (end - start) / 2) + 1e-3  # never 0, and then all but even
    nearer = np.minimum(shares, 1 - shares)
    depths = (end - start) / 2 * xp.expm1(2 * growth * nearer) / xp.expm1(growth)
    return xp.where(shares <= 0.5, start + depths, end - depths)


@stage()
def _stretches(problem: Line, frequency: Array) -> _Stretches:
    knots = edges = edges_of(problem.domain)
    start, end = edges[0], edges[-1]
    for i, (x, _) in enumerate(problem.pinned + problem.point_sources, start=1):
        is_new = (jnp.abs(knots - x).min() > slack(start, end)) & (x > start) & (x < end)
        knots = jnp.append(knots, jnp.where(is_new, x, start + (i * GOLDEN % 1) * (end - start)))
    knots = jnp.sort(knots)
    x = knots[:-1] + jnp.diff(knots) * np.array([1e-6, 0.5, 1 - 1e-6])[:, None]
    layer = search(edges, x[1], "right") - 1

    def size_of(name: str) -> Array:
        own = [evaluate(field, x=x) for _, field in by_layer(problem, name)]
        return jnp.abs(jnp.select([layer == number for number in range(len(own))], own))

    k, c = map(size_of, list(problem.FIELDS)[:2])
    if isinstance(problem, Wave):
        drawn = frequency * (frequency * c + size_of("damping"))
    else:
        drawn = frequency * c + size_of("reaction")
    drawn, k = jnp.where(drawn > 0, drawn, 0.0), jnp.where(k > 0, k, jnp.inf)
    squares = jnp.nan_to_num(drawn / k + (size_of("advection") / k) ** 2, posinf=0.0).max(axis=0)
    rates = jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1.0)), 0.0)
    if problem._cut is not None:
        rates = rates.at[-1].max(1 / problem._cut.finest)
    return _Stretches(knots, rates)
