"""One experiment of a file's fit: what was observed, and what the model says the sensors read."""

import re
from datetime import datetime

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.files.builder import Builder
from jaxfem.files.fit_mesh import ChosenMesh
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import Arguments, FileError, Section, located
from jaxfem.files.sensors import Sensor, inside
from jaxfem.problem.poisson import SIDES
from jaxfem.records.record import Measured
from jaxfem.solving.solve import solve
from jaxfem.tracing.arguments import brief, real

_DATE = re.compile(r"\d{4}-\d\d?-\d\d?\b")  # which as a formula would be a subtraction
_FEWEST_HELD_OUT = 2  # any short span takes the last row, as would a fraction given for seconds


def require_fittable(file: ProblemFile) -> None:
    if file.is_transient and file.record is None:
        raise FileError("A fit of a transient problem needs a [record]. Add one.")
    if file.record is not None and not file.is_transient:
        raise FileError(
            "A fit to a [record] needs a problem with `initial`. To fit a steady one, remove "
            "[record], and give each entry of calibrate.observed a `value`, or add a [profile]."
        )
    for key in ("times", "probes", "until", "throw"):
        if key in file.options:
            raise FileError(f"solve.{key} has no use in a fit, which sets its own. Remove it.")
    file.require_sizes("A fit")


class Experiment:
    """`observed` is (rows, sensors), at the times `t` or the positions `x`; or else (sensors,)."""

    def __init__(self, file: ProblemFile) -> None:
        section, self.file = file.document.section("calibrate"), file
        entries = enumerate(section.need_as("observed", list))
        self.sensors = [Sensor(entry, f"calibrate.observed[{i}]", file) for i, entry in entries]
        if not self.sensors:
            source = 'column = "NAME"' if file.is_transient else "value = NUMBER"
            raise FileError(f"calibrate.observed is empty. Add {{ x = POSITION, {source} }}.")
        self.names = [sensor.name for sensor in self.sensors]
        self.used = file.used.union(*(sensor.parameters for sensor in self.sensors))
        self.mesh: ChosenMesh | None = None  # once the fit has begun, if the file gives none
        self.t: np.ndarray | None = None
        self.x: np.ndarray | None = None
        self.is_held_out = np.zeros(0, bool)  # for each row
        is_profile = any(sensor.is_profile for sensor in self.sensors)
        self.source: Measured | None = file.profile if is_profile else file.record
        # The order of single readings means nothing.
        self.noise = section.entries.get("noise", "correlated" if self.source else "independent")
        self.weights = self._numbers("weight", 1.0)
        if file.record is not None:
            if _DATE.match(str(section.entries.get("skip"))):
                raise FileError(f"{section.at('skip')} is a length of time. Give it in seconds.")
            rows = self._rows(file.record.t, self._number(section, "skip", 0.0))
            self.t = file.record.t[rows]
            self.observed = np.stack([file.record[name][rows] for name in self.names], axis=1)
            self.is_held_out = self._held_out(section, self.t)
            self.weights = self.weights * ~self.is_held_out[:, None]
        elif times := section.entries.keys() & {"skip", "hold_out"}:
            key = section.at(min(times))
            raise FileError(f"{key} is a time, and this problem is steady. Remove it.")
        elif is_profile and file.profile is not None:
            rows = self._rows_along(file.profile.x)
            self.x, self.is_held_out = file.profile.x[rows], np.zeros(len(rows), bool)
            self.observed = np.stack([file.profile[name][rows] for name in self.names], axis=1)
        else:
            self.observed = self._numbers("value")
        sigmas = self._numbers("sigma")
        if 0 < np.isnan(sigmas).sum() < len(sigmas):
            raise FileError("Give sigma for every entry of calibrate.observed, or for none.")
        self.sigma = None if np.isnan(sigmas).all() else sigmas

    @property
    def named(self) -> set[str]:
        """Every parameter that it reads, in its settings too."""
        return self.used | self.file.used_in_settings

    @property
    def solving(self) -> Arguments:
        """The options of its solves."""
        return self.file.options if self.mesh is None else self.mesh.options

    @property
    def units(self) -> list[str]:
        """Of the sensors, whose columns the file may name without them."""
        if (source := self.source) is None:
            return [""] * len(self.names)
        by_column = {id(source[name]): source.units[name] for name in source.names}
        return [by_column.get(id(source[name]), "") for name in self.names]

    @property
    def axis(self) -> tuple[str, np.ndarray] | None:
        """The name and the values of what its rows are taken along."""
        if self.x is not None:
            return "x", self.x
        return None if self.t is None else ("t", self.t)

    @property
    def is_fitted(self) -> np.ndarray:
        """For each observation."""
        return ~np.isnan(self.observed) & (self.weights > 0)

    @property
    def held_out_span(self) -> np.ndarray | None:
        if self.t is None or not self.is_held_out.any():
            return None
        return self.t[self.is_held_out][[0, -1]]

    def readings(self, values: dict[str, Array], options: Arguments) -> Array:
        """What the sensors (last axis) would read, from a solve that keeps no more than it must."""
        problem, builder = self.file.build(values), Builder(self.file.parameters | values)
        if self.x is not None:
            along = solve(problem, **options, probes=self.x).u
            return jnp.stack([along] * len(self.sensors), axis=-1)
        positions = [sensor.position(builder) for sensor in self.sensors]
        points = jnp.array([position for position in positions if position])
        probes = None if not len(points) else points if self.file.is_rectangle else points[:, 0]
        needs_all = any(sensor.reads == "mean" for sensor in self.sensors)
        solution = solve(problem, **options, times=self.t, probes=None if needs_all else probes)
        columns, probe = [], 0
        for sensor, position in zip(self.sensors, positions, strict=True):
            if sensor.side:
                columns.append(getattr(solution, sensor.reads)[..., SIDES.index(sensor.side)])
            elif sensor.reads == "mean":
                columns.append(solution.mean(self.t, layer=sensor.layer))
            elif sensor.reads == "flux":
                columns.append(solution.flux(*position, self.t))
            else:
                columns.append(solution(*position, self.t) if needs_all else solution.u[..., probe])
            probe += bool(position)
        return jnp.stack(columns, axis=-1)

    def _rows(self, t: np.ndarray, skip: float) -> np.ndarray:
        start, end = float(self.file.problem.t_start), float(self.file.problem.t_end)
        rows = (t >= start + max(skip, 0)) & (t <= end)
        if not rows.any():
            raise FileError(
                f"No rows lie between t = {start + skip:g} and t_end = {end:g}. "
                "Skip less; times are in seconds."
            )
        return rows

    def _rows_along(self, x: np.ndarray) -> np.ndarray:
        """Those in the domain, in order of position, since neighbours' errors are correlated."""
        if not all(sensor.is_profile for sensor in self.sensors):
            raise FileError(
                "calibrate.observed has both columns of the profile and single values. To fit "
                "them together, put each kind under its own [experiments.NAME.calibrate]."
            )
        rows = np.flatnonzero(inside(x, self.file.problem))
        if len(rows) < 2:
            raise FileError(
                f"The profile runs from x = {x.min():g} to {x.max():g}, and fewer than two of its "
                "rows lie in the domain. Check their signs, and profile.position_unit."
            )
        return rows[np.argsort(x[rows], kind="stable")]

    def _held_out(self, section: Section, t: np.ndarray) -> np.ndarray:
        if "hold_out" not in section.entries:
            return np.zeros(len(t), bool)
        entry, place = section.entries["hold_out"], section.at("hold_out")
        if isinstance(entry, list):
            with located(place):
                section = Section({"hold_out": [self._in_seconds(e) for e in entry]}, section.place)
        span = self._fixed(section, "hold_out", None)
        if span.shape not in ((), (2,)):
            raise FileError(
                f"{place} must be a number of seconds at the end, or [from, to]; "
                f"not {brief(entry)}."
            )
        if span.ndim and span[0] > span[1]:
            raise FileError(f"{place} ends before it begins. Write it as [from, to].")
        rows = (t >= span[0]) & (t <= span[1]) if span.ndim else t > t[-1] - span
        is_seen = ~np.isnan(self.observed).all(axis=1)
        if not _FEWEST_HELD_OUT <= (count := rows[is_seen].sum()) < is_seen.sum():
            raise FileError(
                f"{place} takes {count} of the {is_seen.sum()} rows, which run from "
                f"{self._when(t[0])} to {self._when(t[-1])}. Hold out several, but not all."
            )
        return rows

    def _when(self, t: float) -> str:
        if (record := self.file.record) is None or record.start is None:
            return f"t = {t:g} s"
        return f"t = {t:g} s ({record.start.astype('datetime64[s]') + round(t)})"

    def _in_seconds(self, entry: object) -> object:
        """A date, with or without quotes, on the record's clock. Anything else stays as it is."""
        if not _DATE.match(str(entry)):
            return entry
        date, record = datetime.fromisoformat(str(entry)), self.file.record
        if record is None or record.start is None or date.tzinfo:
            raise ValueError("a date needs a record with dates, and no time zone. Give seconds.")
        return float((np.datetime64(date) - record.start) / np.timedelta64(1, "s"))

    def _numbers(self, key: str, default: float = np.nan) -> np.ndarray:
        return np.array([self._number(sensor.section, key, default) for sensor in self.sensors])

    def _number(self, section: Section, key: str, default: float) -> float:
        return float(self._fixed(section, key, 0)) if key in section.entries else default

    def _fixed(self, section: Section, key: str, ndim: int | None) -> np.ndarray:
        one = Section({key: section.entries[key]}, section.place)
        with located(section.at(key)):
            return np.asarray(real(self.file.fixed(one)[key], "it", ndim))
