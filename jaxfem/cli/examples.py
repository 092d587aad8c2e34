"""The examples that come with the package."""

import re
from pathlib import Path

from jaxfem.tracing.arguments import require_choice


def _files() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    found = sorted(folder.glob("*.toml")) + sorted(folder.glob("*.py"))
    return {path.stem: path for path in found}


def list_examples() -> str:
    """Each example opens with a line that says what it shows."""
    files = _files()
    lines = [
        f"{path.name:<28}" + path.read_text("utf-8").partition("\n")[0].strip('#" ')
        for path in files.values()
    ]
    return "\n".join([*lines, "", "Write one out with: jaxfem example NAME"])


def require_problem_file(path: Path) -> None:
    """The list of examples invites these slips."""
    if not path.exists():
        if (whole := path.with_name(f"{path.name}.toml")).exists():
            raise ValueError(f"There is no file {path}. Did you mean {whole}?")
        if path.stem in _files():
            raise ValueError(f"There is no file {path}. First run: jaxfem example {path.stem}")
    elif path.suffix == ".py":
        raise ValueError(f"{path} is a script, not a problem file. Run it with: python {path}")


def write_example(name: str, folder: Path) -> str:
    files, name = _files(), re.sub(r"\.(toml|py)$", "", name)
    require_choice("The example", name, files)
    main = files[name]
    sources = [main, *main.parent.glob(f"{name}.csv")]
    for source in sources:
        target = folder / source.name
        if target.exists() and target.read_bytes() != source.read_bytes():
            raise ValueError(f"{target} exists and differs. Move it, or choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        (folder / source.name).write_bytes(source.read_bytes())
    runner = "jaxfem run" if main.suffix == ".toml" else "python"
    written = " and ".join(str(folder / source.name) for source in sources)
    return f"Wrote {written}. Run it with: {runner} {folder / main.name}"
