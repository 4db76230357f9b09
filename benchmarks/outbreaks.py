"""`--model auto` in real outbreaks of MSNB_DATA: does it run wild, and is it sharp?

Each origin is fitted on the periods up to it, and forecasts the next four.
"""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import parser, print_machine, print_table

import msnb_pymc as ms


class Outbreak(NamedTuple):
    file: str
    neighbours: str | None
    cycle: int
    origins: range


TAKE_OFF = "faults/takeoff.csv.gz"
OUTBREAKS = {
    "chikungunya": Outbreak(TAKE_OFF, None, 52, range(56, 77)),
    "chikungunya_neighbours": Outbreak(
        TAKE_OFF, "faults/takeoff_neighbours.csv", 52, range(56, 77)
    ),
    "measles_weser_ems": Outbreak(
        "measles_weser_ems.csv", "measles_weser_ems_neighbours.csv", 52, range(14, 62, 3)
    ),
    "influenza": Outbreak("flu_bybw.csv", "flu_bybw_neighbours.csv", 52, range(105, 117)),
    "dengue": Outbreak("dengue_rio.csv", "dengue_rio_neighbours.csv", 12, range(13, 69, 4)),
    "measles_germany": Outbreak("measles_germany.csv", None, 26, range(27, 39)),
}
LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])


def scored(outbreak: Outbreak, origin: int) -> pd.DataFrame:
    """Return the count, mean and weighted interval score of each unit, and of the total."""
    warnings.simplefilter("ignore", ms.MsnbWarning)
    folder = Path(os.environ["MSNB_DATA"])
    data = pd.read_csv(folder / outbreak.file, dtype={"unit": str, "district": str})
    data = data.rename(columns={"district": "unit", "pop": "population"})
    fits = ms.fit_many(
        f"cases ~ log(population) + season({outbreak.cycle})",
        data[data["t"] <= origin],
        models="auto",
        unit="unit",
        period="t",
        neighbours=outbreak.neighbours and folder / outbreak.neighbours,
        seed=1,
    )
    means = ms.forecast(fits, 4).merge(data, on=["unit", "t"])[["unit", "horizon", "mean", "cases"]]
    totals = means.groupby("horizon", as_index=False)[["mean", "cases"]].sum().assign(unit="All")
    rows = pd.concat([means, totals], ignore_index=True).assign(origin=origin)
    table = ms.forecast(fits, 4, total="All", quantiles="hub")
    quantiles = table["value"].to_numpy().reshape(len(rows), -1)
    errors = rows[["cases"]].to_numpy() - quantiles
    wis = 2 * (errors * (LEVELS - (errors < 0))).mean(axis=1)
    return rows.assign(wis=wis, lower=quantiles[:, 1], upper=quantiles[:, -2])


def summary(name: str, rows: pd.DataFrame) -> dict[str, object]:
    totals, units = rows[rows["unit"] == "All"], rows[rows["unit"] != "All"]
    overshoot = totals["mean"] / (totals["cases"] + 20)
    return {
        "outbreak": name,
        "totals above 5 × the truth + 100": f"{(overshoot > 5).sum()} of {len(totals)}",
        "worst mean over the truth + 20": f"{overshoot.max():.1f}",
        "wis of the units": f"{units['wis'].mean():.3f}",
        "wis of the total": f"{totals['wis'].mean():.1f}",
        "95% coverage of the total": (
            f"{totals['cases'].between(totals['lower'], totals['upper']).mean():.0%}"
        ),
    }


if __name__ == "__main__":
    arguments = parser(__doc__, OUTBREAKS)
    arguments.add_argument("--out", type=Path, help="A folder for each outbreak's rows.")
    chosen, found = arguments.parse_args(), []
    print_machine()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for label in chosen.only:
            one = OUTBREAKS[label]
            table = pd.concat(pool.map(partial(scored, one), one.origins))
            found.append(summary(label, table))
            if chosen.out:
                table.to_csv(chosen.out / f"{label}.csv", index=False)
    print_table(found)
