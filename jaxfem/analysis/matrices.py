"""A look inside a solve: its matrices, and the longest step that they allow."""

from __future__ import annotations

from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.assembly.building import build_system
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.interfaces import what_parts
from jaxfem.assembly.sampler import Sampler
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.discretisation.data import caution_about_mesh
from jaxfem.discretisation.discretise import make_grid
from jaxfem.discretisation.memory import solve_bytes
from jaxfem.discretisation.options import Space, Time, space_options, time_options
from jaxfem.discretisation.suitability import require_suitable
from jaxfem.discretisation.timing import check_weight, make_time_grid
from jaxfem.linalg.factors import SOLVERS
from jaxfem.linalg.matrix import Matrix
from jaxfem.problem.fields import Numbers, lift_functions, tables_over
from jaxfem.problem.wave import Line, Wave
from jaxfem.stepping.stability import largest_eigenvalue
from jaxfem.tracing.arguments import real, require_choice
from jaxfem.tracing.cautions import warn_of
from jaxfem.tracing.checks import Checks, Report, enforce
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.printing import listing
from jaxfem.tracing.pytree import pytree

T = TypeVar("T")
_SAMPLES_IN_TIME = 256
_SPACE_OPTIONS = ("cells", "mesh", "degree", "quadrature", "mass")


@pytree
class Banded:
    """A sparse matrix. `todense()` or `numpy.asarray` gives the whole array."""

    _matrix: Matrix
    _used: Array  # the nodes that count: the inner ones of a contact cell mean nothing

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._used), len(self._used)

    def todense(self) -> Array:
        # Two arrays of doubles: over all nodes, and over those used.
        require_memory(16.0 * self.shape[0] ** 2, "This dense matrix", "Use fewer cells")
        return self._matrix.todense()[jnp.ix_(self._used, self._used)]

    def __matmul__(self, vector: ArrayLike) -> Array:
        whole = jnp.zeros_like(self._matrix.sums).at[self._used].set(real(vector, "The vector", 1))
        return (self._matrix @ whole)[self._used]

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.todense(), dtype)

    def __jax_array__(self) -> Array:
        return self.todense()

    def __repr__(self) -> str:
        shape = getattr(self._used, "shape", ())
        size = "×".join(map(str, (*shape, *shape[-1:])))
        return f"<{size} banded matrix; todense() gives its entries>"


class Assembled(NamedTuple):
    mass: Banded
    stiffness: Banded
    load: Array

    def __repr__(self) -> str:
        return listing("Assembled", self._asdict())


class Checked(NamedTuple, Generic[T]):
    """What a compiled call gives: its value, its first error and its first cause for a warning."""

    value: T
    report: Report
    caution: Report

    def unwrap(self) -> T:
        value = enforce(self.report, self.value)
        return warn_of(self.caution, value, may_call_back=True, stacklevel=3)


class Snapshot(NamedTuple):
    """A discrete problem at one time."""

    grid: Grid
    system: System
    instant: Instant


def assemble(problem: Line, *, t: ArrayLike | None = None, **options: Any) -> Assembled:
    """The mass M, stiffness A and load b of M u′ + A u = b, at `t` (default: the start).

    They are over all nodes, in the order of `Solution.x`, with the weight x^m. Reaction and
    Robin terms are included, and Dirichlet rows are not yet imposed. `options` are those of
    `solve` that concern space: `cells` or `mesh`, `degree`, `quadrature` and `mass`.

    >>> mass, stiffness, load = fem.assemble(fem.Heat((0, 1), source=4.0), cells=2)
    >>> print(stiffness.todense()[1].round(9), load.round(9))
    [-2.  4. -2.] [1. 2. 1.]
    """
    space = checked_space(problem, options, "assemble")
    when = problem.t_start if t is None else real(t, "t")
    return _assemble(lift_functions(problem), space, when).unwrap()


def stability_limit(
    problem: Line,
    theta: ArrayLike | None = None,
    *,
    beta: ArrayLike | None = None,
    steps: int | Numbers | None = None,
    solver: str = "auto",
    **options: Any,
) -> Array:
    """The longest stable step of the θ-scheme: 2/((1 − 2θ) λ_max), or infinity for θ ≥ ½.

    For a `Wave`, give `beta`: the limit is 2/√((1 − 4β) λ_max), or infinity for β ≥ ¼.
    `options` are as for `assemble`. Where the matrices change in time, the limit is the
    least over the levels of `steps` (256 equal ones by default) and the points of tables.

    >>> rod = fem.Heat((0, 1))
    >>> print(f"{fem.stability_limit(rod, 0.0, cells=10, mass='lumped'):.4f}")
    0.0050
    """
    require_choice("solver", solver, SOLVERS)
    space = checked_space(problem, options, "stability_limit")
    require_suitable(problem, {"steps": steps})
    time = time_options(problem, _SAMPLES_IN_TIME if steps is None else steps)
    is_wave = isinstance(problem, Wave)
    name, weight, other = ("beta", beta, theta) if is_wave else ("theta", theta, beta)
    if weight is None or other is not None:
        raise TypeError(f"The limit for this problem needs {name}=..., as in {name}=0, alone.")
    limit, report = _limit(lift_functions(problem), space, time, real(weight, name), solver)
    return enforce(report, limit)


def checked_space(problem: Line, options: dict[str, Any], caller: str) -> Space:
    for name in options:
        require_choice(f"An option of {caller}", name, _SPACE_OPTIONS)
    space = space_options(problem, **options)
    require_linear(problem, caller, symmetric=caller != "assemble")
    require_memory(solve_bytes(space, None, None), "This mesh", "Use fewer cells")
    return space


def require_linear(problem: Line, caller: str, *, symmetric: bool) -> None:
    if problem.is_nonlinear:
        raise ValueError(
            f"{caller} is for linear problems, and this one radiates or depends on u. Give it "
            "the coefficients of one temperature."
        )
    if problem._is_infinite:
        raise ValueError(f"{caller} does not support an unbounded body. Give it a finite length.")
    if (feature := what_parts(problem, at_start=False)) is not None:
        raise ValueError(f"{caller} does not support {feature}. Use solve or response.")
    if symmetric and problem.advects:
        raise ValueError(f"{caller} needs symmetric matrices, so it cannot take advection.")


def snapshot(problem: Line, space: Space, t: Array, checks: Checks) -> Snapshot:
    sampler = Sampler(make_grid(problem, space, checks), space.elements, t[None], checks)
    system = build_system(problem, sampler)
    instant = jax.tree.map(lambda array: array[0], sampler.instant(t[None]))
    return Snapshot(grid=sampler.grid, system=system, instant=instant)


def mesh_caution(problem: Line, space: Space, t: Array, *, with_load: bool) -> Report:
    """What the mesh misses of the fields in the matrices."""
    checks = Checks()
    sampler = Sampler(make_grid(problem, space, checks), space.elements, t[None], checks)
    unread = ("initial", "velocity", *([] if with_load else ["source"]))
    caution_about_mesh(problem, sampler, jnp.zeros(0, bool), unread=unread)
    return sampler.cautions.report()


def _matrices(_: str, system: System, instant: Instant) -> tuple[list[Matrix], Array]:
    return [system.mass(instant), system.stiffness(instant)], system.load(instant)


@stage(title="the assembly")
def _assemble(problem: Line, space: Space, t: Array) -> Checked[Assembled]:
    checks = Checks()
    at_t = snapshot(problem, space, t, checks)
    matrices, load = across_members(_matrices, "auto", at_t.system, at_t.instant)
    mass, stiffness = (Banded(matrix, at_t.grid.used) for matrix in matrices)
    assembled = Assembled(mass=mass, stiffness=stiffness, load=load[at_t.grid.used])
    caution = mesh_caution(problem, space, t, with_load=True)
    return Checked(value=assembled, report=checks.report(), caution=caution)


@stage("solver", title="the limit")
def _limit(
    problem: Line, space: Space, time: Time | None, weight: Array, solver: str
) -> tuple[Array, Report]:
    checks = Checks()
    check_weight(problem, weight, checks)
    times = problem.t_start[None]
    if time is not None:
        levels = make_time_grid(problem, time, checks).levels
        knots = [table.points for table in tables_over("t", problem)]
        times = jnp.concatenate([levels, *(jnp.clip(t, levels[0], levels[-1]) for t in knots)])
    sampler = Sampler(make_grid(problem, space, checks), space.elements, times, checks)
    system, instants = build_system(problem, sampler), sampler.instant(times)
    if not system.matrices_vary:
        instants = jax.tree.map(lambda array: array[:1], instants)
    order = 2 if isinstance(problem, Wave) else 1  # of the equation in t
    rate = (1 - 2 * order * weight) * across_members(largest_eigenvalue, solver, system, instants)
    limited = (2 * order * weight < 1) & (rate > 0)
    limit = 2 / jnp.where(limited, rate, 1.0) ** (1 / order)
    return jnp.where(limited, limit, jnp.inf), checks.report()
