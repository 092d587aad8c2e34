"""The axes of a sweep as a pandas DataFrame, with a row for each member."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas
import xarray

from jaxfem.sweeps.axes import OPTION_AXES
from jaxfem.tracing.arguments import brief


def is_frame(axes: object) -> bool:
    return isinstance(axes, pandas.DataFrame)


def columns_of(frame: pandas.DataFrame, model: Callable[..., Any]) -> dict[str, np.ndarray]:
    """As axes to pair. Each column keeps its own type, so that counts stay whole numbers."""
    if frame.empty:
        lacking = "rows" if len(frame.columns) else "columns"
        raise ValueError(
            f"The DataFrame of axes has no {lacking}. Give it a row for each member, and a column "
            "for each argument of the model that varies."
        )
    for name in frame.columns:
        if not isinstance(name, str):
            raise TypeError(
                f"The DataFrame of axes has a column named {brief(name)}. Name each column after "
                'an argument of the model, as in pandas.DataFrame(samples, columns=["k", "h"]).'
            )
    for name in frame.columns[frame.columns.duplicated()]:
        raise ValueError(f"The DataFrame of axes has several columns named {name!r}. Keep one.")
    _require_no_axis_in_index(frame, model)
    for name, column in frame.items():
        if len(gaps := frame.index[column.isna().to_numpy()].tolist()):
            raise ValueError(
                f"The column {name!r} has no value in {len(gaps)} of its {len(frame)} rows, first "
                f"at the index {brief(gaps[0])}. Fill the gaps, or drop those rows with dropna()."
            )
    return {str(name): column.to_numpy() for name, column in frame.items()}


def _require_no_axis_in_index(frame: pandas.DataFrame, model: Callable[..., Any]) -> None:
    """Every member would silently take the default of such an argument."""
    arguments = inspect.signature(model).parameters if callable(model) else ()
    for name in frame.index.names:
        if name in (*arguments, *OPTION_AXES) and name not in frame.columns:
            raise ValueError(
                f"{name!r} is in the DataFrame's index, but only columns are swept. Make it a "
                "column with reset_index(), or leave it out with reset_index(drop=True)."
            )


def with_index(study: xarray.Dataset, index: pandas.Index) -> xarray.Dataset:
    """Label the members as the rows were, so that pandas puts each result back in its own row."""
    is_default = index.dtype.kind in "iu" and index.equals(pandas.RangeIndex(len(index)))
    if is_default or "member" in study.coords:
        return study
    labels = np.array(index.to_numpy())
    if labels.dtype.kind not in "biufmM":  # NetCDF holds no tuples, periods or other objects
        labels = np.array([str(label) for label in index])
    return study.assign_coords(member=labels)
