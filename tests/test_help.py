"""`help` shows each signature as it was written, and no alias as the union that it stands for."""

import inspect
import re

import pytest

import jaxfem as fem
from jaxfem.analysis.convergence import Convergence
from jaxfem.analysis.galerkin import Expansion, Ritz
from jaxfem.analysis.matrices import Banded
from jaxfem.analysis.modes import Modes
from jaxfem.solution.balance import Balance
from jaxfem.solution.response import Response

RESULTS = {r.__name__: r for r in (Balance, Banded, Convergence, Expansion, Modes, Response, Ritz)}
EXPANDED = re.compile(r"\b(typing|numpy|jax|jaxfem|collections|pathlib)\.\w|Union\[|Optional\[")
LONGEST = 70  # characters in one annotation


def callables(name, thing):
    if not inspect.isclass(thing):
        yield name, thing
        return
    for key, method in inspect.getmembers(thing, inspect.isroutine):
        is_shown = not key.startswith("_") or key in ("__init__", "__call__", "__getitem__")
        if is_shown and (getattr(method, "__module__", None) or "").startswith("jaxfem"):
            yield f"{name}.{key}", method


@pytest.mark.parametrize("name", [*fem.__all__, *RESULTS])
def test_signatures_are_readable(name):
    for label, function in callables(name, RESULTS.get(name) or getattr(fem, name)):
        signature = inspect.signature(function)
        annotations = [each.annotation for each in signature.parameters.values()]
        for annotation in [*annotations, signature.return_annotation]:
            text = inspect.formatannotation(annotation)
            assert len(text) <= LONGEST and not EXPANDED.search(text), f"{label}: {text}"
