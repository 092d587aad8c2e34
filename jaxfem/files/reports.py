"""report.html: the answer of a fit or a sweep, and all that a colleague needs to judge it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxfem.files import description
from jaxfem.files.description import in_words
from jaxfem.files.page import Page
from jaxfem.files.problem_file import ProblemFile
from jaxfem.plots.style import rounded, show, unit_of
from jaxfem.tracing.arguments import elements

Facts = Mapping[str, Any]
Row = dict[str, object]


def write_fit_report(facts: Facts, file: ProblemFile, folder: Path) -> None:
    """From the `facts` of fit.json, with fit.png."""
    page, experiments = Page(facts["title"]), facts.get("experiments", {None: facts})
    page.paragraph(facts["question"])
    _warnings(page, [*facts["warnings"], *facts["other_warnings"]])
    _estimates(page, facts, file.labels)
    _budget(page, facts)
    page.heading("Data and model")
    page.picture(folder / "fit.png", "The data, the model with its band, and the residuals")
    for name, experiment in experiments.items():
        _match(page, name, experiment)
    page.note(
        f"Akaike's criterion is {facts['aic']:.1f}. Of models for the same data, the least is best."
    )
    for name, experiment in experiments.items():
        own = {} if name is None else experiment["fixed"]
        mesh = dict(experiment["mesh"])
        if "estimated_error" in experiment:
            mesh["chosen by error control"] = (
                f"the error in u is about {experiment['estimated_error']:.2g}"
            )
        _model(page, name, experiment["model"], mesh, fixed=facts["fixed"] | own)
        page.heading("Settings of the fit", level=3)
        for settings in experiment["settings"].values():
            page.facts(settings)
    _sources(
        page,
        file,
        [each[key] for each in experiments.values() for key in ("record_file", "profile_file")],
    )
    page.write(folder / "report.html")


def write_sweep_report(
    file: ProblemFile,
    folder: Path,
    *,
    outcome: Sequence[str],
    axis: str,
    tables: Sequence[tuple[str, Mapping[str, Any]]],
    warnings: Sequence[str],
) -> None:
    """With sweep.png, drawn against `axis`. Each of the `tables` is a caption and columns."""
    page, arguments = Page(file.title), file.sweep_arguments()
    axes, how = arguments["axes"], "together" if arguments["paired"] else "in every combination"
    varied = description.some_of(list(axes)) + f", varied {how}" * (len(axes) > 1)
    page.paragraph(f"How does the solution depend on {varied}?")
    page.facts({_named(name, file.labels): in_words(values) for name, values in axes.items()})
    _warnings(page, description.without_folders(warnings, file.inputs))
    page.heading("Results")
    for line in outcome:
        page.paragraph(line)
    page.picture(folder / "sweep.png", f"The results against {axis}")
    for caption, columns in tables:
        if caption:
            page.heading(caption, level=3)
        rows = zip(*columns.values(), strict=True)
        page.table([dict(zip(columns, map(show, row), strict=True)) for row in rows])
    swept = {name: "swept" for name in axes if name not in file.parameters}
    fixed = {name: value for name, value in file.parameters.items() if name not in axes}
    mesh = description.mesh_of(file, file.options | swept)
    _model(page, None, description.model_of(file), mesh, fixed)
    _sources(page, file, [description.record_of(file), description.profile_of(file)])
    page.write(folder / "report.html")


def _warnings(page: Page, messages: Sequence[str]) -> None:
    if messages:
        page.heading("Warnings")
        page.warnings(messages)
    else:
        page.note("There were no warnings.")


def _named(name: str, labels: Mapping[str, str]) -> str:
    return f"{name}: {labels[name]}" if labels.get(name, name) != name else name


def _elements(name: str, *arrays: Any) -> Iterator[tuple[str, list[float]]]:
    arrays = tuple(np.broadcast_arrays(*arrays))
    for label, index in elements(name, arrays[0].shape):
        yield label, [float(array[index]) for array in arrays]


def _tables(page: Page, rows: Mapping[str, list[Row]]) -> None:
    """The single numbers together, and then each array."""
    page.table([own[0] for own in rows.values() if len(own) == 1])
    for name, own in rows.items():
        page.table(own * (len(own) > 1), subject=name)


def _estimates(page: Page, facts: Facts, labels: Mapping[str, str]) -> None:
    units, rows = facts["units"], {}
    page.heading("Estimates")
    for name, value in facts["values"].items():
        rows[name] = _intervals(
            name, units[name], value, facts["stderr"][name], *facts["interval"][name]
        )
    _tables(page, rows)
    meanings = {name: _meaning(name, labels) for name in rows}
    page.facts({name: meaning for name, meaning in meanings.items() if meaning})
    if derived := facts["derived"]:
        page.heading("Derived values")
        rows = {
            n: _intervals(n, units[n], d["value"], d["stderr"], *d["interval"])
            for n, d in derived.items()
        }
        _tables(page, rows)
        page.facts({n: f"{_meaning(n, labels)} = {d['formula']}" for n, d in derived.items()})


def _intervals(name: str, unit: str, *found: Any) -> list[Row]:
    rows: list[Row] = []
    for label, (value, stderr, low, high) in _elements(name, *found):
        is_known, limits = np.isfinite(stderr), f"{rounded(low, stderr)} to {rounded(high, stderr)}"
        rows.append(
            {
                "quantity": label,
                "estimate": rounded(value, stderr),
                "unit": unit,
                "95% interval": limits if is_known else "not determined",
                "standard error": rounded(stderr, stderr) if is_known else "",
            }
        )
    return rows


def _meaning(name: str, labels: Mapping[str, str]) -> str:
    """Its label without the unit, if that says more than its name."""
    label = labels.get(name, "").strip()
    if unit := unit_of(label):
        label = label[: label.rindex(unit)].rstrip()[:-1].rstrip()
    return "" if label == name else label


def every_budget(facts: Facts) -> dict[str, Facts]:
    """Of the parameters, and of the derived values that have one."""
    return facts["budget"] | {n: d["budget"] for n, d in facts["derived"].items() if d["budget"]}


def _budget(page: Page, facts: Facts) -> None:
    page.heading("Error budget")
    budgets = every_budget(facts)
    rows: dict[str, list[Row]] = {name: [] for name in budgets}
    for name, budget in budgets.items():
        for label, shares in _elements(name, *budget.values()):
            cells = (f"{share:.1%}" if np.isfinite(share) else "–" for share in shares)
            rows[name].append(
                {"share of the variance of": label} | dict(zip(budget, cells, strict=True))
            )
    _tables(page, rows)
    page.facts(
        {
            name: f"held at {in_words(each['value'])} ± {in_words(each['deviation'])} "
            + facts["units"][name]
            for name, each in facts["uncertain"].items()
        }
    )
    page.note(
        "The errors cover the scatter of the residuals and the sources above. They do not cover "
        "other values that were held fixed, or physics that the model lacks."
    )


def _match(page: Page, name: str | None, experiment: Facts) -> None:
    if name is not None:
        page.heading(name, level=3)
    sensors = experiment["sensors"]
    page.table(
        [
            {
                "sensor": each["name"],
                "reads": each["reads"],
                "readings fitted": each["fitted"]["count"],
                "rms misfit": _misfit(each["fitted"], each["unit"]),
                **{k: "" if each[k] is None else in_words(each[k]) for k in ("sigma", "weight")},
            }
            for each in sensors
        ]
    )
    for note in rows_outside(experiment):
        page.note(note)
    if experiment["held_out"] is None:
        return
    page.heading(held_out_span(experiment), level=3)
    page.table([{"sensor": each["name"]} | held_out_scores(each) for each in sensors])
    page.note(
        "These readings were not fitted. The interval is that of a new reading. A mean far from 0, "
        "or a larger misfit than above, means that the model misses something."
    )


def rows_outside(experiment: Facts) -> list[str]:
    count = experiment.get("rows_outside_domain")
    return (
        [f"Rows of the profile that lie outside the domain, and are not fitted: {count}."]
        if count
        else []
    )


def held_out_span(experiment: Facts) -> str:
    span, start = experiment["held_out"], experiment["record_file"]["start"]
    if start is None:
        return "Held out, from t = {:.10g} to {:.10g} s".format(*span)
    dates = np.datetime64(start) + np.round(span).astype("timedelta64[s]")
    return "Held out, from {} to {}".format(*(str(date).replace("T", " ") for date in dates))


def held_out_scores(sensor: Facts) -> dict[str, str]:
    score, within = sensor["held_out"], sensor["held_out"]["within_interval"]
    cells = {
        "rms misfit": _misfit(score, sensor["unit"]),
        "mean": f"{score['mean']:.3g}",
        "within the 95% interval": f"{within:.0%}" if np.isfinite(within) else "–",
    }
    return {"readings": str(score["count"])} | (
        cells if score["count"] else dict.fromkeys(cells, "–")
    )


def _misfit(score: Facts, unit: str) -> str:
    return f"{score['rms']:.3g} {unit}".strip() if score["count"] else "–"


def _model(page: Page, name: str | None, model: Facts, mesh: Facts, fixed: Facts) -> None:
    page.heading("Model" if name is None else f"Model of {name}")
    page.facts(model)
    if fixed:
        page.heading("Fixed parameters", level=3)
        page.facts({key: in_words(value) for key, value in fixed.items()})
    page.heading("Mesh and steps", level=3)
    page.facts(mesh)


def _sources(page: Page, file: ProblemFile, records: Sequence[Facts | None]) -> None:
    page.heading("Sources")
    sources = [{"name": file.inputs[0].name, "sha256": file.checksums[0]}, *filter(None, records)]
    for source in {(each["name"], each["sha256"]): each for each in sources}.values():
        start = f", from {source['start']}" if source.get("start") else ""
        size = {"rows": f"{source['rows']}{start}"} if "rows" in source else {}
        checksum = source["sha256"] or "none, as it came through a pipe"
        page.facts(
            {"measurements" if size else "problem": source["name"], **size, "SHA-256": checksum}
        )
    page.note("Made with " + ", ".join(map(" ".join, description.versions().items())) + ".")
