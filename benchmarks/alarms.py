"""Alarms against the improved Farrington method: on MSNB_DATA/alarms, and on simulated series."""

import itertools
import os
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_machine, print_table

import msnb_pymc as ms

DISEASES = ("salmonella", "campylobacter", "hepatitis_a", "pertussis")
FORMULA, KEYS, JUDGED = "cases ~ season(52)", {"unit": "district", "period": "week"}, 104
# Noufaily and others' scenarios: the intercept, the trend, two seasonal terms and the dispersion.
SCENARIOS = [
    (0.1, 0.0025, 0.6, 0.6, 1.5),
    (-2, 0.005, 0.1, 0.3, 2),
    (1.5, 0.003, 0.2, -0.4, 1),
    (0.5, 0.002, 0.5, 0.5, 5),
    (2.5, 0.001, 1, 0.1, 3),
    (3.75, 0.001, 0.1, -0.1, 1.1),
    (5, 0.0001, 0.05, 0.01, 1.2),
]
WEEKS, TESTED = 624, 49


def counts_of(folder: Path, disease: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{disease}.csv.gz").melt("week", None, "district", "cases")


def of_districts(data: pd.DataFrame, last: int = JUDGED) -> pd.DataFrame:
    table = ms.alarms(FORMULA, data, last=last, **KEYS)
    return table[table["district"] != "total"]


def planted(folder: Path, disease: str) -> dict[str, object]:
    """Score the share of planted outbreaks that are found, at 1% and 0.2% of false alarms."""
    data = counts_of(folder, disease)
    added = pd.read_csv(folder / "planted.csv.gz").query("disease == @disease and added > 0")
    spoiled = data.merge(added, how="left").fillna({"added": 0})
    table = of_districts(spoiled.assign(cases=spoiled["cases"] + spoiled["added"]))
    spans = added.groupby("district").agg(
        first=("week", "min"), last=("week", "max"), kind=("kind", "first")
    )
    table = table.join(spans, "district")
    inside = table["week"].between(table["first"], table["last"])
    highest = table[inside].groupby(["kind", "district"])["score"].max()
    cutoffs = table.loc[~inside, "score"].quantile([0.99, 0.998])
    found = [(highest > cutoff).groupby("kind").mean() for cutoff in cutoffs]
    return {
        "disease": disease,
        "score": f"{np.mean(found):.3f}",
        "alarms without planted cases": f"{of_districts(data)['alarm'].mean():.2%}",
    }


def as_panel(counts: np.ndarray) -> pd.DataFrame:
    district, week = np.indices(counts.shape).reshape(2, -1)
    return pd.DataFrame({"district": district, "week": week, "cases": counts.ravel()})


def quiet_panel(units: int, level: float, spread: float, rng: np.random.Generator) -> pd.DataFrame:
    season = 0.5 * np.sin(2 * np.pi * np.arange(364) / 52)
    rate = level * np.exp(rng.normal(0, 0.4, (units, 1)) + season)
    return as_panel(
        rng.poisson(rate * (rng.gamma(1 / spread, spread, rate.shape) if spread else 1))
    )


def on_quiet_panels(level: float) -> dict[str, object]:
    rng, row = np.random.default_rng(1), dict[str, object]({"cases a week": level})
    for name, spread in (("Poisson", 0), ("overdispersed", 0.1)):
        row[name] = f"{of_districts(quiet_panel(400, level, spread, rng), 52)['alarm'].mean():.2%}"
    return row


def noufaily_series(
    scenario: tuple[float, ...], has_trend: bool, harmonics: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate the counts, and say which of the tested weeks the last outbreak spans."""
    level, trend, cosine, sine, dispersion = scenario
    angles = 2 * np.pi * np.outer(np.arange(1, harmonics + 1), np.arange(WEEKS)) / 52
    season = (cosine * np.cos(angles) + sine * np.sin(angles)).sum(axis=0)
    mean, extra = (
        np.exp(level + has_trend * trend * np.arange(WEEKS) + season),
        dispersion - 1 + 1e-9,
    )
    counts = rng.poisson(rng.gamma(mean / extra, extra))
    starts = [*rng.integers(312, WEEKS - TESTED, 4), rng.integers(WEEKS - TESTED, WEEKS)]
    for start, sds in zip(
        starts, [*rng.choice([2, 3, 5, 10], 4), rng.integers(1, 11)], strict=True
    ):
        size = rng.poisson(sds * np.sqrt(dispersion * mean[start]))
        weeks = start + rng.lognormal(0, 0.5, size).astype(int)
        np.add.at(counts, weeks[weeks < WEEKS], 1)
    tested = np.arange(WEEKS - TESTED, WEEKS)
    return counts, (tested >= weeks.min(initial=WEEKS)) & (tested <= weeks.max(initial=0))


def on_single_series(repeats: int) -> list[dict[str, object]]:
    rng, tables = np.random.default_rng(1), []
    for case in itertools.product(SCENARIOS, (False, True), range(3), range(repeats)):
        counts, inside = noufaily_series(*case[:3], rng)
        options = {"last": TESTED, "farrington": True, **KEYS}
        table = ms.alarms("cases ~ season(52, 2)", as_panel(counts[None]), **options)
        tables.append(table.head(TESTED).assign(inside=inside, district=len(tables)))
    rows = pd.concat(tables)
    inside, theirs = rows["inside"], rows["farrington_alarm"].astype(bool)
    series = rows["district"][inside]
    cutoff = rows.loc[~inside, "score"].quantile(1 - theirs[~inside].mean())
    methods = {
        "Farrington": theirs,
        "ours": rows["alarm"],
        "ours, at equal false alarms": rows["score"] > cutoff,
    }
    return [
        {
            "method": name,
            "false alarms": f"{alarm[~inside].mean():.2%}",
            "outbreaks found": f"{alarm[inside].groupby(series).any().mean():.1%}",
        }
        for name, alarm in methods.items()
    ]


def cost(data: pd.DataFrame) -> tuple[float, float]:
    """Return the seconds, and from a second run the most megabytes."""
    began = time.perf_counter()
    of_districts(data)
    seconds = time.perf_counter() - began
    tracemalloc.start()
    of_districts(data, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    arguments = parser(__doc__, ["planted", "quiet", "single", "speed"])
    arguments.add_argument("--repeats", type=int, default=5, help="Of each single series.")
    chosen, real = arguments.parse_args(), Path(os.environ.get("MSNB_DATA", "")) / "alarms"
    print_machine()
    if "planted" in chosen.only:
        print_table(planted(real, disease) for disease in DISEASES)
    if "quiet" in chosen.only:
        print_table(map(on_quiet_panels, (0.02, 0.3, 3, 30, 500)))
    if "single" in chosen.only:
        print_table(on_single_series(chosen.repeats))
    if "speed" in chosen.only:
        one = counts_of(real, "salmonella")
        ten = pd.concat([one.assign(district=one["district"] + str(n)) for n in range(10)])
        costs = {411: cost(one), 4110: cost(ten.reset_index(drop=True))}
        print_table(
            {"districts": size, "seconds": f"{seconds:.1f}", "MB": f"{memory:.0f}"}
            for size, (seconds, memory) in costs.items()
        )
