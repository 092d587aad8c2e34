"""The examples that come with the package."""

import re
from pathlib import Path

from jaxfem.tracing.arguments import require_choice


def _files() -> dict[str, Path]:
    folder = Path(__file__).parents[1] / "examples"  # in the wheel; a checkout has them a level up
    folder = folder if folder.is_dir() else folder.parents[1] / "examples"
    return {path.stem: path for kind in ("*.toml", "*.py") for path in sorted(folder.glob(kind))}


def list_examples() -> str:
    """Each example opens with a line that says what it shows."""
    texts = {path.name: path.read_text("utf-8") for path in _files().values()}
    lines = [name.ljust(28) + text.partition("\n")[0].strip('#" ') for name, text in texts.items()]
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
    example, data = files[name], files[name].parent.glob(f"{name}.csv")
    copies = {folder / source.name: source.read_bytes() for source in (example, *data)}
    for target, content in copies.items():
        if target.exists() and target.read_bytes() != content:
            raise ValueError(f"{target} exists and differs. Move it, or choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    for target, content in copies.items():
        target.write_bytes(content)
    runner = "jaxfem run" if example.suffix == ".toml" else "python"
    return f"Wrote {' and '.join(map(str, copies))}. Run it with: {runner} {folder / example.name}"
