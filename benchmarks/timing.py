"""How the benchmarks measure and report."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    result: Any
    cold: float
    warm: float


def measure(work: Callable[[], Any], repeats: int = 5) -> Timing:
    """Seconds for the first call, and the least of `repeats` more: or of as many as fill 3 s."""
    seconds: list[float] = []
    while len(seconds) <= repeats or (repeats and sum(seconds[1:]) < 3):
        start = time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - start)
    return Timing(result, seconds[0], min(seconds[1:] or seconds))


def compare(work: str, peer: str, ours: Timing, theirs: Timing, goal: float | None) -> bool:
    """Print one row of the table, and say whether the goal was met."""
    ratio = theirs.warm / ours.warm
    met = goal is None or ratio >= goal
    verdict = "" if goal is None else f"{goal:g}" + ("" if met else ", MISSED")
    seconds = [f"{t.warm:.3g} ({t.cold:.3g})" for t in (ours, theirs)]
    print(
        f"| {work} | {peer} | {seconds[0]} | {seconds[1]} | {ratio:.3g} | {verdict} |", flush=True
    )
    return met


def in_new_process(code: str, *arguments: Any) -> list[float]:
    """The numbers that `code` prints. It may call `peak()`, for its most memory in MB."""
    peak = (
        'peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3'
    )
    command = [sys.executable, "-c", f"{peak}\n{code}", *map(str, arguments)]
    return [float(word) for word in subprocess.check_output(command, text=True).split()]


def start_table(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}", flush=True)


def print_header() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    print(
        f"JAX {jax.__version__}, Python {platform.python_version()}, {os.cpu_count()} × {processor}"
    )
    times = (f"{who}, s: warm (cold)" for who in ("jaxfem", "peer"))
    start_table("work", "peer", *times, "times faster", "goal")
