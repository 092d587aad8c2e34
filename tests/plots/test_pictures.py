"""What a solution draws of itself."""

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import animation, pyplot
from PIL import Image

import jaxfem as fem
from tests.problems import COLD_ENDS, close


def exact(x, t):
    return jnp.sin(jnp.pi * x) * jnp.cos(jnp.pi * t)


@pytest.fixture(scope="module")
def string():
    wave = fem.Wave((0, 1), initial=lambda x: exact(x, 0), t_end=1.0, **COLD_ENDS)
    yield fem.solve(wave, cells=5, steps=5, beta=0, mass="lumped")
    pyplot.close("all")


def test_lines_show_the_solution_and_an_overlay_between_its_nodes(string):
    ax = string.plot(overlay=("$exact", exact))
    close(ax.lines[1].get_ydata(), exact(string.x, 0.2), 1e-14)
    x, dashed = ax.lines[7].get_data()
    close(dashed, exact(x, 0.2), 1e-14)
    assert len(x) >= 200 and ax.get_legend().texts[-1].get_text() == r"\$exact"
    ax = string.plot("histories", overlay=string)
    close([ax.lines[i].get_ydata() for i in (2, 8)], np.tile(exact(0.4, string.t), (2, 1)), 1e-14)


def test_a_map_has_time_upward(string):
    ax = string.plot("map", overlay=exact)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "t")
    with pytest.raises(ValueError, match="Did you mean 'map'"):
        string.plot("maps")


def test_gif(string, tmp_path):
    string.animate(tmp_path / "string.gif", overlay=exact, frames=3)
    with Image.open(tmp_path / "string.gif") as film:
        assert film.n_frames == 3
    for name, message in [("string.avi", "gif or .mp4"), ("absent/string.gif", "no folder")]:
        with pytest.raises(ValueError, match=message):
            string.animate(tmp_path / name)


@pytest.mark.skipif(not animation.writers.is_available("ffmpeg"), reason="ffmpeg is absent")
def test_mp4(string, tmp_path):
    string.animate(tmp_path / "string.mp4")
    assert (tmp_path / "string.mp4").read_bytes()[4:8] == b"ftyp"
