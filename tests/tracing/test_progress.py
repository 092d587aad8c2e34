"""A long wait says what it is for, but only to someone who is watching."""

import io
import sys
import time

import pytest

import jaxfem as fem
from jaxfem.tracing import progress
from tests.problems import COLD_ENDS


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_TICK", 0.005)


def on_screen(text):
    line = ""
    for part in text.split("\r"):
        line = part + line[len(part) :]
    return line.strip()


@pytest.mark.parametrize("screen", [Terminal, Notebook])
def test_a_wait_is_named_and_then_wiped(monkeypatch, screen):
    monkeypatch.setattr(sys, "stderr", shown := screen())
    with progress.waiting("solving"), progress.waiting("compiling the march"):
        deadline = time.monotonic() + 30
        while "march" not in shown.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert on_screen(shown.getvalue()).startswith("jaxfem: solving, compiling the march (")
    assert on_screen(shown.getvalue()) == "" and "\n" not in shown.getvalue()


def test_a_short_wait_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 60.0)
    monkeypatch.setattr(sys, "stderr", shown := Terminal())
    with progress.waiting("solving"):
        time.sleep(0.05)
    assert shown.getvalue() == ""


def rod(k=1.0):
    return fem.Heat((0.0, 1.0), conductivity=k, source=1.0, **COLD_ENDS)


def test_a_solve_says_that_it_is_compiling(monkeypatch):
    monkeypatch.setattr(sys, "stderr", shown := Terminal())
    fem.solve(rod(lambda x: 1 + x**7), cells=3)
    assert "jaxfem: solving, compiling" in shown.getvalue() and not on_screen(shown.getvalue())


@pytest.mark.parametrize(
    ("screen", "wanted", "shows"),
    [(Terminal, True, True), (Terminal, False, False), (io.StringIO, True, False)],
)
def test_a_sweep_shows_its_progress_only_if_watched_and_wanted(monkeypatch, screen, wanted, shows):
    monkeypatch.setattr(sys, "stderr", shown := screen())
    fem.sweep(rod, {"k": [1.0, 2.0]}, cells=3, progress=wanted)
    assert bool(shown.getvalue()) == shows
