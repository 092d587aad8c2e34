"""Which option of `solve` suits which problem."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxfem.discretisation.options import Final
from jaxfem.problem.poisson import Poisson2D
from jaxfem.problem.wave import Line, Wave


class _Case(NamedTuple):
    is_rectangle: bool
    is_wave: bool
    is_steady: bool
    has_mesh: bool
    has_steps: bool
    repeats: bool


class _Refusal(NamedTuple):
    options: str
    applies: Callable[[_Case], bool]
    message: str


def _meaningless_for(kind: str) -> str:
    return f"`{{name}}` has no meaning for {kind}. Leave it out."


_OTHER_WEIGHT = "`theta` is for Heat and `beta` for a Wave. Give the other, or neither."
_REFUSALS = [  # the first that applies is told
    _Refusal(
        "steps theta beta rtol reduce max_steps until times degree like",
        lambda case: case.is_rectangle,
        _meaningless_for("a Poisson2D"),
    ),
    _Refusal(
        "omega tolerance max_iterations",
        lambda case: not case.is_rectangle,
        _meaningless_for("a problem on a line"),
    ),
    _Refusal(
        "until reduce",
        lambda case: case.repeats,
        '`{name}` is not supported with initial="periodic". Leave it out.',
    ),
    _Refusal(
        "max_steps until",
        lambda case: case.is_wave or case.is_steady or case.has_steps,
        _meaningless_for("a Wave, a steady problem or given `steps`"),
    ),
    _Refusal(
        "rtol",
        lambda case: case.has_mesh and (case.is_steady or case.has_steps),
        _meaningless_for("a solve that has no mesh or steps left to choose"),
    ),
    _Refusal(
        "reduce",
        lambda case: not (case.has_mesh and case.has_steps),
        _meaningless_for("a solve without both a mesh and `steps`"),
    ),
    _Refusal(
        "theta beta",
        lambda case: not (case.is_steady or case.has_steps),
        _meaningless_for("a solve without `steps`"),
    ),
    _Refusal("theta", lambda case: case.is_wave, _OTHER_WEIGHT),
    _Refusal("beta", lambda case: not case.is_wave, _OTHER_WEIGHT),
    _Refusal(
        "steps theta times",
        lambda case: case.is_steady,
        "`{name}` was given, but the problem is steady. Leave it out, or give the problem initial "
        "and t_end.",
    ),
]


def require_suitable(problem: Line | Poisson2D, options: Mapping[str, Any]) -> None:
    """`options` go by the names that `solve` gives them, and are None if left out."""
    given = {name for name, value in options.items() if value is not None and value is not Final}
    if isinstance(problem, Poisson2D) and options.get("degree") == 1:  # as its elements are
        given.remove("degree")
    case = _Case(
        is_rectangle=isinstance(problem, Poisson2D),
        is_wave=isinstance(problem, Wave),
        is_steady=isinstance(problem, Poisson2D) or problem.t_end is None,
        has_mesh=bool(given & {"cells", "mesh", "like"}),
        has_steps="steps" in given,
        repeats=bool(getattr(problem, "repeats", False)),
    )
    for refusal in _REFUSALS:
        for name in refusal.options.split():
            if name in given and refusal.applies(case):
                raise ValueError(refusal.message.format(name=name))
