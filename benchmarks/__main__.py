"""Run the benchmarks that are named, or all of them. The exit status is 1 if a goal is missed."""

import importlib
import os
import sys

from benchmarks.timing import print_header

ALL = ["standard_sweep", "long_rod", "reduced", "fits", "posterior", "rectangles", "radiating"]
ALL += ["walls"]  # its rows end the first table, and it starts one of its own
ALL += ["first_answer", "accuracy", "growth", "reading"]  # these print tables of their own

os.environ["JAXFEM_CACHE"] = "off"  # so that a cold time is cold in every run
print_header()
met = [importlib.import_module(f"benchmarks.{name}").run() for name in sys.argv[1:] or ALL]
sys.exit(not all(met))
