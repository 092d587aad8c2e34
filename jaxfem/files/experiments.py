"""The [experiments] of a problem file: each is the file itself, with some keys of its own."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from jaxfem.files.problem_file import ProblemFile, read_document, read_parameters
from jaxfem.files.section import FileError, Section
from jaxfem.files.sizes import require_few_numbers
from jaxfem.tracing.arguments import brief, suggestion

MOST_EXPERIMENTS = 100  # each is compiled
_COMPUTED = ("record", "profile", "parameters", "problem", "solve", "calibrate")
_OWN_TABLES = (*_COMPUTED, "labels")
OWN_KEYS = ("observed", "skip", "hold_out", "noise")  # of [calibrate]; the rest is the fit's


class Experiments:
    """A file with none is one experiment, whose name is None."""

    def __init__(self, path: Path, data: Path | None = None) -> None:
        self.shared = read_document(path)
        self.files: dict[str | None, ProblemFile] = {}
        if "experiments" not in self.shared.entries:
            self.files[None] = ProblemFile(path, data, self.shared)
            self.parameters = self.first.parameters
            return
        listed = self._checked(data)
        self.parameters = read_parameters(self.shared.section("parameters"))
        documents = {n: self._merged(listed.section(n, _OWN_TABLES)) for n in listed.entries}
        # Each holds its own copy of the shared tables, so the limit is for all of them together.
        numbers = [each.section(key).entries for each in documents.values() for key in _COMPUTED]
        require_few_numbers([numbers], self.parameters)
        for name, document in documents.items():
            with within(name):
                self.files[name] = ProblemFile(path, None, document)

    @property
    def first(self) -> ProblemFile:
        return next(iter(self.files.values()))

    @property
    def inputs(self) -> list[Path]:
        return [path for file in self.files.values() for path in file.inputs]

    def set_apart(self, name: str) -> str | None:
        """An experiment that has its own value of this parameter."""
        listed = self.shared.section("experiments")
        own = (n for n in listed.entries if name in listed.section(n).section("parameters").entries)
        return next(own, None)

    def require_used(self, experiment: str | None, used: set[str]) -> None:
        """A misspelt name among its own parameters would leave the shared value in force."""
        own = self.shared.section("experiments").section(experiment or "").section("parameters")
        for name in own.entries:
            if name not in used and name not in self.parameters:
                hint = suggestion(name, sorted(used))
                raise FileError(f"{own.at(name)} is not used. Remove it, or correct it. {hint}")

    def _checked(self, data: Path | None) -> Section:
        listed = self.shared.section("experiments")
        if "calibrate" not in self.shared.entries:
            raise FileError(
                "[experiments] share the parameters of a fit. List those under [calibrate]."
            )
        if data:
            raise FileError(
                "--data replaces one record, but this file has [experiments]. "
                "Name each record in the file."
            )
        if not 0 < len(listed.entries) <= MOST_EXPERIMENTS:
            raise FileError(
                f"There are {len(listed.entries)} experiments. Give from 1 to {MOST_EXPERIMENTS}, "
                "each as [experiments.NAME]."
            )
        return listed

    def _merged(self, own: Section) -> Section:
        """Each of its keys replaces the whole of that key in the shared table."""
        for key in own.section("calibrate").entries:
            if key not in OWN_KEYS:
                raise FileError(
                    f"{own.at('calibrate')} cannot have {brief(key)}, only {', '.join(OWN_KEYS)}. "
                    "The other keys are the whole fit's: put them under [calibrate]."
                )
        varied = self.shared.section("calibrate").section("parameters").entries
        for name in own.section("parameters").entries.keys() & varied.keys():
            raise FileError(
                f"{own.at('parameters')} sets {name}, which all experiments share in the fit. For "
                "a value of its own, fit a parameter of another name, and use that in its problem."
            )
        tables = {
            key: self.shared.section(key).entries | own.section(key).entries for key in own.entries
        }
        shared = {key: entry for key, entry in self.shared.entries.items() if key != "experiments"}
        return Section(shared | tables, "")


@contextlib.contextmanager
def within(experiment: str | None) -> Iterator[None]:
    """Say in which experiment an error arose."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if experiment is None or type(error).__module__.startswith("jax."):  # a fit explains those
            raise
        raise FileError(f"In the experiment {brief(experiment)}: {error}") from error
