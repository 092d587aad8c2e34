"""The parts of a sweep that need no solve."""

import hashlib

import numpy as np
import pytest

from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.store import digest
from jaxfem.sweeps.tiles import Tile


def test_members_are_numbered_with_the_last_axis_fastest():
    axes = Axes(lambda a, b=0.5: None, {"a": [1, 2], "cells": [4, 8, 16]}, paired=False)
    axes.differentiate(["b"])
    assert axes.numbers(4) == {"a": 2.0, "cells": 8, "b": 0.5}
    rows = {name: values.tolist() for name, values in axes.numbers(np.array([0, 5])).items()}
    assert rows == {"a": [1.0, 2.0], "cells": [4, 16], "b": [0.5, 0.5]}


def test_two_runs_are_compared_beyond_round_off_and_only_where_they_were_solved():
    status = np.array([0, 0, 8])
    results = {"u": np.array([1.0, 4.0, 0.0]), "residual": np.array([1e-16, 0.0, 0.0])}
    tile = Tile(np.arange(3), status, results, coordinates={}, failure="", caution="")
    other = {"u": np.array([2.0, 4.0, 99.0]), "residual": np.array([-1e-16, 0.0, 99.0])}
    assert tile.changes(status, results) == {}
    assert tile.changes(status, other) == pytest.approx({"u": 1 / 4})
    assert tile.changes(np.zeros(3), results) == {"status": np.inf}


def test_a_digest_is_the_sha_256_of_its_parts_between_nulls():
    assert digest("θ", b"a") == hashlib.sha256(b"\xce\xb8\0a").hexdigest()
