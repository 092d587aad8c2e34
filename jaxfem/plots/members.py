"""The members of a sweep's result: its axes, and the slices that are worth showing."""

import math
import re
from collections.abc import Hashable, Mapping

import numpy as np
from xarray import DataArray, Dataset

from jaxfem.plots.points import some_points
from jaxfem.plots.style import show
from jaxfem.tracing.arguments import brief

Place = Mapping[Hashable, int]  # an index on each of some dimensions
# Each value of these options of `solve` is another method, so that nothing lies between two.
_METHODS = ("theta", "beta", "degree", "quadrature", "mass", "project_initial", "solver")
_LONGEST_LIST = 3  # entries; a longer list would not fit under an axis, and goes by its number


class Members:
    """Of a result of `sweep`, which may have been sliced, or written to a file and read again."""

    def __init__(self, study: Dataset) -> None:
        _require_a_sweep(study)
        study = _with_lists_as_text(_with_one_status_each(study))
        if not study["status"].ndim:
            study = _as_one_member(study)
        self.dims = study["status"].dims
        unnamed = [dim for dim in self.dims if not _axes_along(study, dim)]
        study = study.assign_coords(
            {d: np.arange(study.sizes[d]) for d in unnamed if d not in study}
        )
        self.study = study
        # A dimension has several axes if they were paired.
        self.axes_along = {dim: _axes_along(study, dim) or [str(dim)] for dim in self.dims}
        self.axes = [axis for axes in self.axes_along.values() for axis in axes]
        self.varied = [axis for axis in self.axes if len(np.unique(study[axis].values)) > 1]
        self.status = study["status"].values.ravel()  # NaN where a user has masked a member
        places = {v: study[v].variable for v in "xy" if v in study.coords and v not in self.axes}
        self.space = Dataset(coords={v: place for v, place in places.items() if place.ndim == 1})

    def dim_of(self, axis: str) -> Hashable:
        return self.study[axis].dims[0]

    def values(self, axis: str, members: np.ndarray) -> np.ndarray:
        """Members are numbered as in `status`, with the last dimension fastest."""
        shape, place = self.study["status"].shape, self.dims.index(self.dim_of(axis))
        return self.study[axis].values[members // math.prod(shape[place + 1 :]) % shape[place]]

    def is_scale(self, axis: str) -> bool:
        """Whether a value between two of its own has a meaning, so that a line may join them."""
        labels = self.study[axis]
        is_method = axis in _METHODS and labels.attrs.get("argument_of") != "model"
        return labels.dtype.kind in "iuf" and not is_method and axis != "member"

    def best_slice(self, dim: Hashable) -> Place:
        """Where to hold the other dimensions, so that most members along `dim` have succeeded.

        Of equal slices it is the last, since lists of cells and steps end with the finest. To
        keep those, it gives way on the other axes first.
        """
        solved = (self.study["status"] == 0).sum([dim])
        solved = solved.transpose("cells", "steps", ..., missing_dims="ignore")
        rest = solved.size - 1 - int(np.argmax(solved.values.ravel()[::-1]))
        place = {}
        for other, size in reversed(list(solved.sizes.items())):
            rest, place[other] = divmod(rest, size)
        return place

    def at(self, place: Place) -> Dataset:
        """At the last of the times that were kept."""
        return self.study.isel({**place, "t": -1}, missing_dims="ignore")

    def held(self, place: Place) -> str:
        """What does not vary in the slice at `place`, as in "cells = 64, t = 0.1"."""
        single = {str(n): c for n, c in self.at(place).coords.items() if not c.ndim}
        single = {name: c for name, c in single.items() if not isinstance(c.item(), tuple)}
        names = sorted(single, key=lambda name: (_number(single[name]), name))
        return ", ".join(f"{name} = {show(single[name].values[()])}" for name in names)

    def points(self, count: int) -> dict[str, dict[Hashable, int]]:
        return some_points(self.space, count)

    @property
    def reference(self) -> str | None:
        """The name of the known solution that a problem file's [reference] sets beside u."""
        if "u" not in self.study.data_vars:
            return None
        for name, array in self.study.data_vars.items():
            # A measure may have that name too, but it has no title and does not lie in space.
            is_field = "long_name" in array.attrs or set(array.dims) & set(self.space.dims)
            if re.fullmatch("reference_*", str(name)) and is_field:
                return str(name)
        return None

    def distance(self, place: Place) -> DataArray:
        """The largest over space, of u from the reference."""
        part = self.at(place)
        return abs(part["u"] - part[self.reference]).max(list(self.space.dims))


def _require_a_sweep(study: object) -> None:
    if not isinstance(study, Dataset):
        fix = (
            'To draw only some results, pass study[["u", "status"]].'
            if isinstance(study, DataArray)
            else 'To draw a file, open it first with xarray.load_dataset("sweep.nc").'
        )
        kind = type(study).__name__
        raise TypeError(f"study must be the Dataset that sweep returns, not a {kind}. {fix}")
    if "status" not in study:
        result = str(next(iter(study.data_vars), "u"))
        raise ValueError(
            "study has no `status`, which tells the members of a sweep. Keep it when you choose "
            f"results, as in study[{brief([result, 'status'])}]."
        )
    if empty := [dim for dim, size in study["status"].sizes.items() if not size]:
        raise ValueError(f"study has no members left along {empty[0]!r}. Select at least one.")


def _with_one_status_each(study: Dataset) -> Dataset:
    """A mask such as `study.where(study.u > 0)` spreads the status over time and space."""
    status = study["status"]
    space = study["x"].dims if "x" in study.coords else ()
    spread = [dim for dim in ("t", *space) if dim in status.dims]
    if "x" in spread and "y" in status.dims and "axis_number" not in study["y"].attrs:
        spread.append("y")
    return study.assign(status=status.max(spread)) if spread else study


def _with_lists_as_text(study: Dataset) -> Dataset:
    """An axis of lists is NAME_values, or NAME if paired, and its entries lie along NAME_1."""
    for name, lists in list(study.coords.items()):
        for axis in dict.fromkeys([str(name), str(name).removesuffix("_values")]):
            if f"{axis}_1" not in lists.dims or name in study.dims:
                continue
            dims = [dim for dim in lists.dims if dim in study["status"].dims]
            rows = lists.transpose(*dims, ...).values.reshape(
                lists.sizes[dims[0]] if dims else 1, -1
            )
            study = study.drop_vars([name])
            if rows.shape[1] <= _LONGEST_LIST:
                texts = [f"[{', '.join(map(show, row))}]" for row in rows]
            elif dims:
                texts = [f"list {i}" for i in range(len(rows))]
            else:
                continue
            study = study.assign_coords({axis: (dims, texts if dims else texts[0], lists.attrs)})
    return study


def _as_one_member(study: Dataset) -> Dataset:
    axes = [name for name, labels in study.coords.items() if "axis_number" in labels.attrs]
    if not axes:
        return study.expand_dims("member")
    first = min(axes, key=lambda name: _number(study[name]))
    about = study[first].attrs
    study = study.expand_dims([first])
    return study.assign_coords({first: study[first].assign_attrs(about)})


def _axes_along(study: Dataset, dim: Hashable) -> list[str]:
    along = {str(name): c for name, c in study.coords.items() if c.dims == (dim,)}
    is_stacked = dim in study.indexes and study.indexes[dim].nlevels > 1
    if is_stacked or (
        dim == "member" and dim in along and "axis_number" not in along["member"].attrs
    ):
        del along[str(dim)]  # it only names the members
    # Files of the first release do not number their axes.
    numbered = {name: c for name, c in along.items() if "axis_number" in c.attrs or name == dim}
    return sorted(numbered or along, key=lambda name: (name != dim, _number(along[name])))


def _number(labels: DataArray) -> float:
    return labels.attrs.get("axis_number", math.inf)
