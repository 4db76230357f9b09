"""What the page, the workbook and the pictures add to the time of the README's forecast."""

import subprocess
import sys
import tempfile
import time

from common import CHECKOUT, print_machine, print_table

FORECAST = [
    *("-m", "msnb_pymc", "forecast", "cases.csv", "--unit", "district", "--period", "week"),
    *("--model", "auto", "--horizon", "4", "--seed", "1", "--neighbours", "districts.geojson"),
    *("--formula", "cases ~ log(population) + season(52)"),
]
OUTPUTS = {
    "the console": [],
    "a folder": ["--out", "forecast"],
    "a folder, with maps": ["--out", "mapped", "--shapes", "districts.geojson"],
}
ROUNDS = 2


def seconds(arguments: list[str], folder: str) -> float:
    """Time one run of Python with these arguments."""
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as work:
        seconds([str(CHECKOUT / "docs" / "example_files.py")], work)
        best = {
            name: min(seconds([*FORECAST, *flags], work) for _ in range(ROUNDS))
            for name, flags in OUTPUTS.items()
        }
    print_table(
        {"to": name, "seconds": f"{taken:.1f}", "ratio": f"{taken / best['the console']:.2f}"}
        for name, taken in best.items()
    )
