"""Read the command line, and turn errors into messages."""

import argparse
import functools
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxfem import __version__
from jaxfem.cli.cache import use_compilation_cache
from jaxfem.cli.examples import list_examples, require_problem_file, write_example

_READING = {
    "time": "the name of the time column",
    "time_unit": "ms, s, min, h or days; hhmm or hhmmss for times of day without colons",
    "date_order": "dmy, mdy or ymd",
    "decimal": "the decimal mark",
    "separator": "the character between cells",
    "encoding": "of the text, such as cp1251",
    "sheet": "of an xlsx workbook",
}
_RESULTS = {
    "solve": ("solution.csv", "solution.nc", "solution.png", "inflow.csv"),
    "sweep": ("sweep.csv", "sweep.nc", "sweep.png"),
    "calibrate": ("fit.csv", "fit.json", "fit.png", "estimates.csv"),
    "modes": ("modes.csv", "modes.nc", "modes.png"),
    "convergence": ("convergence.csv", "convergence.nc", "convergence.png"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = functools.partial(_show_warning, set())
            print(_printable(options.action(options)))
    except (ValueError, TypeError) as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except KeyboardInterrupt as interrupt:
        _fail(f"Interrupted. {str(interrupt) or 'Nothing was written.'}")
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxfem", description="Solve, sweep or fit the problem that a TOML file describes."
    )
    parser.add_argument("--version", action="version", version=f"jaxfem {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    about = "do what a problem file describes; print a table and write CSV, NetCDF and PNG"
    run = commands.add_parser("run", help=about, description=about)
    run.add_argument("file", type=Path, metavar="FILE.toml")
    run.add_argument("--out", type=Path, metavar="DIR", help="for results (default: results/FILE)")
    run.add_argument(
        "--data", type=Path, metavar="FILE", help="a record in place of the file's own"
    )
    run.add_argument("--store", type=Path, metavar="DIR", help="keep a sweep here, to resume it")
    run.add_argument("--scheduler", metavar="ADDRESS", help="run a sweep on this Dask cluster")
    run.set_defaults(action=_run)

    about = "show how a logger's file is understood: columns, units, span, step and gaps"
    inspect = commands.add_parser("inspect", help=about, description=about)
    inspect.add_argument("file", type=Path, metavar="FILE")
    for name, meaning in _READING.items():
        inspect.add_argument(f"--{name.replace('_', '-')}", help=meaning)
    inspect.add_argument("--header", type=int, help="the line that holds the names, or 0 for none")
    inspect.add_argument("--missing", type=float, nargs="+", default=(), help="codes for no value")
    inspect.set_defaults(action=_inspect)

    about = "list the examples, or write one out"
    example = commands.add_parser("example", help=about, description=about)
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="(default: here)")
    example.set_defaults(
        action=lambda o: write_example(o.name, o.out) if o.name else list_examples()
    )
    return parser


def _run(options: argparse.Namespace) -> str:
    require_problem_file(options.file)
    # Imported here, so that --help does not wait for pandas and matplotlib.
    from jaxfem.cli.fitting import run_fit
    from jaxfem.cli.long_runs import placement
    from jaxfem.cli.solving import run_solve
    from jaxfem.cli.studies import run_convergence, run_modes
    from jaxfem.cli.sweeps import run_sweep
    from jaxfem.files.problem_file import ProblemFile
    from jaxfem.files.staging import staged
    from jaxfem.files.sweep_result import require_recordable

    runners: dict[str, Callable[..., str]] = {
        "solve": run_solve,
        "sweep": run_sweep,
        "calibrate": run_fit,
        "modes": run_modes,
        "convergence": run_convergence,
    }
    use_compilation_cache()
    file = ProblemFile(options.file, options.data)
    if file.task == "sweep":
        require_recordable(file)
    folder = options.out or Path("results", options.file.stem)
    with (
        placement(file, folder, options.store, options.scheduler) as places,
        staged(folder, _RESULTS[file.task], protect=file.inputs) as scratch,
    ):
        report = runners[file.task](file, scratch, **places)
        written = ", ".join(sorted(path.name for path in scratch.iterdir()))
    return f"{file.title}\n{report}\n\nWrote {written} in {folder}"


def _inspect(options: argparse.Namespace) -> str:
    from jaxfem.cli.fitting import describe
    from jaxfem.records.reader import read_record

    reading = {name: getattr(options, name) for name in (*_READING, "header", "missing")}
    return describe(read_record(options.file, **reading))


def _printable(text: str) -> str:
    """A user's text, without the characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _show_warning(shown: set[str], message: Any, *_: Any, **__: Any) -> None:
    text = str(message)
    if text.startswith("Glyph "):  # matplotlib warns of each letter in turn
        text = "The font lacks some letters, shown as boxes. Set font.family in a matplotlibrc."
    if text not in shown:
        shown.add(text)
        print(f"jaxfem: warning: {_printable(text)}", file=sys.stderr)


def _fail(message: str) -> int:
    print(f"jaxfem: error: {_printable(message)}", file=sys.stderr)
    return 1
