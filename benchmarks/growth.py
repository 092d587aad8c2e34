"""Time and memory at the usual size, and at ten times it in each direction."""

import sys

from benchmarks.timing import in_new_process, start_table

_RUN = """
import sys, time, jax, numpy as np, jaxfem as fem
from benchmarks.standard_sweep import T_END, rod
cells, steps, members, reverse = map(int, sys.argv[1:])
def reading(eps):
    return fem.solve(rod(eps), cells=cells, steps=steps, times=[T_END], probes=[0.25]).u[0, 0]
periods = np.linspace(0.03, 0.3, members)
compiled = jax.jit(jax.vmap(jax.grad(reading) if reverse else reading)).lower(periods).compile()
start = time.perf_counter()
assert np.isfinite(compiled(periods)).all()
print(time.perf_counter() - start, compiled.memory_analysis().temp_size_in_bytes / 1e6, peak())
"""
SIZES = [
    (256, 400, 256),
    (2560, 400, 256),
    (256, 4000, 256),
    (256, 400, 2560),
    (10_000, 100_000, 1),
]


def run() -> bool:
    if sys.platform != "linux":
        return True
    modes = (f"{mode}: s, MB of arrays, MB in all" for mode in ("forward", "reverse"))
    start_table("cells", "steps", "members", *modes)
    for size in SIZES:
        runs = [in_new_process(_RUN, *size, reverse) for reverse in (0, 1)]
        shown = [f"{seconds:.2g}, {arrays:.0f}, {most:.0f}" for seconds, arrays, most in runs]
        print(f"| {' | '.join([*map(str, size), *shown])} |", flush=True)
    return runs[1][2] < 1000
