"""Fits that the first release pickled."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.problems import close

STORED = Path(__file__).parents[1] / "fit_format_1" / "fits.pickle"


@pytest.mark.parametrize("pickled_again", [False, True])
def test_they_work_whole(pickled_again):
    """Each is stored with the 90% intervals and the text that it gave then."""
    stored = pickle.loads(STORED.read_bytes())
    for fit, intervals, text in pickle.loads(pickle.dumps(stored)) if pickled_again else stored:
        for name, limits in fit.interval(0.9).items():
            close(limits, intervals[name], rtol=1e-9)
        assert repr(fit) == text and dataclasses.asdict(fit)["rms"] == fit.rms
        close(np.sqrt(np.mean(fit.residuals**2)), fit.rms, rtol=1e-12)
        assert len(fit.plot().axes) == 2 + len(fit.strengths)  # and one for a penalised array
        with pytest.raises(ValueError, match="pickled fit"):
            fit.interval(method="profile")


def test_they_say_what_they_did_not_keep():
    for fit, _, _ in pickle.loads(STORED.read_bytes()):
        stderr = np.concatenate([*fit.stderr.values()], axis=None)
        close(np.sqrt(np.diag(fit.covariance)), stderr, rtol=1e-12)
        with pytest.raises(ValueError, match=r"did not keep what `budget` needs\. Calibrate again"):
            _ = fit.budget
