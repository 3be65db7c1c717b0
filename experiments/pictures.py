"""Runs the examples of the tutorial and the gallery, and puts the pictures that they draw in docs/images."""

import argparse
import contextlib
import re
import shutil
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
ILLUSTRATED = ("tutorial.md", "gallery.md")


def blocks(page: Path) -> list[str]:
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_page(page: Path, folder: Path) -> list[Path]:
    """Run its Python blocks in order, in an empty folder. Returns the pictures that it shows, as drawn there."""
    shutil.copytree(ROOT / "problems", folder / "problems")
    namespace = {"__name__": __name__}
    with contextlib.chdir(folder):
        for block in blocks(page):
            exec(compile(block, str(page), "exec"), namespace)
    shown = re.findall(r"\]\(images/(.*?)\)", page.read_text()) if page.name in ILLUSTRATED else []
    return [folder / name for name in shown]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", default=ILLUSTRATED)
    for name in parser.parse_args().pages:
        with tempfile.TemporaryDirectory() as folder:
            for picture in run_page(ROOT / "docs" / name, Path(folder)):
                shutil.copy(picture, ROOT / "docs/images")


if __name__ == "__main__":
    main()
