"""Effective draws of the soil's diffusivity, beside emcee round the factor-once LAPACK solver.

Both sample one density, and one estimator counts their effective draws. Our time includes the
warm-up. emcee needs none, since its walkers start as draws from the fit.
"""

import time

import emcee
import numpy as np
from blackjax.diagnostics import ess_bulk

import jaxfem as fem
from benchmarks.fits import DATA, Soil
from benchmarks.timing import Timing, compare, measure

DRAWS = 1000  # in each chain, and of each walker
WALKERS = 8
EFFECTIVE = 100  # draws, to which both times are scaled


def run() -> bool:
    if not DATA.is_dir():
        print("| the posterior | not run: set JAXFEM_DATA to the measured records | | | | |")
        return True
    soil, parameters = Soil(), {"diffusivity": fem.Parameter(2e-6, 0)}
    fit = fem.calibrate(soil.model, soil.observed, parameters, progress=False)
    (estimate,), (stderr,) = fit.values.values(), fit.stderr.values()
    ours = measure(lambda: fit.sample(DRAWS, progress=False).diffusivity.values, repeats=1)

    # With one parameter, the fitted noise only scales the sum of squares.
    variance = -np.sum(fit.residuals**2) / 2 / float(fit.log_density(**fit.values))

    def log_density(point: np.ndarray) -> float:
        return -np.sum(soil.residuals(point) ** 2) / 2 / variance if point[0] > 0 else -np.inf

    random = np.random.RandomState(0)
    start = emcee.State(
        random.normal(estimate, stderr, (WALKERS, 1)), random_state=random.get_state()
    )
    sampler, began = emcee.EnsembleSampler(WALKERS, 1, log_density), time.perf_counter()
    sampler.run_mcmc(start, DRAWS)
    seconds = time.perf_counter() - began
    theirs = Timing(sampler.get_chain()[..., 0].T, cold=seconds, warm=seconds)

    assert abs(ours.result.mean() - theirs.result.mean()) < 0.3 * stderr
    np.testing.assert_allclose([ours.result.std(), theirs.result.std()], stderr, rtol=0.2)

    def scaled(timing: Timing) -> Timing:
        share = EFFECTIVE / float(ess_bulk(timing.result))
        return timing._replace(cold=share * timing.cold, warm=share * timing.warm)

    work = f"the soil's posterior, for each {EFFECTIVE} effective draws"
    return compare(work, "emcee", scaled(ours), scaled(theirs), goal=10)
