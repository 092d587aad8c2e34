"""The times at which profiles are drawn."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot

import jaxfem as fem
from jaxfem.cli.main import main
from jaxfem.solution import pictures
from jaxfem.solution.key_times import key_times
from tests.problems import COLD_ENDS, close

T, X = np.linspace(0, 1, 501), np.linspace(0, 1, 201)
SINE = np.sin(np.pi * X)


def chosen(field):
    return T[key_times(T, X, field(T[:, None]) + 0 * X, 6)]


def drawn_times(ax):
    return [float(line.get_label()) for line in ax.lines if line.get_linestyle() == "-"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("offset", [0.0, 300.0])
def test_a_quick_decay_is_drawn_while_it_lasts(offset):
    times = chosen(lambda t: offset + np.exp(-30 * t) * SINE)
    assert times[0] == 0 and times[-1] == 1 and times[-2] < 0.1
    assert len(times) == 6 and np.abs(np.diff(np.exp(-30 * times))).max() < 0.3


def test_even_change_is_drawn_at_even_times():
    close(chosen(lambda t: t * SINE), np.linspace(0, 1, 6), 1e-15)
    close(chosen(lambda t: np.exp(-(((X - t) / 0.02) ** 2))), np.linspace(0, 1, 6), 1e-15)


@pytest.mark.parametrize("cycles", [1, 5, 10, 25])
def test_a_period_is_drawn_at_its_extremes(cycles):
    phases = np.sin(2 * np.pi * cycles * chosen(lambda t: np.sin(2 * np.pi * cycles * t) * SINE))
    assert phases.min() < -0.9 and phases.max() > 0.9


def test_a_late_pulse_is_drawn():
    def height(t):
        return np.exp(-(((t - 0.9) / 0.01) ** 2))

    times = chosen(lambda t: height(t) * SINE)
    assert height(times).max() > 0.99 and np.abs(times[1:-1] - 0.9).max() < 0.02


def test_runs_that_rest_fail_or_overflow():
    close(chosen(lambda t: 0 * t), [0, 1])
    close(chosen(lambda t: np.where(t < 0.501, t, np.nan)), np.linspace(0, 0.5, 6), 1e-15)
    assert len(chosen(lambda t: np.nan * t)) == 6
    assert chosen(lambda t: 10 ** (300 * t))[1] > 0.99


def exact(x, t):
    return jnp.exp(-(jnp.pi**2) * t) * jnp.sin(jnp.pi * x)


@pytest.fixture(scope="module")
def bar():
    problem = fem.Heat((0, 1), initial=lambda x: exact(x, 0), t_end=2.0, **COLD_ENDS)
    return fem.solve(problem, cells=50, steps=2000)


def test_a_solution_draws_those_times_or_the_given_ones(bar):
    assert drawn_times(bar.plot())[-2] < 0.25
    times = [0.0, 0.01, 0.0255, 0.05, 0.1, 0.2, 0.3, 1.0]
    ax = bar.plot(times=times[::-1], overlay=exact)
    assert drawn_times(ax) == times
    for line, t in zip(ax.lines, 2 * times, strict=True):
        close(line.get_ydata(), exact(line.get_xdata(), t), 3e-4)
    assert drawn_times(bar.plot(times=0.1)) == [0.1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [3.0]}, "t = 3 is outside"),
        ({"times": []}, "at least one number"),
        ({"times": [1.0], "kind": "map"}, 'picks the "profiles"'),
        ({"times": [1.0], "kind": "profile"}, "Did you mean 'profiles'"),
    ],
)
def test_bad_times(bar, arguments, message):
    with pytest.raises(ValueError, match=message):
        bar.plot(**arguments)


@pytest.mark.slow
def test_both_sides_of_a_contact_are_drawn():
    layers = fem.Layers(fem.Layer(1.0), fem.Contact(2.0), fem.Layer(1.0))
    wall = fem.Heat(layers, left=fem.Dirichlet(4.0), right=fem.Dirichlet(0.0))
    sol = fem.solve(wall.replace(initial="steady", t_end=1.0), cells=2, steps=2)
    close(sol.plot(times=[0.3]).lines[0].get_ydata(), [4, 3, 1, 0], 1e-13)
    with pytest.raises(ValueError, match="steady solution has no time"):
        fem.solve(wall, cells=2).plot(times=[0.3])


FILE = """[problem]
type = "Heat"
domain = [0, 1]
conductivity = { type = "Laminate", values = [1, 1], period = 0.5 }
left = { type = "Dirichlet", value = 0 }
right = { type = "Dirichlet", value = 0 }
initial = "sin(pi*x)"
t_end = 2
[reference]
u = "exp(-pi**2*t) * sin(pi*x)"
[solve]
cells = 50
steps = 2000
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    axes = []

    def profiles(ax, *rest):
        axes.append(ax)
        pictures.profiles(ax, *rest)

    def run(more):
        Path("bar.toml").write_text(FILE + more, "utf-8")
        return axes.pop() if main(["run", "bar.toml", "--out", "out"]) == 0 else None

    monkeypatch.setitem(pictures.KINDS, "profiles", profiles)
    return run


@pytest.mark.slow
def test_the_command_line_draws_the_same(run):
    assert drawn_times(run(""))[-2] < 0.25
    for overlay in ("reference", "homogenize"):
        ax = run(f'[plot]\ntimes = [0.0255, "1/10"]\noverlay = "{overlay}"')
        assert drawn_times(ax) == [0.0255, 0.1]
        for line, t in zip(ax.lines, [0.0255, 0.1] * 2, strict=True):
            close(line.get_ydata(), exact(line.get_xdata(), t), 3e-4)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[plot]\ntimes = [3]", "the run is from 0 to 2"),
        ("times = [1, 2]\n[plot]\ntimes = [0.5]", "Add it to solve.times"),
        ('[plot]\ntimes = [1]\nkind = "map"', "is for profiles"),
    ],
)
def test_a_file_with_bad_times_is_refused(run, capsys, more, message):
    assert run(more) is None and message in capsys.readouterr().err
