"""The code in the docs runs, and their links lead somewhere."""

import doctest
import re
from pathlib import Path

import jax.numpy as jnp
import pytest
from matplotlib import pyplot

import jaxfem as fem
from jaxfem.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PLAIN_PAGES = [page for page in PAGES if page.stem != "recipes"]  # which has tests of its own


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", PLAIN_PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_page(page):
    text, names = page.read_text("utf-8"), {}
    for example in re.findall(r"^jaxfem example (\w+)", text, re.MULTILINE):
        assert main(["example", example]) == 0
    for language, code in re.findall(r"```(python|toml)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        else:
            Path("shown.toml").write_text(code, "utf-8")
            assert main(["run", "shown.toml"]) == 0


@pytest.mark.parametrize("name", fem.__all__)
@pytest.mark.slow
def test_public_name(name):
    thing, context = getattr(fem, name), {"fem": fem, "jnp": jnp, "Path": Path}
    example = doctest.DocTestParser().get_doctest(thing.__doc__, context, name, None, 0)
    assert example.examples
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    assert sorted(re.findall(r"^\| `(\w+)` \|.*\]\(", text, re.MULTILINE)) == sorted(fem.__all__)


def test_the_readme_links_every_page():
    readme, *pages = PAGES
    assert all(f"](docs/{page.name})" in readme.read_text("utf-8") for page in pages)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"`[^`\n]+`", "", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_files_and_classes_that_the_methods_name_exist():
    chapter = (ROOT / "docs/methods.md").read_text("utf-8").split("## The code")[1]
    source = "".join(path.read_text("utf-8") for path in (ROOT / "jaxfem").rglob("*.py"))
    paths = re.findall(r"`(\w+/\w+\.py)`", chapter)
    missing = [path for path in paths if not (ROOT / "jaxfem" / path).exists()]
    assert paths and all((ROOT / path).exists() for path in missing), missing
    defined = re.findall(r"^(?:class )?([A-Z]\w+)", source, re.MULTILINE)
    assert {"Heat"} <= set(re.findall(r"`([A-Z][a-z]\w+)`", chapter)) <= set(defined)
