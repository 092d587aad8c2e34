"""The folders keep to the flow that docs/methods.md gives, inside functions and for types too."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "jaxfem"
CHAPTER = (ROOT / "docs/methods.md").read_text("utf-8").split("## The code")[1]
FLOW = re.findall(r"^\| `(\w+)` \|", CHAPTER, re.MULTILINE)
LONGEST_FILE = 300


def imported(source, folder):
    """The dotted name of all that a module of `folder` imports, wherever it does so."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = ["jaxfem", folder][: 3 - node.level] if node.level else []
            module = ".".join([*parents, *filter(None, [node.module])])
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and "import_" in ast.unparse(node.func):
            yield from re.findall(r"jaxfem[\w.]*", ast.unparse(node))


def folders_used(source, folder):
    """The package's own top, which imports every folder, counts as ""."""
    names = [name.split(".") for name in imported(source, folder)]
    return {"".join(name[1:2]) for name in names if name[0] == "jaxfem"} - {"__version__"}


def folders_used_by(folder):
    files = (PACKAGE / folder).rglob("*.py")
    return set().union(*(folders_used(path.read_text("utf-8"), folder) for path in files))


@pytest.mark.parametrize("folder", FLOW)
def test_imports_flow_one_way(folder):
    assert folders_used_by(folder) <= set(FLOW[: FLOW.index(folder) + 1])


def test_pictures_and_fits_know_no_solver():
    assert folders_used_by("plots") <= {"tracing", "plots"}
    assert folders_used_by("fitting") <= {"tracing", "linalg", "plots", "fitting"}


@pytest.mark.parametrize(
    "source",
    [
        "def plot():\n    from jaxfem.cli.main import main",
        "if TYPE_CHECKING:\n    import jaxfem.cli.main",
        "from jaxfem import cli",
        "from ..cli import main",
        "from .. import cli",
        "importlib.import_module('jaxfem.cli.main')",
    ],
)
def test_no_way_of_importing_is_overlooked(source):
    assert folders_used(source, "linalg") == {"cli"}


def test_the_docs_the_tests_and_the_wheel_have_every_folder():
    def packages(root):
        return {path.parent.name for path in root.glob("*/__init__.py")}

    shipped = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    assert sorted(FLOW) == sorted(packages(PACKAGE))
    assert packages(ROOT / "tests") - {"released"} == set(FLOW)
    assert {f"jaxfem.{folder}" for folder in FLOW} <= set(shipped["packages"])


def test_files_are_short():
    lengths = {path: len(path.read_text("utf-8").splitlines()) for path in PACKAGE.rglob("*.py")}
    assert [path for path, lines in lengths.items() if lines > LONGEST_FILE] == []


@pytest.mark.parametrize("folder", [f for f in FLOW[: FLOW.index("solving") + 1] if f != "plots"])
def test_the_core_loads_no_library_of_tables_or_pictures(folder):
    """But for the modules that `plot()` and `to_xarray()` load when they are called."""
    for path in (PACKAGE / folder).glob("*.py"):
        body = ast.parse(path.read_text("utf-8")).body
        top = [node for node in body if isinstance(node, ast.Import | ast.ImportFrom)]
        packages = {name.split(".")[0] for name in imported(ast.unparse(top), folder)}
        if path.stem not in ("datasets", "pictures"):
            assert not packages & {"pandas", "xarray", "matplotlib"}, path
