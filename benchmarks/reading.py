"""How the time and memory of `read_record` grow with the rows."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas

_READ = """
import sys, time
from jaxfem import read_record
peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3
before, start = peak(), time.perf_counter()
rows = len(read_record(sys.argv[1]))
print(f"| {rows} | {time.perf_counter() - start:.2g} | {peak() - before:.0f} |")
"""


def run() -> bool:
    if sys.platform != "linux":
        return True
    print(
        "\n| rows of a date and four numbers | s | MB more at the peak |\n| --- | --- | --- |",
        flush=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for rows in (100_000, 1_000_000):
            dates = pandas.date_range("2024-01-01", periods=rows, freq="10s", name="time")
            values = np.random.default_rng(0).normal(20, 5, (rows, 4)).round(3)
            table = pandas.DataFrame(values, dates, list("ABCD"))
            table.to_csv(path, date_format="%d/%m/%Y %H:%M:%S")
            subprocess.run([sys.executable, "-c", _READ, path], check=True)
    return True
