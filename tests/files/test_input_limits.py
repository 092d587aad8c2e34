"""Input past a stated limit is refused before the work that it would cause begins."""

import tomllib

import numpy as np
import openpyxl
import pytest

import jaxfem as fem
from jaxfem.cli.main import main
from jaxfem.files import builder, sizes
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import read_toml
from jaxfem.records import limits, table_file

ROD = '[problem]\ntype = "Heat"\ndomain = [0, 1]\nreaction = 1\n'


def ranging(count):
    return f'{{ type = "Range", start = 1, stop = 2, count = {count} }}'


def lines(pattern, count):
    return "".join(pattern.replace("#", str(i)) + "\n" for i in range(count))


def sweep_of(axes, values):
    source = "+".join(f"p{i}" for i in range(axes))
    study = f"[solve]\ncells = 2\n[sweep.axes]\n{lines(f'p# = {values}', axes)}"
    return f'[parameters]\n{lines("p# = 1", axes)}{ROD}source = "{source}"\n{study}'


def never(*arguments, **options):
    raise AssertionError("This work should not have begun.")


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "input"


LONG, COLUMN = ranging(10**7), "[" + "[1], " * 20_000 + "]"
TOO_MANY = {
    "parameters": f"[parameters]\n{lines(f'p# = {LONG}', 200)}{ROD}",
    "a list of ranges": f"{ROD}[solve]\nprobes = [{f'{LONG}, ' * 200}]",
    "axes": sweep_of(200, LONG),
    "counts by formula": f"parameters.n = 1e7\n{ROD}source = [{(ranging(repr('n')) + ',') * 11}]",
    "a list named often": f"parameters.a = {[1] * 20_000}\n{ROD}source = {['a + 1'] * 6000}",
    "a product": f'parameters = {{ a = {[1] * 20_000}, b = {COLUMN} }}\n{ROD}source = "a*b"',
}


@pytest.mark.parametrize("text", TOO_MANY.values(), ids=TOO_MANY)
def test_numbers_are_counted_before_they_are_made(text, path, monkeypatch):
    monkeypatch.setitem(builder._PARTS, "Range", never)
    path.write_text(text)
    with pytest.raises(ValueError, match="numbers in all, and the limit is 100000000"):
        ProblemFile(path)


def test_numbers_within_the_limit_need_only_fit_in_memory(monkeypatch):
    ranges = [tomllib.loads(f"a = {LONG}")] * 9
    monkeypatch.setenv("JAXFEM_MEMORY_GB", "8")
    sizes.require_few_numbers(ranges, {})
    monkeypatch.setenv("JAXFEM_MEMORY_GB", "1")
    with pytest.raises(ValueError, match="Reading this file needs"):
        sizes.require_few_numbers(ranges, {})


@pytest.mark.parametrize(
    ("axes", "values", "message"),
    [
        (3, ranging(10**5), "GB of memory"),
        (50, ranging(10**4), "many members"),
        (61, [1], "60 axes"),
    ],
    ids=["large", "uncountable", "many axes"],
)
def test_a_product_of_axes(axes, values, message, path, capsys):
    path.write_text(sweep_of(axes, values))
    assert main(["run", str(path)]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("part", ["a.", "a . ", '"a".', "'#'.", r'"\"".', "1.", '"".'])
@pytest.mark.parametrize("form", ["{}a = 1", "[{}a]", "[[{}a]]", "b = {{ {}a = 1 }}"])
def test_a_deep_key_does_not_reach_the_parser(part, form, path, monkeypatch):
    monkeypatch.setattr(tomllib, "loads", never)
    path.write_text('title = """it\'s "quoted""""  # "\n' + form.format(part * 40_000))
    with pytest.raises(ValueError, match="more than 12 deep"):
        read_toml(path)


def test_dots_that_part_no_key_are_left_alone(path):
    dots = "a." * 20
    quoted = [f'"\\"{dots}"', f"'{dots}\\'", f'"""\n\\"""{dots}\\\n""""', f"'''\n''{dots}'''''"]
    text = f'# {dots}\n"{dots}" = [{", ".join(quoted)}]\nx = {[0.5] * 20}\n{"b." * 11}b = 1.5'
    path.write_text(text)
    assert read_toml(path) == tomllib.loads(text)


def test_a_long_key(path):
    path.write_text(f"parameters.{'a' * 500_000} = {[1] * 100}")
    with pytest.raises(ValueError, match=r"^The key .{60} is longer than 2000 characters"):
        read_toml(path)


RECORDS = {
    "wide": ("0,1," * 500_000, "2000 columns"),
    "wide, with spaces": ("0 1 " * 500_000, "2000 columns"),
    "long": ("0 1 2 3 4\n" * 3000, "10000 cells"),
    "blank": ("\n" * 6000, "10000 cells"),
}


@pytest.mark.parametrize(("text", "message"), RECORDS.values(), ids=RECORDS)
def test_a_record_is_refused_from_its_first_lines(text, message, path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_CELLS", 10_000)
    monkeypatch.setattr(table_file, "spaces_to_tabs", never)
    monkeypatch.setattr(table_file, "find_layout", never)
    path.write_text(text)
    with pytest.raises(ValueError, match=f"limit of {message}"):
        fem.read_record(path)


def test_a_sheet_is_refused_before_its_empty_cells_are_spelled_out(path, monkeypatch):
    book = openpyxl.Workbook()
    for row in np.arange(1, 60_000, 500).tolist():
        book.active.cell(row, 2000, 1.0)
    book.save(path)
    monkeypatch.setattr(table_file, "require_size", never)
    with pytest.raises(ValueError, match="limit of 100000000 cells"):
        fem.read_record(path)
