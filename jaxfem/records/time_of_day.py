"""The time of day that goes with a date: one column, or hours, minutes and seconds."""

import re

import numpy as np

from jaxfem.records.calendar import DAY
from jaxfem.records.cells import CLOCK, Kind
from jaxfem.records.clocks import CLOCK_FORMS, clock_digits, seconds_of_day
from jaxfem.records.columns import Column, as_text, fields_of, mostly, without_nan
from jaxfem.records.names import names_zone, part_named, stated_clock_form, unit_seconds
from jaxfem.records.numbers_as_times import UNIT_CHOICES, in_stated_unit

EVEN_SHARE = 0.8  # of a clock's steps: not all, as a record may have gaps
_ALIKE = 0.12  # of the usual step, since months differ by so much
FIRST_HOUR = 100  # 1:00, as hhmm


def evenness(seconds: np.ndarray) -> float:
    """The share of the steps that are the usual one. Rows at one time count once."""
    steps = np.diff(without_nan(seconds))
    if not len(steps := steps[steps != 0]):
        return 0.0
    return float(np.mean(np.abs(steps - np.median(steps)) <= _ALIKE * np.median(steps)))


def time_of_day(
    columns: list[Column], midnights: np.ndarray, unit: str | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Seconds after each row's midnight, and any doubt of them. `unit` is the first column's."""

    def dated(column: Column) -> np.ndarray:
        return np.where(np.isnan(midnights), np.nan, column.numbers())

    first, *finer = columns
    doubts: tuple[str, ...] = ()
    if first.kind is Kind.CLOCK:
        fields = fields_of(as_text(first.cells), CLOCK)
        seconds = np.where(fields[0].notna(), seconds_of_day(fields, DAY), np.nan)
        is_hours = False
    else:
        numbers = dated(first)
        if finer and not unit and not np.any(numbers > 24):
            unit = "h" if part_named(first.heading) in (None, "hour") else None
        if not (unit := unit or stated_clock_form(first.label)):
            unit, doubts = _likeliest_unit(first, numbers, midnights)
        seconds = _as_seconds(first, numbers, unit)
        is_hours = np.array_equal(seconds, 3600 * numbers, equal_nan=True)
    for column in finer:
        part = part_named(column.heading, after="hour") or ("minute" if is_hours else "second")
        size, count = 60 if part == "minute" else 1, dated(column)
        if len(wrong := column.cells.index[(count < 0) | (count > 60)]):
            raise ValueError(f"the {part} on line {wrong[0]} does not exist. Correct it")
        seconds = _with_minutes(seconds, count) if size == 60 else seconds + count
        is_hours = False
    return seconds, doubts


def _with_minutes(hours: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    """Weather files count the hours from 1 to 24, and the minutes within each up to 60."""
    is_past_day = np.any((hours == DAY) & (minutes > 0))
    ends_at_sixty = np.any(minutes == 60) and not np.any(minutes == 0)
    if np.any(hours == 0) or not (is_past_day or ends_at_sixty):
        return hours + 60 * minutes
    closes_hour = (minutes == 0) & np.r_[np.diff(hours) != 0, True]
    return hours - 3600 + 60 * np.where(closes_hour, 60, minutes)


def _as_seconds(column: Column, numbers: np.ndarray, unit: str | None) -> np.ndarray:
    if unit in CLOCK_FORMS:
        return clock_digits(numbers, unit)
    if stated := in_stated_unit(column, numbers, unit):
        return stated.seconds
    raise _no_unit(column)


def _likeliest_unit(
    column: Column, numbers: np.ndarray, midnights: np.ndarray
) -> tuple[str | None, tuple[str, ...]]:
    """None if the column states it. But an "hour" over 24 is hhmm."""
    largest = without_nan(numbers).max(initial=0)
    is_clock = names_zone(column.label) or part_named(column.heading) == "hour"
    if is_clock and largest <= 24 and not names_zone(column.heading):
        return "h", ()
    if not is_clock and in_stated_unit(column, numbers, None):
        return None, ()
    digits, shorter = ("hhmm", 24) if largest <= 2400 else ("hhmmss", 2400)
    if largest > shorter and mostly(without_nan(numbers) <= shorter):
        raise _no_unit(column)  # which a few slips would decide
    readings = {unit: numbers * (unit_seconds(unit) or 0) for unit in ("h", "min", "s")}
    readings = {"h": readings["h"]} if is_clock else readings
    readings[digits] = clock_digits(numbers, digits)
    is_given = ~np.isnan(numbers)
    scores = {
        unit: evenness(midnights + seconds)
        for unit, seconds in readings.items()
        if np.all((seconds >= 0) & (seconds <= DAY), where=is_given)
    }
    best = [unit for unit, score in scores.items() if score == max(scores.values())]
    if len(best) == 1 and (is_clock or scores[best[0]] >= EVEN_SHARE):
        return best[0], ()
    if digits in scores and re.fullmatch(r"0\d{3}(\d\d)?", column.example):
        return digits, ()
    if digits in scores and without_nan(numbers)[0] >= FIRST_HOUR:
        doubt = (
            f"The times of day in {column.name!r}, such as {column.example!r}, are read as "
            f"{digits}, but could be seconds. Give the option time_unit: {digits} or s."
        )
        return digits, (doubt,)
    if not column.heading and "h" in scores:  # as its place in the list says
        doubt = (
            f"The times of day in {column.name!r} are read as hours, but could be minutes. "
            "Give the option time_unit: h or min."
        )
        return "h", (doubt,)
    raise _no_unit(column)


def _no_unit(column: Column) -> ValueError:
    return ValueError(
        f"the times of day in {column.name!r}, such as {column.example!r} on line "
        f"{column.first_line}, have no unit. Give the option time_unit: {UNIT_CHOICES}"
    )
