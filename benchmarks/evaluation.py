"""How often each estimate of a crash modification factor is right.

`studies` simulates them with code of its own. `placebo` treats real segments in name only, and
needs MSNB_DATA. `counting` times `count` against reading its two files.
"""

import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_table

import msnb_pymc as ms
from msnb_pymc.inference.settings import cores

SITES, YEARS, BEFORE, TREATED, CMF = 400, 6, 3, 40, 0.8
CASES = ("chosen on three years", "chosen on the last year", "levels that wander")
METHODS = {"cmf": "joint model", "empirical_bayes": "empirical Bayes", "naive": "naive"}


def simulate(case: str, rng: np.random.Generator) -> pd.DataFrame:
    """Wandering levels keep their sd, and have a correlation of 0.8 from year to year."""
    aadt, level = rng.lognormal(9, 0.6, SITES), rng.normal(0, 0.6, (SITES, YEARS))
    kept = 0.8 if case == "levels that wander" else 1.0
    for t in range(1, YEARS):
        level[:, t] = kept * level[:, t - 1] + np.sqrt(1 - kept**2) * level[:, t]
    rate = np.exp(-6.5 + 0.8 * np.log(aadt)[:, None] + level - 0.03 * np.arange(YEARS))
    rate *= rng.gamma(10, 0.1, rate.shape)
    crashes = rng.poisson(rate)
    window = crashes[:, BEFORE - 1 if case == "chosen on the last year" else 0 : BEFORE]
    chosen = np.argsort(-window.sum(axis=1), kind="stable")[:TREATED]
    treated = np.zeros(rate.shape, dtype=int)
    treated[chosen, BEFORE:] = 1
    crashes = np.where(treated, rng.poisson(CMF * rate), crashes)
    site, year = np.indices(rate.shape)
    columns = {
        "site": site,
        "year": year,
        "aadt": aadt[site],
        "crashes": crashes,
        "treated": treated,
    }
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})


def one_study(case: str, seed: int) -> pd.DataFrame:
    data = simulate(case, np.random.default_rng([seed, CASES.index(case)]))
    options = {"unit": "site", "period": "year", "treated": "treated", "draws": 250, "seed": seed}
    result = ms.evaluate("crashes ~ log(aadt) + C(year)", data, **options)
    return result.table.assign(drift=any("already" in text for text in result.warnings))


def studies(size: int = 200) -> None:
    rows = []
    with ProcessPoolExecutor(cores()) as pool:
        for case in CASES:
            found = pd.concat(pool.map(one_study, [case] * size, range(size), chunksize=5))
            found["covers"] = (found["lower"] < CMF) & (found["upper"] > CMF)
            means, row = found.groupby("method").mean(), {"simulated case": case}
            for key, label in METHODS.items():
                own = means.loc[key]
                row[label] = f"{own['estimate'] - CMF:+.3f}, {own['covers']:.0%}"
            rows.append(row | {"drift warning": f"{means.loc['cmf', 'drift']:.0%}"})
    print_table(rows)


def placebo() -> None:
    data, rows = ms.read_table(Path(os.environ["MSNB_DATA"]) / "wa_state_routes.csv.gz"), []
    worst = data[data["year"] <= 2008].groupby("segment")["crashes"].sum().nlargest(200).index
    data["treated"] = (data["segment"].isin(worst) & (data["year"] > 2008)).astype(int)
    formula = "crashes ~ log(aadt) + log(seg_lng) + no_lanes + rshldwid + C(year)"
    for truth in (1.0, 0.8):
        thinned = np.random.default_rng(0).binomial(data["crashes"], truth ** data["treated"])
        options = {"unit": "segment", "period": "year", "treated": "treated", "seed": 0}
        result = ms.evaluate(formula, data.assign(crashes=thinned), **options)
        shown = "{estimate:.3f} ({lower:.3f} to {upper:.3f})"
        cells = {label: shown.format(**result.table.loc[key]) for key, label in METHODS.items()}
        rows.append({"true CMF": truth, **cells})
        print(*result.warnings, sep="\n")
    print_table(rows)


def counting() -> None:
    rng, segment = np.random.default_rng(0), np.arange(100_000)
    units = pd.DataFrame({"route": segment // 500, "from": segment % 500 / 10})
    units = units.assign(to=(segment % 500 + 1) / 10, aadt=rng.integers(500, 50_000, len(units)))
    sizes = {"route": 200, "milepost": 5000, "year": 6}
    events = pd.DataFrame({name: rng.integers(top, size=10**6) for name, top in sizes.items()})
    events = events.assign(milepost=events["milepost"] / 100, year=events["year"] + 2015)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("events.csv", "units.csv")]
        for table, path in zip((events, units), paths, strict=True):
            table.to_csv(path, index=False)
        began = time.perf_counter()
        events, units = map(ms.read_table, paths)
        reading = time.perf_counter() - began
        ms.count(
            events, units=units, period="year", route="route", at="milepost", from_="from", to="to"
        )
        whole = time.perf_counter() - began
    print(f"Reading takes {reading:.1f} s. With counting it takes {whole / reading:.2f}× that.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (counting, studies, placebo)}
    for name in parser(__doc__, parts).parse_args().only:
        parts[name]()
