"""Read the command line, and turn errors into messages."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxfem import __version__
from jaxfem.cli.examples import list_examples, write_example


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = _show_warning
            print(_printable(options.action(options)))
    except (ValueError, TypeError) as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except KeyboardInterrupt:
        _fail("Interrupted. Nothing was written.")
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxfem", description="Solve and sweep the problem that a TOML file describes."
    )
    parser.add_argument("--version", action="version", version=f"jaxfem {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    about = "do what a problem file describes; print a table and write CSV, NetCDF and PNG"
    run = commands.add_parser("run", help=about, description=about)
    run.add_argument("file", type=Path, metavar="FILE.toml")
    run.add_argument("--out", type=Path, metavar="DIR", help="for results (default: results/FILE)")
    run.set_defaults(action=_run)

    about = "list the examples, or write one out"
    example = commands.add_parser("example", help=about, description=about)
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="(default: here)")
    example.set_defaults(
        action=lambda o: write_example(o.name, o.out) if o.name else list_examples()
    )
    return parser


def _run(options: argparse.Namespace) -> str:
    # Imported here, so that --help does not wait for pandas and matplotlib.
    from jaxfem.cli.solving import run_solve, run_sweep
    from jaxfem.files.outputs import staged
    from jaxfem.files.problem_file import ProblemFile

    file = ProblemFile(options.file)
    folder = options.out or Path("results", options.file.stem)
    with staged(folder, protect=[options.file]) as scratch:
        if (arguments := file.sweep_arguments()) is not None:
            report = run_sweep(file, arguments, scratch)
        else:
            report = run_solve(file, scratch)
        written = ", ".join(sorted(path.name for path in scratch.iterdir()))
    return f"{file.title}\n{report}\n\nWrote {written} in {folder}"


def _printable(text: str) -> str:
    """A user's text, without the characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"jaxfem: warning: {_printable(str(message))}", file=sys.stderr)


def _fail(message: str) -> int:
    print(f"jaxfem: error: {_printable(message)}", file=sys.stderr)
    return 1
