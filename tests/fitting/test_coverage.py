"""How often 95% intervals hold the truth, in seeded simulations. `-s` prints the shares."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from jaxfem import Parameter, Uncertain
from tests.synthetic import noise

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:In .* specimens"),
    pytest.mark.filterwarnings("ignore:The linear interval is poor"),
    pytest.mark.parametrize("memory", [0.0, 0.9]),
]

RUNS, T, LATER = 400, np.linspace(0, 4, 300), np.linspace(4, 5, 40)
TRUTH = {"size": 2.0, "rate": 0.5}
STARTS = {"size": Parameter(1.0), "rate": Parameter(1.0)}


def decay(size, rate, t=T):
    return size * jnp.exp(-rate * t)


def holds(prediction, truth):
    return np.mean((prediction.low < truth) & (truth < prediction.high))


def require_coverage(memory, **hits):
    shares = {name: np.mean(each) for name, each in hits.items()}
    print(f"\nAR(1) at {memory}:", ", ".join(f"{name} {s:.1%}" for name, s in shares.items()))
    assert all(0.90 <= share <= 0.99 for share in shares.values()), shares


def of_parameters(fits):
    intervals = [fit.interval() for fit in fits]
    return {n: [each[n][0] < v < each[n][1] for each in intervals] for n, v in TRUTH.items()}


def test_derived_quantities_bands_and_new_observations(memory):
    def area(size, rate):
        return size / rate

    def later(size, rate):
        return decay(size, rate, LATER)

    errors, again = (noise((340, RUNS), 0.05, memory, seed).T for seed in (1, 2))
    truth = decay(**TRUTH)
    fits = fem.calibrate(decay, truth + errors[:, :300], STARTS, specimens={})
    repeats, sequels = truth + again[:, :300], later(**TRUTH) + errors[:, 300:]
    require_coverage(
        memory,
        derived=[holds(fit.predict(area), 4.0) for fit in fits],
        sampled=[holds(fit.predict(area, method="sample"), 4.0) for fit in fits],
        band=[holds(fit.predict(), truth) for fit in fits],
        new=[holds(f.predict(noise=True), y) for f, y in zip(fits, repeats, strict=True)],
        held_out=[
            holds(f.predict(later, noise=True), y) for f, y in zip(fits, sequels, strict=True)
        ],
    )


@pytest.mark.parametrize("other_memory", [0.0, 0.9])
def test_a_joint_fit(memory, other_memory):
    """The second record is shorter and in other units. Neither has a sigma."""
    short = np.linspace(0, 6, 150)

    def model(size, rate):
        return {"u": decay(size, rate), "flux": 1e4 * rate * decay(size, rate, short)}

    exact = model(**TRUTH)
    observed = {
        "u": exact["u"] + noise((300, RUNS), 0.05, memory, 3).T,
        "flux": exact["flux"] + noise((150, RUNS), 200.0, other_memory, 4).T,
    }
    fits = fem.calibrate(model, observed, STARTS, specimens={})
    require_coverage(f"{memory} and {other_memory}", **of_parameters(fits))
    assert sum(any("disagree" in text for text in fit.warnings) for fit in fits) <= 0.01 * RUNS


def test_an_uncertain_input(memory):
    """The clock's true rate is drawn for each run, and matters about as much as the noise."""
    deviation = 0.02 if memory else 0.005
    clocks = 1 + deviation * np.random.default_rng(5).normal(size=(RUNS, 1))
    observed = decay(**TRUTH, t=clocks * T) + noise((300, RUNS), 0.05, memory, 6).T
    parameters = STARTS | {"clock": Uncertain(1.0, deviation)}
    fits = fem.calibrate(
        lambda size, rate, clock: decay(size, rate, clock * T), observed, parameters, specimens={}
    )
    assert 0.3 < np.median([fit.budget["rate"]["clock"] for fit in fits]) < 0.7
    require_coverage(memory, **of_parameters(fits))


def test_the_criterion_seldom_favours_a_needless_term(memory):
    """Under the right noise model the share is P(χ²₁ > 2) = 16%."""
    observed = 1 + T + noise((300, RUNS), 0.05, memory, 7).T
    starts = {name: Parameter(1.0) for name in "abc"}

    def favoured(observed, **options):
        small, large = (
            fem.calibrate(lambda a, b, c=0: a + b * T + c * T**2, observed, chosen, **options)
            for chosen in ({name: starts[name] for name in "ab"}, starts)
        )
        return np.mean([b.aic < a.aic for a, b in zip(small, large, strict=True)])

    needless, needed = (favoured(observed + c * T**2, specimens={}) for c in (0, 0.1))
    textbook = favoured(observed, specimens={}, noise="independent")
    print(f"\nAR(1) at {memory}: {needless:.1%} ({textbook:.1%}); if needed, {needed:.1%}")
    assert 0.08 < needless < 0.27 and needed > 0.95
    assert textbook > 0.6 or not memory
