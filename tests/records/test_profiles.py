"""Tables against position."""

import numpy as np
import pytest

import jaxfem as fem
from jaxfem.cli.main import main
from tests.problems import close

X, T = np.array([2.0, 4, 9, 30]), np.array([8.25, 8.5, 9.0, 11.5])


def table(header="depth,T", x=X, row="{x:g},{T}"):
    rows = (row.format(x=at, T=value, i=i) for i, (at, value) in enumerate(zip(x, T, strict=True)))
    return "\n".join([header, *rows]).lstrip() + "\n"


@pytest.fixture
def read(write):
    return lambda content, **options: fem.read_profile(write(content), **options)


LAS = """~Version
 VERS.  2.0 : synthetic
~Well
 NULL.  -999.25 :
~Curve
#MNEM.UNIT
 DEPT.F  : depth
 T   .DEGC : temperature
 GR  .API : gamma
~ASCII LOG DATA"""
SAME = {
    "plain": table(),
    "no header": table(""),
    "brackets": table("Depth (m),T (C)"),
    "below the surface": table("Depth [m below surface],T"),
    "millimetres": table("x [mm],T", 1000 * X),
    "in the name": table("depth_cm,T", 100 * X),
    "in words": table("depth in cm,T", 100 * X),
    "a row of units": table("z,T\ncm,K", 100 * X),
    "in each cell": table(x=100 * X, row="{x:g} cm,{T}"),
    "feet": table("DEPT (ft),T", X / 0.3048, "{x},{T}"),
    "feet in a row of units": table("Depth,T\nft,degF", X / 0.3048, "{x},{T}"),
    "beside a mole fraction": table("dis,X,T", row="{x},0.{i},{T}"),
    "beside an elevation": table("Elevation (m),Depth (m),T", row="-{x},{x},{T}"),
    "a borehole log": table(LAS, X / 0.3048, "{x} {T} -999.25"),
    "last": table("T,Tiefe", row="{T},{x}"),
    "numbered and dated": table(
        "No,when,elevation,depth,T", row="{i},2024-05-01 10:0{i},312,{x},{T}"
    ),
    "decimal commas": table("depth;T", row="{x};{T}").replace(".", ","),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_profile(name, read):
    profile = read(SAME[name])
    column = "T" if "T" in profile else "column 2"
    close([profile.x, profile[column]], [X, T], 1e-12)
    close(profile.table(column)(3.0), 8.375, 1e-12)


def test_positions_may_fall(read):
    profile = read(table(x=-X))
    close([profile.x, profile["T"]], [-X, T])
    close(profile.table("T")(-3.0), 8.375)


def test_the_unit_can_be_overruled(read):
    assert read(table("x (cm),T")).x[-1] == 0.3
    assert read(table("x (cm),T"), position_unit="m").x[-1] == 30
    assert read(table(), position_unit="mm").x[-1] == 0.03


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        (table("depth (fathoms),T"), "position_unit", "m"),
        (table("depth (0.1 m),T"), "position_unit", "m"),
        (table("a,b,T", row="{i}{i}7,{x},{T}").replace("227", "5"), "position", "b"),
    ],
)
def test_a_refusal_names_its_remedy(content, option, value, read):
    with pytest.raises(ValueError, match=rf"option {option}\b"):
        read(content)
    close(read(content, **{option: value}).x, X)


def test_a_record_is_no_profile(read):
    with pytest.raises(ValueError, match="read_record"):
        read(table("time (s),T"))
    with pytest.warns(UserWarning, match="'TC1' is taken for the position"):
        read(table("TC1,T"))


def test_repeated_surveys(read):
    content = table("date,depth,T", row="2024-05-01,{x},{T}") + table("", row="2024-06-01,{x},-{T}")
    with pytest.warns(UserWarning, match="spread='date'"):
        mixed = read(content)
    with pytest.raises(ValueError, match=r"repeats on lines 6, 7, 8, 9.*spread='date'"):
        mixed.table("T")
    close(read(content, spread="date")["2024-06-01"], -T)


def test_a_missing_value_is_bridged(read):
    with pytest.warns(UserWarning, match="no value on line 3"):
        close(read(table().replace("8.5", "")).table("T")(5.5), 8.625)


def test_inspect(write, capsys):
    path = str(write(table("x (cm),T (K)")))
    assert main(["inspect", path, "--profile"]) == 0
    assert "0.02 to 0.3" in capsys.readouterr().out
    path = str(write("7,2024,122,2330,1.5\n7,2024,123,0,2.5\n7,2024,123,30,3.5\n"))
    assert main(["inspect", path, *(f"--time=column {i}" for i in (2, 3, 4))]) == 0
    assert "0 to 3600 s, counted from 2024-05-01T23:30" in capsys.readouterr().out


def test_rival_positions_and_slices(read):
    with pytest.warns(UserWarning, match="'x' is taken for the position, not 'z'"):
        read(table("x,z,T", row="{x},{i},{T}"))
    with pytest.raises(ValueError, match=r"'0-2' on line 2.*middle of a slice"):
        read(table("Depth (mm),T,mass", row="{i}-{x:g},{T},1.5"))


def test_a_whole_profile_is_no_field(read):
    with pytest.raises(TypeError, match=r"\.table\(NAME\)"):
        fem.Heat((2, 30), initial=read(table()), t_end=1.0)
