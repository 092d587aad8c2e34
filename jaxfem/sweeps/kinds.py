"""Tell the kinds of sweep apart: on a given mesh, on a chosen one, or of a model's own arrays."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxfem.adaptivity.pattern import MeshPattern
from jaxfem.problem.poisson import Poisson2D
from jaxfem.problem.wave import Line, Wave
from jaxfem.sweeps.arrays import ArrayMember
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.batches import Group, groups_of, traced
from jaxfem.sweeps.controlled import ControlledMember
from jaxfem.sweeps.gather import MESHES_DIFFER
from jaxfem.sweeps.member import MESH_OPTIONS, Member, refuse_for_arrays
from jaxfem.sweeps.patterns import as_pattern, described, knot_count
from jaxfem.sweeps.pilots import patterns_for
from jaxfem.sweeps.store import stored_meshes
from jaxfem.tracing.checks import marking


def option_axes(axes: Axes) -> list[str]:
    return [axis.name for axis in axes.all if not axis.to_model]


def sorted_out(
    axes: Axes, common: Member, solve_options: Mapping[str, Any], store: Path | None
) -> tuple[Member, list[Group]]:
    """What all members have in common, and each group of them."""
    given = [*(n for n, value in solve_options.items() if value is not None), *option_axes(axes)]
    if set(given).isdisjoint(MESH_OPTIONS):
        groups = groups_of(axes, common)
        examples = [_example(axes, groups[0])]
        if isinstance(examples[0], Mapping):
            refuse_for_arrays(given + ["measure"] * (common.measure is not None))
            common = _as(ArrayMember, common, keeps_u=False)
            return common, groups_of(axes, common)
        if isinstance(examples[0], Line):
            examples += [_example(axes, group) for group in groups[1:]]
            _require_controllable(examples, common, has_steps="steps" in given)
            patterns = _stored(store, examples) or patterns_for(axes, groups)
            return common, _controlled(groups, patterns)
    if any(axis.is_size for axis in axes.all) and isinstance(axes.problem(0), Poisson2D):
        axes.without_padding()
    if not common.keeps_u and common.measure is None:
        if isinstance(_example(axes, groups_of(axes, common)[0]), Mapping):
            refuse_for_arrays(given)
        raise ValueError(MESHES_DIFFER)
    return common, groups_of(axes, common)


def chosen_meshes(groups: Sequence[Group]) -> dict[str, np.ndarray]:
    """As a store keeps them."""
    return {
        f"{number}/{name}": np.asarray(value)
        for number, (template, _) in enumerate(groups)
        if isinstance(template, ControlledMember)
        for name, value in described(template.pattern).items()
    }


def _as(kind: type[Member], member: Member, **changes: Any) -> Member:
    return kind(**vars(member) | changes)


def _example(axes: Axes, group: Group) -> Any:
    """What the model returns, of which only the type and the structure may be read."""
    returned = []

    def pose(numbers: dict[str, Any]) -> None:
        with marking(True):  # as an `ArrayMember` will, which so finds its stages traced
            returned.append(group.template.posed(numbers, padded=False)[0])

    traced(pose, axes.numbers(group.members[0]))
    return returned[0]


def _require_controllable(problems: Sequence[Any], common: Member, *, has_steps: bool) -> None:
    for problem in problems:
        if not isinstance(problem, Line):
            raise TypeError("The model must return a Heat or a Wave for every member, or for none.")
        if has_steps or problem.t_end is None:
            continue
        if isinstance(problem, Wave):
            raise ValueError("A sweep cannot choose the steps of a Wave. Give `steps`.")
        if common.options["times"] is None:
            raise ValueError(
                "A sweep that chooses its mesh and its steps cannot keep every level, since no "
                "mesh resolves the first instants. List the `times` to keep, or give `steps`."
            )


def _stored(store: Path | None, problems: Sequence[Line]) -> list[MeshPattern]:
    """None, unless they suit these problems. The store itself refuses another study's."""
    arrays, patterns = {} if store is None else stored_meshes(store), []
    for number, problem in enumerate(problems):
        start = f"{number}/"
        entries = {n.removeprefix(start): a for n, a in arrays.items() if n.startswith(start)}
        if len(entries.get("knots", ())) != knot_count(problem):
            return []
        patterns.append(as_pattern(entries))
    return patterns


def _controlled(groups: Sequence[Group], patterns: Sequence[MeshPattern]) -> list[Group]:
    common, first = groups[0].template, patterns[0]
    keeps_u = common.options.get("probes") is not None or all(
        each.elements.degree == first.elements.degree and np.array_equal(each.nodes, first.nodes)
        for each in patterns
    )
    if not keeps_u and common.measure is None:
        raise ValueError(MESHES_DIFFER)
    return [
        Group(_as(ControlledMember, template, keeps_u=keeps_u, pattern=pattern), members)
        for (template, members), pattern in zip(groups, patterns, strict=True)
    ]
