"""How fits.pickle was written, with commit c9b0dee. Never write it again: users hold its like."""

import pickle
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxfem as fem

t = np.linspace(0, 3, 16)
synthetic = 2 * np.exp(-t) + 0.03 * np.random.default_rng(0).normal(size=16)


def decay(size, rate, drift=(0.0, 0.0, 0.0)):
    return size * jnp.exp(-rate * t) + jnp.interp(t, np.linspace(0, 3, 3), jnp.asarray(drift))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plain = {"size": fem.Parameter(1.0), "rate": fem.Parameter(2.0, lower=0.95)}
    believed = plain | {
        "size": fem.Parameter(1.0, prior=(2.0, 0.05)),
        "drift": fem.Parameter(np.zeros(3), penalty="smooth", strength=1e3),
    }
    fits = [fem.calibrate(decay, synthetic, plain)]
    fits += [fem.calibrate(decay, synthetic, believed, loss="huber")]
    stored = [(fit, fit.interval(0.9), repr(fit)) for fit in fits]
    with Path(__file__).with_name("fits.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=4)
