"""Read the command line, and turn errors into messages."""

import argparse
import contextlib
import functools
import gc
import importlib
import io
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from jaxfem import __version__
from jaxfem.cli.examples import list_examples, require_problem_file, write_example

_READING = {
    "time_unit": "ms, s, min, h or days; hhmm or hhmmss for times of day without colons",
    "date_order": "dmy, mdy or ymd",
    "position": "the name of a profile's column of positions",
    "position_unit": "of that column: nm, um, mm, cm, m, km, in or ft",
    "spread": "in a long table, the column whose values become columns",
    "decimal": "the decimal mark",
    "separator": "the character between cells",
    "encoding": "of the text, such as cp1251",
    "sheet": "of an xlsx workbook",
}
_TASKS = {  # the module and the function that run each, and what it writes
    "solve": ("solving", "run_solve", "solution.csv solution.nc solution.png inflow.csv"),
    "sweep": ("sweeps", "run_sweep", "sweep.csv sweep.nc sweep.png report.html"),
    "calibrate": ("fitting", "run_fit", "fit.csv fit.json fit.png estimates.csv report.html"),
    "modes": ("studies", "run_modes", "modes.csv modes.nc modes.png"),
    "response": ("studies", "run_response", "response.csv response.nc response.png inflow.csv"),
    "convergence": ("studies", "run_convergence", "convergence.csv convergence.nc convergence.png"),
}
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # some tens of MB


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments, argparse.Namespace(warned=[]))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with _seldom_collecting(), warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = functools.partial(_show_warning, options.warned)
            print(_printable(options.action(options)))
    except (ValueError, TypeError) as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except KeyboardInterrupt as interrupt:
        _fail(f"Interrupted. {str(interrupt) or 'Nothing was written.'}")
        return 130  # 128 + SIGINT, as a shell reports it
    return 0


@contextlib.contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Importing and tracing make many objects and little garbage, so to search for it is waste."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxfem", description="Solve, sweep or fit the problem that a TOML file describes."
    )
    parser.add_argument("--version", action="version", version=f"jaxfem {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[..., str], about: str) -> Callable[..., object]:
        """Add a command, and return the function that adds its arguments."""
        subparser = commands.add_parser(name, help=about, description=about)
        subparser.set_defaults(action=action)
        return subparser.add_argument

    about = "do what a problem file describes; print a table and write results and pictures"
    add = command("run", _run, about)
    add("file", type=Path, metavar="FILE.toml")
    add("--out", type=Path, metavar="DIR", help="for results (default: results/FILE)")
    add("--data", type=Path, metavar="FILE", help="a record or profile in place of the file's own")
    add("--store", type=Path, metavar="DIR", help="keep a sweep here, to resume it")
    add("--scheduler", metavar="ADDRESS", help="run a sweep on this Dask cluster")

    about = "show how a logger's file is understood: columns, units, span, step and gaps"
    add = command("inspect", _inspect, about)
    add("file", type=Path, metavar="FILE")
    add("--time", action="append", help="the time column; repeat it for each part of a split date")
    add("--step", type=float, help="the time between rows that have none")
    add("--profile", action="store_true", help="read a table against position")
    for name, meaning in _READING.items():
        add(f"--{name.replace('_', '-')}", help=meaning)
    add("--header", type=int, help="the line that holds the names, or 0 for none")
    add("--skip", type=int, help="how many lines to pass over at the top")
    add("--missing", type=float, nargs="+", help="codes for no value")

    add = command("example", _example, "list the examples, or write one out")
    add("name", nargs="?", metavar="NAME")
    add("--out", type=Path, default=Path(), metavar="DIR", help="(default: here)")
    return parser


def _example(options: argparse.Namespace) -> str:
    return write_example(options.name, options.out) if options.name else list_examples()


def _run(options: argparse.Namespace) -> str:
    require_problem_file(options.file)
    # Imported here, so that --help does not wait for pandas and matplotlib.
    from jaxfem.cli import long_runs
    from jaxfem.files.experiments import Experiments
    from jaxfem.files.staging import staged
    from jaxfem.files.sweep_result import require_recordable

    source = Experiments(options.file, options.data)
    file = source.first
    if file.task == "sweep":
        require_recordable(file)
    folder = options.out or Path("results", options.file.stem)
    module, function, results = _TASKS[file.task]
    run = getattr(importlib.import_module(f"jaxfem.cli.{module}"), function)
    with (
        long_runs.placement(file, folder, options.store, options.scheduler) as places,
        staged(folder, results.split(), protect=source.inputs) as scratch,
    ):
        for_report = {"warned": options.warned} if "report.html" in results else {}
        summary = run(source if file.task == "calibrate" else file, scratch, **for_report, **places)
        written = ", ".join(sorted(path.name for path in scratch.iterdir()))
    return f"{file.title}\n{summary}\n\nWrote {written} in {folder}"


def _inspect(options: argparse.Namespace) -> str:
    from jaxfem.cli.records import inspect_file

    names = (*_READING, "time", "step", "header", "skip", "missing")
    given = {name: value for name in names if (value := getattr(options, name)) is not None}
    return inspect_file(options.file, given, is_profile=options.profile)


def _printable(text: str) -> str:
    """A user's text, without the characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _show_warning(shown: list[str], message: object, *_: object, **__: object) -> None:
    text = str(message)
    if text.startswith("Glyph "):  # matplotlib warns of each letter in turn
        text = "The font lacks some letters, shown as boxes. Set font.family in a matplotlibrc."
    if text not in shown:
        shown.append(text)
        print(f"jaxfem: warning: {_printable(text)}", file=sys.stderr)


def _fail(message: str) -> int:
    print(f"jaxfem: error: {_printable(message)}", file=sys.stderr)
    return 1
