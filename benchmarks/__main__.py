"""Run the benchmarks that are named, or all of them. The exit status is 1 if a goal is missed."""

import importlib
import sys

from benchmarks.timing import print_header

ALL = ["standard_sweep", "long_rod", "reduced", "first_answer", "fits", "rectangles", "radiating"]
ALL += ["accuracy", "growth", "reading"]  # these print tables of their own

print_header()
met = [importlib.import_module(f"benchmarks.{name}").run() for name in sys.argv[1:] or ALL]
sys.exit(not all(met))
