"""Nowcasts of the real triangles in MSNB_DATA/triangles, and their speed on simulated lists."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import parser, print_machine, print_table

import msnb_pymc as ms


class Benchmark(NamedTuple):
    origins: pd.DatetimeIndex
    period: pd.Timedelta
    history: int  # periods
    newest: int  # that are scored


BENCHMARKS = {
    "salmonella": Benchmark(
        pd.date_range("2006-01-02", periods=53, freq="28D"), pd.Timedelta(days=7), 52, 4
    ),
    "covid": Benchmark(
        pd.date_range("2021-07-01", periods=38, freq="3D"), pd.Timedelta(days=1), 70, 7
    ),
}
KEYS = {"unit": "unit", "period": "date", "as_of": "reported"}


def nowcast_at(triangle: pd.DataFrame, origin: pd.Timestamp, plan: Benchmark) -> pd.DataFrame:
    def before(periods: int) -> str:
        return f"{origin - (periods - 1) * plan.period:%Y-%m-%d}"

    known = triangle[
        (triangle["reported"] <= before(1)) & (triangle["date"] >= before(plan.history))
    ]
    versions = ms.count(known, sum="cases", until=before(1), **KEYS)
    rows = ms.nowcast("count ~ 1", versions, seed=0, **KEYS)
    return rows[rows["date"] >= before(plan.newest)]


def scored(folder: Path, name: str) -> dict[str, object]:
    triangle, plan = pd.read_csv(folder / f"{name}.csv.gz"), BENCHMARKS[name]
    rows = pd.concat(nowcast_at(triangle, origin, plan) for origin in plan.origins)
    assert len(rows) == len(plan.origins) * plan.newest * triangle["unit"].nunique()
    totals = triangle.groupby(["unit", "date"])["cases"].sum()
    final = totals.reindex(rows[["unit", "date"]], fill_value=0).to_numpy()
    return {
        "triangle": name,
        "mean absolute error as reported": f"{abs(rows['reported'] - final).mean():.1f}",
        "of the nowcast": f"{abs(rows['mean'] - final).mean():.2f}",
        "95% coverage": f"{((rows['lower'] <= final) & (final <= rows['upper'])).mean():.1%}",
    }


def line_list(reports: int, units: int) -> pd.DataFrame:
    """Simulate a year of daily cases, whose delays have a mean of five days."""
    rng = np.random.default_rng(0)
    day = rng.integers(365, size=reports)
    reported = day + rng.gamma(1.5, 3.7, reports).astype(int)
    dates = pd.date_range("2024-01-01", periods=reported.max() + 1).strftime("%Y-%m-%d")
    columns = {"unit": rng.integers(units, size=reports), "onset": dates[day]}
    return pd.DataFrame(columns | {"reported": dates[reported]})[reported < 365]


def seconds(reports: int, units: int) -> float:
    """Time both commands, from the line list's file to the nowcast's files and picture."""
    keys = ["--unit", "unit", "--as-of", "reported"]
    commands = [
        ["count", "list.csv", *keys, "--period", "onset", "--by", "day", "--out", "counts.csv"],
        ["nowcast", "counts.csv", *keys, "--period", "day", "--formula", "count ~ 1", "--out", "o"],
    ]
    with tempfile.TemporaryDirectory() as work:
        line_list(reports, units).to_csv(Path(work) / "list.csv", index=False)
        began = time.perf_counter()
        for command in commands:
            program = [sys.executable, "-m", "msnb_pymc", *command]
            subprocess.run(program, cwd=work, check=True, capture_output=True)
        return time.perf_counter() - began


if __name__ == "__main__":
    chosen = parser(__doc__, ["scores", "speed"]).parse_args().only
    print_machine()
    if "scores" in chosen:
        print_table(scored(Path(os.environ["MSNB_DATA"]) / "triangles", one) for one in BENCHMARKS)
    if "speed" in chosen:
        times = {size: seconds(*size) for size in ((102_000, 40), (1_020_000, 400))}
        print_table(
            {
                "reports": f"{reports:,}",
                "units": units,
                "seconds": f"{taken:.1f}",
                "ratio": f"{taken / min(times.values()):.1f}",
            }
            for (reports, units), taken in times.items()
        )
