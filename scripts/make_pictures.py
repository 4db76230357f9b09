"""Make docs/pictures/ from simulated data, by running the commands of the manual's pages.

It needs the development environment activated, and chromium on PATH or in MSNB_BROWSER.
"""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageDraw, ImageOps
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parents[1] / "docs"
PICTURES = DOCS / "pictures"
# Each picture's page, and the file that the page's commands write.
SOURCES = {
    "map.png": ("../README.md", "forecast/map.png"),
    "states.png": ("study.md", "results/figures/figure2.png"),
    "evaluation.png": ("road-safety.md", "study/evaluation.png"),
    "nowcast.png": ("nowcasting.md", "nowcast/nowcast.png"),
    "alarms.png": ("alarms.md", "alarms/alarms.png"),
    "forecast.png": ("epidemics.md", "forecast/forecast.png"),
}


def commands_before(picture: str, page: str) -> str:
    text = (DOCS / page).read_text().partition(f"pictures/{picture}")[0]
    blocks = re.findall(r"^```sh\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return "".join(block for block in blocks if not block.startswith("make"))


def labelled(image: Image.Image) -> Image.Image:
    """A command that reads a file cannot know that it is simulated, so that is added here."""
    image = ImageOps.expand(image, border=(0, 0, 0, 24), fill="white")
    corner = (image.width - 10, image.height - 6)
    ImageDraw.Draw(image).text(corner, "Simulated data", "dimgrey", anchor="rd", font_size=16)
    return image


def screenshot(page: Path) -> Path:
    picture = page.with_suffix(".png")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=os.environ.get("MSNB_BROWSER") or shutil.which("chromium"),
            args=["--disable-background-networking"],
            chromium_sandbox=os.geteuid() != 0,
        )
        tab = browser.new_page(viewport={"width": 1000, "height": 800})
        tab.goto(page.as_uri())
        tab.screenshot(path=picture)
    return picture


def save(source: Path, name: str) -> None:
    """With a palette, which keeps the file small."""
    image = labelled(Image.open(source).convert("RGB"))
    image.quantize(256).save(PICTURES / name, optimize=True)


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "docs").symlink_to(DOCS)
        for name, (page, written) in SOURCES.items():
            subprocess.run(["bash", "-ec", commands_before(name, page)], cwd=folder, check=True)
            save(folder / written, name)
        save(screenshot(folder / "results/report.html"), "report.png")
