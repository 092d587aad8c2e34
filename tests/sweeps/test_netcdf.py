"""Every result can be written, and opens the same in xarray and in the NetCDF library."""

import json

import netCDF4
import numpy as np
import pytest
import xarray
from xarray.testing import assert_identical

from jaxfem.sweeps import netcdf
from jaxfem.sweeps.netcdf import require_netcdf_names, write_netcdf


def read_netcdf(path):
    """The dataset that was written, under its own names."""
    is_version_3 = path.read_bytes().startswith(b"CDF")
    dataset = xarray.load_dataset(path, engine="scipy" if is_version_3 else "h5netcdf")
    return dataset.rename(json.loads(dataset.attrs.pop("jaxfem_respelled", "{}")))


def result(name="peak", labels=(1, 2), axis="k", **attributes):
    values = np.arange(3.0 * len(labels)).reshape(-1, 3)
    variables = {name: ((axis, f"{name}_1"), values)}
    return xarray.Dataset(variables, {axis: np.array(labels)}, attributes)


CASES = {
    "plain": (3, result()),
    "units in ASCII": (3, result("q (W/m2)")),
    "words": (3, result(labels=["béton", "θ", ""])),
    "truth values": (3, result(labels=[True, False])),
    "the largest small integer": (3, result(labels=[0, 2**31 - 1])),
    "a title in Greek": (3, result(title="θ at 20 °C", version=1)),
    "a name in Latin-1": (4, result("T (°C)")),
    "a name in Greek": (4, result("θ")),
    "an axis in Greek": (4, result(axis="λ", labels=["béton", "θ"])),
    "a combining accent": (4, result("e\u0301")),
    "a sign first": (4, result("-ΔT")),
    "the name of xarray's own dimension": (4, result(axis="string2", labels=["a", "b", "cd"])),
    "large integers": (4, result(labels=[1_000_000_000, 3_000_000_000])),
    "integers that no float holds": (4, result(labels=[-(2**62) - 1, 2**62 + 1])),
    "the code for a missing integer": (4, result(labels=[1 - 2**31, 0])),
    "unsigned bytes": (4, result(labels=np.uint8([1, 200]))),
    "a large attribute": (4, result(seed=2**40)),
    "a list of words as an attribute": (4, result(columns=["a", "b"])),
    "an empty measure": (4, result().isel(peak_1=slice(0))),
}


@pytest.mark.parametrize(("version", "dataset"), CASES.values(), ids=CASES)
def test_a_result_opens_as_it_was_written(version, dataset, tmp_path):
    path = tmp_path / "résultat θ.nc"
    require_netcdf_names([*dataset.variables, *dataset.dims])
    write_netcdf(dataset, path)
    assert_identical(read_netcdf(path), dataset)
    assert_identical(xarray.load_dataset(path, engine="netcdf4"), dataset)
    with netCDF4.Dataset(path) as file:
        assert file.data_model.startswith(f"NETCDF{version}")
        assert not any(np.ma.is_masked(file[name][:]) for name in dataset.coords)


def test_a_complex_measure(tmp_path):
    dataset = result() * (1 + 2j)
    write_netcdf(dataset, tmp_path / "complex.nc")
    assert_identical(read_netcdf(tmp_path / "complex.nc"), dataset)
    with netCDF4.Dataset(tmp_path / "complex.nc", auto_complex=True) as file:
        assert file["peak"][1, 2] == 5 + 10j


def test_more_dimensions_than_version_4_has(tmp_path):
    dataset = result("θ").expand_dims({f"p{i}": [i] for i in range(40)})
    write_netcdf(dataset, tmp_path / "many.nc")
    assert_identical(read_netcdf(tmp_path / "many.nc"), dataset.squeeze())


def test_a_large_variable_takes_version_4(tmp_path, monkeypatch):
    def zeros(count):  # which take no memory
        return xarray.Dataset({"u": ("x", np.broadcast_to(0.0, count))})

    assert netcdf._fits_version_3(zeros(2**28 - 1))
    assert not netcdf._fits_version_3(zeros(2**28))
    monkeypatch.setattr(netcdf, "_LARGEST_IN_VERSION_3", 40)
    write_netcdf(result(), tmp_path / "large.nc")
    assert (tmp_path / "large.nc").read_bytes().startswith(b"\x89HDF")


def test_a_slash_in_version_4_is_told_of_and_read_back(tmp_path):
    dataset = result("q (W/m²)")
    with pytest.warns(UserWarning, match=r"will spell 'q \(W/m²\)'"):
        require_netcdf_names(dataset.variables)
    write_netcdf(dataset, tmp_path / "q.nc")
    assert_identical(read_netcdf(tmp_path / "q.nc"), dataset)
    with netCDF4.Dataset(tmp_path / "q.nc") as file:
        assert file["q (W\N{DIVISION SLASH}m²)"][1, 2] == 5


def test_a_file_with_names_in_latin_1_is_read(tmp_path):
    result("T (°C)").to_netcdf(tmp_path / "latin.nc", engine="scipy")
    assert_identical(read_netcdf(tmp_path / "latin.nc"), result("T (°C)"))


@pytest.mark.parametrize("name", ["", ".", "a\0b", "\udc80", "θ" * 128], ids=ascii)
def test_a_name_that_no_file_can_hold_is_refused(name):
    with pytest.raises(ValueError, match="cannot hold the name"):
        require_netcdf_names(["u", name])
