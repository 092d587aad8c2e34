"""The interface of the first release, as c9b0dee/interface.toml lists it. It may only grow."""

import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jax
import pytest

import jaxfem as fem
from jaxfem.cli.main import main
from tests.problems import close
from tests.released.cases import PINNED, TABLES, heated_slab, instances, with_keys

ROOT = Path(__file__).parents[2]
RELEASED = tomllib.loads((PINNED / "interface.toml").read_text("utf-8"))
# The one departure. Left out, atol is still 1e-7, unless a component is so small that this
# would turn its error control off: see docs/from-matlab.md.
DEPARTURES = {"pdepe": ["atol defaults to None"]}
ROD = """
[problem]
type = "Heat"
domain = [0, 1]
left = { type = "Dirichlet", value = 0 }
right = { type = "Dirichlet", value = 1 }
[solve]
cells = 4
"""


def parameters(text):
    return inspect.signature(eval(f"(lambda {text.strip()[1:-1]}: None)")).parameters


def breaches(released, current):
    """The ways in which a call that suits the `released` parameters could go wrong."""
    faults = []
    for place, (name, old) in enumerate(released.items()):
        if (new := current.get(name)) is None:
            faults.append(f"{name} is gone")
        elif new.kind != old.kind:
            faults.append(f"{name} is {new.kind.description}")
        elif old.default is not old.empty and repr(new.default) != repr(old.default):
            faults.append(f"{name} defaults to {new.default!r}")
        elif old.kind <= old.VAR_POSITIONAL and list(current).index(name) != place:
            faults.append(f"{name} has moved")
    if [n for n in current if n in released] != [n for n in released if n in current]:
        faults.append("the order has changed")
    for name, new in current.items():
        is_optional = new.default is not new.empty or new.kind in (
            new.VAR_POSITIONAL,
            new.VAR_KEYWORD,
        )
        if name not in released and not is_optional:
            faults.append(f"{name} is required")
    return faults


@pytest.mark.parametrize(
    ("current", "is_compatible"),
    [
        ("(a, b=1, *, c=2, d=3)", True),
        ("(a=0, b=1, e=4, *, c=2, f=5, d=3, **more)", True),
        ("(a, b=1, *, c=2)", False),
        ("(z, b=1, *, c=2, d=3)", False),
        ("(a, e=4, b=1, *, c=2, d=3)", False),
        ("(a, b=1, *, d=3, c=2)", False),
        ("(a, *, b=1, c=2, d=3)", False),
        ("(a, b=1, *, c=2, d=4)", False),
        ("(a, b, *, c=2, d=3)", False),
        ("(a, b=1, *, c=2, d=3, e)", False),
    ],
)
def test_only_additions_pass(current, is_compatible):
    faults = breaches(parameters("(a, b=1, *, c=2, d=3)"), parameters(current))
    assert (not faults) == is_compatible


@pytest.fixture(scope="module")
def objects():
    return instances()


def test_names():
    names = RELEASED["names"]["jaxfem"]
    assert [name for name in names if name not in fem.__all__ or not hasattr(fem, name)] == []


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_signatures(name):
    current = inspect.signature(getattr(fem, name)).parameters
    assert breaches(parameters(RELEASED["signatures"][name]), current) == DEPARTURES.get(name, [])


@pytest.mark.parametrize("owner", RELEASED["attributes"])
def test_attributes(objects, owner):
    """They are not read, since some suit only a wave, or only heat."""
    instance = objects[owner]
    for name in RELEASED["attributes"][owner]:
        assert name in dir(instance)
        assert not inspect.isfunction(getattr(type(instance), name, None)), f"{name} is a method"
    assert owner not in fem.__all__ or isinstance(instance, getattr(fem, owner))


@pytest.mark.parametrize("owner", RELEASED["methods"])
def test_methods(objects, owner):
    for method in RELEASED["methods"][owner]:
        name, rest = method.split("(", 1)
        current = inspect.signature(getattr(objects[owner], name)).parameters
        assert breaches(parameters(f"({rest}"), current) == [], name


@pytest.mark.parametrize("owner", RELEASED["tuples"])
def test_results_unpack_in_order(objects, owner):
    for part, name in zip(objects[owner], RELEASED["tuples"][owner], strict=True):
        assert part is getattr(objects[owner], name)


def test_modes_unpack_in_order(objects):
    modes = objects["modes()"]
    rates, shapes = modes
    close(rates, modes.rates)
    close(shapes, modes.shapes)


def test_status_numbers():
    assert {name: int(fem.Status[name]) for name in RELEASED["status"]} == RELEASED["status"]


@pytest.fixture
def refusal(tmp_path, capsys):
    """What the command says of a problem file that it refuses."""
    shutil.copy(PINNED / "logger.csv", tmp_path)

    def run(text):
        (tmp_path / "file.toml").write_text(text)
        assert main(["run", str(tmp_path / "file.toml"), "--out", str(tmp_path / "out")]) == 1
        return capsys.readouterr().err

    return run


@pytest.mark.parametrize("kind", RELEASED["keys"])
def test_problem_file_keys(refusal, kind):
    """The first unknown key is named, before anything is solved. So all before it are known."""
    message = refusal(with_keys(kind, [*RELEASED["keys"][kind], "unknown", "also_unknown"]))
    assert f"Unknown key '{TABLES[kind][1]}.unknown'".replace("'.", "'") in message


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_and_flags(capsys, command):
    with pytest.raises(SystemExit) as stop:
        main([*command.split()[1:], "--help"])
    listed = re.findall(r"(?:^  |, )(--?[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert stop.value.code == 0 and set(RELEASED["flags"][command]) <= set(listed)


def test_examples(tmp_path):
    for name in RELEASED["names"]["examples"]:
        assert main(["example", name, "--out", str(tmp_path)]) == 0


def test_entry_point():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["scripts"]["jaxfem"] == "jaxfem.cli.main:main"
    assert breaches(parameters("(arguments=None)"), inspect.signature(main).parameters) == []


def test_the_variable_that_limits_memory(monkeypatch):
    monkeypatch.setenv("JAXFEM_MEMORY_GB", "1e-6")
    with pytest.raises(ValueError, match="JAXFEM_MEMORY_GB"):
        fem.solve(heated_slab(1.0), cells=1000)


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "LOCALAPPDATA"])
def test_the_variables_that_place_the_cache(own_cache, monkeypatch, tmp_path, variable):
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setenv(variable, str(tmp_path / "placed"))
    (tmp_path / "rod.toml").write_text(ROD)
    jax.clear_caches()
    assert main(["run", str(tmp_path / "rod.toml"), "--out", str(tmp_path / "out")]) == 0
    assert list((tmp_path / "placed" / "jaxfem").iterdir())


SETTINGS = """
import sys, jax
from jaxfem.cli.main import main
assert main(["run", sys.argv[1]]) == 0
print(jax.config.values["jax_enable_x64"])
"""


@pytest.mark.parametrize(
    ("variables", "is_double", "cached_in"),
    [
        ({"JAX_ENABLE_X64": "0", "JAX_ENABLE_COMPILATION_CACHE": "false"}, False, set()),
        ({"JAX_COMPILATION_CACHE_DIR": "chosen"}, True, {"chosen"}),
    ],
)
@pytest.mark.heavy
def test_the_variables_of_jax_are_obeyed(tmp_path, variables, is_double, cached_in):
    """JAX reads them as it is imported, so each case needs a process."""
    (tmp_path / "rod.toml").write_text(ROD)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("JAX")}
    ours = {"PYTHONPATH": str(Path(fem.__file__).parents[1]), "XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-c", SETTINGS, "rod.toml"]
    printed = subprocess.check_output(
        command, env=inherited | ours | variables, cwd=tmp_path, text=True
    )
    assert printed.split()[-1] == str(is_double)
    assert {path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*-cache")} == cached_in
