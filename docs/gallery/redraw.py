"""Redraw the gallery from the examples: all of it, or the pictures named as arguments."""

import contextlib
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image

from jaxfem.cli.main import main

GALLERY = Path(__file__).resolve().parent
EXAMPLES = GALLERY.parents[1] / "examples"
SCRIPTS = ["stability_table", "quenched_rod", "steel_and_wood", "fin_elements", "sor_iterations"]
SCRIPTS += ["reaction_diffusion", "wall_decrement", "thermoreflectance"]
PROBLEM_FILES = {
    "composite_animation": "solution.gif",
    "pipe_wall": "solution.png",
    "plucked_string": "solution.png",
    "cooled_plate": "solution.png",
    "wave_speed": "fit.png",
    "wall_in_fire": "solution.png",
    "freezing_front": "solution.png",
    "food_migration": "solution.png",
    "thermal_response_test": "solution.png",
}


def draw(name: str) -> Path:
    """Run an example in the current folder, and return its picture."""
    if name in SCRIPTS:
        runpy.run_path(str(EXAMPLES / f"{name}.py"))
        return Path(f"{name}.png")
    if main(["run", str(EXAMPLES / f"{name}.toml"), "--out", name]):
        sys.exit(1)
    return Path(name, PROBLEM_FILES[name])


def keep(picture: Path, target: Path) -> None:
    """A palette makes a PNG a third of the size."""
    if picture.suffix == ".png":
        with Image.open(picture) as image:
            image.convert("RGB").quantize(96, Image.Quantize.FASTOCTREE).save(target, optimize=True)
    else:
        shutil.copyfile(picture, target)


if __name__ == "__main__":
    known = [*SCRIPTS, *PROBLEM_FILES]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No picture is named {min(unknown)!r}. Choose from: {', '.join(known)}.")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in sys.argv[1:] or known:
            picture = draw(name)
            keep(picture, GALLERY / f"{name}{picture.suffix}")
