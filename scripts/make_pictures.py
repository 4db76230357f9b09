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
    "map.png": ("guides/forecast.md", "forecast/map.png"),
    "forecast.png": ("guides/forecast.md", "forecast/forecast.png"),
    "states.png": ("guides/compare-models.md", "results/figures/figure2.png"),
    "sites.png": ("guides/rank-sites.md", "sites/top.png"),
    "cure.png": ("guides/spf.md", "spf/figures/cure.png"),
    "evaluation.png": ("guides/before-after.md", "study/evaluation.png"),
    "nowcast.png": ("guides/nowcast.md", "nowcast/nowcast.png"),
    "alarms.png": ("guides/alarms.md", "alarms/alarms.png"),
    "hub.png": ("guides/hubs.md", "submission/forecast.png"),
}


def first_examples(page: str, language: str) -> str:
    """Return the code that stands before the page's first picture."""
    text = (DOCS / page).read_text().partition("](../pictures/")[0]
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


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
        for page in dict.fromkeys(page for page, _ in SOURCES.values()):
            subprocess.run(["bash", "-ec", first_examples(page, "sh")], cwd=folder, check=True)
        for name, (_, written) in SOURCES.items():
            save(folder / written, name)
        saving = "from matplotlib import pyplot; pyplot.savefig('rootogram.png', dpi=80)"
        code = first_examples("guides/pymc.md", "python") + saving
        subprocess.run(["python", "-c", code], cwd=folder, check=True)
        save(folder / "rootogram.png", "rootogram.png")
        save(screenshot(folder / "results/report.html"), "report.png")
