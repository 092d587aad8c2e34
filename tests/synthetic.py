"""The synthetic records of the examples, from series solutions and seeded noise.

`python -m tests.synthetic` writes them again.
"""

from pathlib import Path

import numpy as np
import pandas
from scipy import optimize, signal

EXAMPLES = Path(__file__).parents[1] / "examples"
DAY = 86400.0
TRUTH = {
    "soil_diffusivity": {"diffusivity": 6e-7},
    "wall_in_situ": {"R": 0.5, "C": 2.8e5},
    "laser_flash": {"diffusivity": 1.2e-5, "biot": 0.15, "rise": 2.0},
}


def noise(shape, deviation, memory=0.0, seed=0):
    """Stationary AR(1) noise along the first axis."""
    white = np.random.default_rng(seed).normal(size=(shape[0] + 200, *shape[1:]))
    return deviation * signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)[200:]


def soil_diffusivity():
    t, depths = np.arange(0, 8 * DAY + 1, 1800), np.array([0.05, 0.1, 0.15, 0.2, 0.3])
    u = np.full((len(t), len(depths)), 12.0)
    for size, period in [(8, DAY), (3, 3.7 * DAY)]:
        rate = 2j * np.pi / period
        u += size * np.exp(rate * t[:, None] - np.sqrt(rate / 6e-7) * depths).real
    u[:, 1:-1] += noise((len(t), 3), 0.05, memory=0.8)
    dates = pandas.Timestamp("2025-05-01") + pandas.to_timedelta(t, "s")
    return {"time": dates} | {f"T{100 * z:.0f} (°C)": u[:, i] for i, z in enumerate(depths)}


def wall_in_situ():
    t, resistance, capacity = np.arange(0, 4 * DAY + 1, 600), 0.5, 2.8e5
    faces, fluxes = np.outer([19.0, 6.0], np.ones_like(t)), np.full((2, len(t)), 13 / resistance)
    for inside, outside, period in [(1j, -4, DAY), (0.5, 2j, 2.3 * DAY)]:
        wave, z = (
            np.exp(2j * np.pi * t / period),
            np.sqrt(2j * np.pi / period * resistance * capacity),
        )
        faces += np.outer([inside, outside], wave).real
        flows = np.array([inside * np.cosh(z) - outside, inside - outside * np.cosh(z)])
        fluxes += np.outer(flows * z / np.sinh(z) / resistance, wave).real
    fluxes += noise((len(t), 2), 0.8, memory=0.5).T
    names = ["time (min)", "T_in (°C)", "T_out (°C)", "Q_in (W/m²)", "Q_out (W/m²)"]
    return dict(zip(names, [t / 60, *faces, *fluxes], strict=True))


def laser_flash():
    t, biot, pulse, rate = np.arange(0, 0.6001, 0.002), 0.15, 0.02, 1.2e-5 / 0.002**2

    def condition(b):
        return (b**2 - biot**2) * np.sin(b) - 2 * b * biot * np.cos(b)

    b = np.array(
        [optimize.brentq(condition, n * np.pi + 1e-9, (n + 1) * np.pi) for n in range(400)]
    )
    shares = 2 * b * (b * np.cos(b) + biot * np.sin(b)) / (b**2 + biot**2 + 2 * biot)
    decay = rate * b**2
    since = np.exp(-np.outer(np.maximum(t - pulse, 0), decay)) - np.exp(-np.outer(t, decay))
    rear = 2.0 * since @ (shares / decay / pulse)
    return {"time (ms)": 1000 * t, "rear (K)": rear + noise(t.shape, 0.01)}


def true_flux(t):
    return 1e5 * np.exp(-(((t - 25) / 8) ** 2))


def surface_flux():
    fine, n = np.arange(0, 60.001, 0.005), np.arange(400)
    kept = np.exp(-15 / 3.9e6 * (n * np.pi / 0.02) ** 2 * 0.005)
    gains = np.append(1, (kept[1:] - 1) / np.log(kept[1:])) * 0.005
    shapes = np.where(n, 2, 1) * np.cos(n * np.pi * 0.004 / 0.02) / (3.9e6 * 0.02)
    modes = [
        signal.lfilter([0, g], [1, -k], true_flux(fine + 0.0025))
        for g, k in zip(gains, kept, strict=True)
    ]
    t, u = fine[::100], 20 + (shapes @ np.array(modes))[::100]
    return {"time (s)": t, "sensor (°C)": u + noise(t.shape, 0.1)}


def as_file(record):
    title = "SYNTHETIC: a series solution with seeded noise. Nothing here was measured.\n"
    return title + pandas.DataFrame(record()).to_csv(
        index=False, lineterminator="\n", float_format="%.6g"
    )


RECORDS = [soil_diffusivity, wall_in_situ, laser_flash, surface_flux]

if __name__ == "__main__":
    for record in RECORDS:
        (EXAMPLES / f"{record.__name__}.csv").write_text(as_file(record), "utf-8")
