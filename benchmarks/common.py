"""What the benchmark scripts share."""

import argparse
import io
import platform
import subprocess
import sys
import tarfile
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from timeit import Timer

import cloudpickle
import numpy as np
import pandas as pd

import msnb_pymc as ms
from msnb_pymc.inference.settings import cores
from msnb_pymc.models.binding import bind
from msnb_pymc.models.model import Model
from msnb_pymc.models.simulating import example
from msnb_pymc.models.spec import make_spec

CHECKOUT = Path(__file__).parents[1]

warnings.simplefilter("ignore", ms.MsnbWarning)
cloudpickle.register_pickle_by_value(sys.modules[__name__])  # Dask workers do not have this file


def parser(description: str | None, parts: Iterable[str] = ()) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    if parts := list(parts):
        result.add_argument("--only", nargs="+", choices=parts, default=parts)
    return result


def unpack(commit: str, folder: Path) -> Path:
    """The package as it was at `commit`, for PYTHONPATH."""
    tar = subprocess.check_output(["git", "archive", commit, "msnb_pymc"], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(tar)) as archive:
        archive.extractall(folder / "earlier", filter="data")
    return folder / "earlier"


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    print(f"{processor}, {cores()} cores, Python {platform.python_version()}\n")


def print_table(rows: Iterable[dict[str, object]]) -> None:
    """As Markdown."""
    table = pd.DataFrame(rows).fillna("")
    for cells in (table.columns, ["---"] * table.shape[1], *table.to_numpy()):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def best_times(*functions: Callable[[], object]) -> list[float]:
    """Seconds a call: the least of several rounds, taken in turn so that all see the same load."""
    timers = [(timer, timer.autorange()[0]) for timer in map(Timer, functions)]
    return np.min([[timer.timeit(n) / n for timer, n in timers] for _ in range(7)], axis=0).tolist()


def simulated(model: str, seed: int, units: int = 335, periods: int = 5) -> pd.DataFrame:
    """A panel drawn from the model's column of the paper's Table 1."""
    rng = np.random.default_rng(seed)
    formula, truth = example.paper_model(model)
    roads = example.covariates(rng, units, periods)
    return ms.simulate(
        formula, roads, truth, model=model, seed=int(rng.integers(2**32)), **example.KEYS
    )


def bound(data: pd.DataFrame, **options: object) -> Model:
    return bind(make_spec({"formula": example.FORMULA, **example.KEYS, **options}), data)


def ess_rate(fit: ms.Fit) -> float:
    """The smallest bulk ESS over beta and alpha, for each second of warm-up and sampling."""
    ess = fit.summary()["ess"]
    return ess[~ess.index.str.contains(":")].min() / fit.to_dict()["seconds"]["sampling"]
