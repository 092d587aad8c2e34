"""How the time and memory of `read_record` grow with the rows."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas

from benchmarks.timing import in_new_process, start_table

_READ = """
import sys, time
from jaxfem import read_record
before, start = peak(), time.perf_counter()
rows = len(read_record(sys.argv[1]))
print(time.perf_counter() - start, peak() - before)
"""


def run() -> bool:
    if sys.platform != "linux":
        return True
    start_table("rows of a date and four numbers", "s", "MB more at the peak")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for rows in (100_000, 1_000_000):
            dates = pandas.date_range("2024-01-01", periods=rows, freq="10s", name="time")
            values = np.random.default_rng(0).normal(20, 5, (rows, 4)).round(3)
            table = pandas.DataFrame(values, dates, list("ABCD"))
            table.to_csv(path, date_format="%d/%m/%Y %H:%M:%S")
            seconds, memory = in_new_process(_READ, path)
            print(f"| {rows} | {seconds:.2g} | {memory:.0f} |", flush=True)
    return True
