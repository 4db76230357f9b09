"""`--model auto` against the CDC hubs' ensembles, on the seasons in MSNB_DATA/hub.

Each week's forecast is from the release that the hub's forecasters had. Scores are ratios of summed
weighted interval scores over the rows that the hub scored.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import CHECKOUT, parser, print_machine, print_table, unpack

import msnb_pymc as ms

SEASONS = ("flu_2022", "flu_2023", "flu_2024", "covid_2024")
KEPT_BACK = "flu_2025"  # to be scored once a recipe is fixed, and never to choose one
FORMULA = "admissions ~ log(population) + season(52)"
KEYS = {"unit": "location", "period": "date"}
A_WEEK = "2025-01-15"  # of flu_2024


def covered(scores: pd.DataFrame) -> str:
    inside = (
        scores["count"].between(scores[f"lower{end}"], scores[f"upper{end}"]) for end in ("", "_50")
    )
    return ", ".join(f"{one.mean():.1%}" for one in inside)


def scored(folder: Path, season: str, seed: int) -> dict[str, str]:
    data, began = ms.read_table(folder / f"{season}.csv.gz"), time.perf_counter()
    options = {"as_of": "as_of", "neighbours": folder / "neighbours.csv", "total": "US", **KEYS}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        result = ms.backtest(
            FORMULA, data, model="auto", horizon=4, seed=seed, executor=pool, **options
        )
    theirs = pd.read_csv(folder / f"{season}_scores.csv.gz", dtype={"location": str})
    ours = result.scores[result.scores["model"] == "auto"]
    both = theirs.merge(ours, on=["as_of", "location", "date"], validate="1:1")
    assert len(both) == len(theirs) and (both["count"] == both["observed"]).all()
    sums = both.select_dtypes("number").sum()
    return {
        "season": season,
        "wis over the ensemble's": f"{sums['wis'] / sums['ensemble']:.3f}",
        "on the log scale": f"{sums['wis_log'] / sums['ensemble_log']:.3f}",
        "95% and 50% coverage": covered(both),
        "of the total": covered(result.totals),
        "our baseline over the hub's": f"{sums['baseline_wis'] / sums['baseline']:.2f}",
        "seconds": f"{time.perf_counter() - began:.0f}",
    }


def copied(table: pd.DataFrame, names: list[str], times: int) -> pd.DataFrame:
    """Each unit so many times, under new ids."""
    return pd.concat(table.assign(**{k: table[k] + f"-{n}" for k in names}) for n in range(times))


def timed(folder: Path, against: str) -> None:
    """The whole command for one week, here with its versions and there with the latest counts."""
    week = ms.read_table(folder / "flu_2024.csv.gz").query(f"as_of <= '{A_WEEK}'")
    links = pd.read_csv(folder / "neighbours.csv", dtype=str)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        for times in (1, 10):
            rows = copied(week, ["location"], times)
            rows.to_csv(work / f"{times}.csv", index=False)
            copied(links, list(links), times).to_csv(work / f"links{times}.csv", index=False)
        rows = copied(week, ["location"], 1).drop_duplicates(list(KEYS.values()), keep="last")
        rows.to_csv(work / "latest.csv", index=False)
        common = ["-m", "msnb_pymc", "forecast", "--model", "auto", "--formula", FORMULA]
        common += ["--unit", "location", "--period", "date", "--horizon", "4", "--out", "out"]
        hub = ["--as-of", "as_of", "--hub", "flu", "--samples", "100", "--total", "US"]
        cases = {
            f"52 states at {against}": (
                unpack(against, work),
                ["latest.csv", "--quantiles", "hub"],
                1,
            ),
            "52 states": (CHECKOUT, ["1.csv", *hub], 1),
            "520 units": (CHECKOUT, ["10.csv", *hub], 10),
        }
        seconds = np.zeros((4, len(cases)))
        for turn in seconds:
            for at, (code, own, times) in enumerate(cases.values()):
                command = [sys.executable, *common, *own, "--neighbours", f"links{times}.csv"]
                began, settings = time.perf_counter(), os.environ | {"PYTHONPATH": str(code)}
                subprocess.run(command, cwd=work, env=settings, check=True, capture_output=True)
                turn[at] = time.perf_counter() - began
    best = seconds.min(axis=0)
    print_table(
        {"forecast": label, "seconds": f"{one:.1f}", "ratio": f"{one / best[0]:.2f}"}
        for label, one in zip(cases, best, strict=True)
    )


if __name__ == "__main__":
    arguments = parser(__doc__, [*SEASONS, KEPT_BACK])
    arguments.set_defaults(only=SEASONS)
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--against", metavar="COMMIT", help="Time one week's forecast instead.")
    chosen, hub_data = arguments.parse_args(), Path(os.environ["MSNB_DATA"]) / "hub"
    print_machine()
    if chosen.against:
        timed(hub_data, chosen.against)
    else:
        print_table(scored(hub_data, season, chosen.seed) for season in chosen.only)
