"""How often each estimate of a crash modification factor is right.

`studies` and `projects` simulate them with code of their own. `placebos` and `worst` treat real
segments in name only, and need MSNB_DATA. `counting` and `coordinates` time `count` against reading
its two files.
"""

import os
import tempfile
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from common import best_times, parser, print_table
from real_data import ROAD_TERMS, interstates

import msnb_pymc as ms
from msnb_pymc.analysis.evaluating import classical
from msnb_pymc.analysis.evaluating.answer import find_answer
from msnb_pymc.analysis.evaluating.baseline import fit_baseline
from msnb_pymc.analysis.evaluating.shapes import Location
from msnb_pymc.analysis.evaluating.study import set_up
from msnb_pymc.inference.settings import Settings, cores
from msnb_pymc.models.spec import make_spec

SITES, YEARS, BEFORE, TREATED, CMF = 400, 6, 3, 40, 0.8
CASES = (
    "chosen on three years",
    "chosen on the last year",
    "levels that wander",
    "a rollout whose effect builds",
    "an effect that is stronger at quiet sites",
    "chosen for a lasting risk that no column holds",
)
METHODS = {"cmf": "ours", "empirical_bayes": "empirical Bayes", "naive": "naive"}
FORMULA = f"crashes ~ {ROAD_TERMS} + C(year)"
KEYS = {"unit": "segment", "period": "year"}
SHAPES = ("10 adjoining", "40 adjoining", "160 adjoining", "40 scattered", "worst 200 of a half")


def simulate(case: str, rng: np.random.Generator) -> pd.DataFrame:
    """Wandering levels keep their sd, and have a correlation of 0.8 from year to year.

    The rollout takes years 2 to 4, each cohort chosen on the first two, and its CMF falls from 0.9
    by 0.12 a year. At quiet sites the CMF is 0.6, and it rises with traffic to 0.95.
    """
    aadt, level = rng.lognormal(9, 0.6, SITES), rng.normal(0, 0.6, (SITES, YEARS))
    kept = 0.8 if "wander" in case else 1.0
    for t in range(1, YEARS):
        level[:, t] = kept * level[:, t - 1] + np.sqrt(1 - kept**2) * level[:, t]
    rate = np.exp(-6.5 + 0.8 * np.log(aadt)[:, None] + level - 0.03 * np.arange(YEARS))
    rate *= rng.gamma(10, 0.1, rate.shape)
    crashes, (site, year) = rng.poisson(rate), np.indices(rate.shape)
    window = slice(BEFORE - 1 if "last year" in case else 0, BEFORE - ("rollout" in case))
    measure = level[:, 0] if "lasting" in case else crashes[:, window].sum(axis=1)
    chosen, begins = np.argsort(-measure, kind="stable")[:TREATED], np.full(SITES, YEARS)
    begins[chosen] = rng.integers(2, 5, TREATED) if "rollout" in case else BEFORE
    age, cmf = year - begins[:, None], np.full(rate.shape, CMF)
    if "rollout" in case:
        cmf = 0.9 - 0.12 * age.clip(0)
    if "quiet" in case:
        cmf[chosen] = np.linspace(0.6, 0.95, TREATED)[aadt[chosen].argsort().argsort(), None]
    columns = {
        "segment": site,
        "year": year,
        "aadt": aadt[site],
        "crashes": np.where(age >= 0, rng.poisson(cmf * rate), crashes),
        "treated": (age >= 0).astype(int),
        "untreated": rate * (age >= 0),
        "prevented": rate * (1 - cmf) * (age >= 0),
    }
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})


def estimates(formula: str, data: pd.DataFrame, location: Location, seed: int) -> pd.DataFrame:
    """The table of `evaluate` at the posterior mode, without its checks."""
    spec = make_spec({"formula": formula, "model": "nb", **KEYS})
    study = set_up(spec, data, "treated", None, may_wander=True)
    answer = find_answer(study, fit_baseline(study, Settings("map", seed=seed)), data, location)
    alone = answer.scale._replace(added_sd=0.0).effect(
        data["crashes"] @ data["treated"], answer.expected.intensity.sum(axis=1)
    )
    rows = {"cmf": answer.effect.cmf, "unwidened": alone.cmf, "naive": classical.naive(study)}
    rows["empirical_bayes"] = classical.empirical_bayes(study).factor
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="method"))
    return table.assign(prevented=answer.effect.prevented.estimate)


def one_study(case: str, seed: int) -> pd.DataFrame:
    data = simulate(case, np.random.default_rng([seed, CASES.index(case)]))
    table = estimates("crashes ~ log(aadt) + C(year)", data, Location(), seed)
    truth = 1 - data["prevented"].sum() / data["untreated"].sum()
    covers = (table["lower"] < truth) & (table["upper"] > truth)
    return table.assign(truth=truth, covers=covers, truly_prevented=data["prevented"].sum())


def studies(size: int = 200) -> None:
    rows = []
    with ProcessPoolExecutor(cores()) as pool:
        for case in CASES:
            found = pd.concat(pool.map(one_study, [case] * size, range(size), chunksize=5))
            means, row = found.groupby("method").mean(), {"simulated case": case}
            for key, label in METHODS.items():
                own = means.loc[key]
                row[label] = f"{own['estimate'] - own['truth']:+.3f}, {own['covers']:.0%}"
            excess = own["prevented"] / own["truly_prevented"] - 1
            rows.append(row | {"error in our crashes prevented": f"{excess:+.0%}"})
    print_table(rows)


def shared_shocks(projects: int, shock: float, rng: np.random.Generator) -> pd.DataFrame:
    """Projects of 6 sites, each with its own shock in each year. Twelve are treated in turn."""
    site, year = np.indices((6 * projects, YEARS))
    project = site // 6
    level = (
        rng.normal(0, 0.5, (len(site), 1)) + rng.normal(0, shock, (projects, YEARS))[project, year]
    )
    begins = np.full(projects, YEARS)
    begins[rng.permutation(projects)[:12]] = rng.integers(2, 5, 12)
    treated = year >= begins[project]
    crashes = rng.poisson(4 * np.exp(level) * CMF**treated)
    columns = {"segment": site, "year": year, "project": project, "crashes": crashes}
    columns["treated"] = treated.astype(int)
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})


def one_rollout(projects: int, shock: float, seed: int) -> pd.DataFrame:
    data = shared_shocks(projects, shock, np.random.default_rng([seed, projects]))
    table = estimates("crashes ~ C(year)", data, Location(project="project"), seed)
    covers = (table["lower"] < CMF) & (table["upper"] > CMF)
    return table.assign(covers=covers, ratio=table["upper"] / table["lower"])


def coverages(tables: Iterable[pd.DataFrame]) -> dict[str, str]:
    """How often each method's interval held the truth, and the median ratio of its limits."""
    own = pd.concat(tables).groupby("method").agg({"covers": "mean", "ratio": "median"})
    labels = {"cmf": "ours", "unwidened": "without placebos", "empirical_bayes": "empirical Bayes"}
    return {label: "{:.1%} ({:.2f})".format(*own.loc[key]) for key, label in labels.items()}


def projects(seeds: range = range(300)) -> None:
    rows = []
    with ProcessPoolExecutor(cores()) as pool:
        for number, shock in ((40, 0.25), (30, 0.3), (18, 0.3), (40, 0.0)):
            found = pool.map(partial(one_rollout, number, shock), seeds, chunksize=5)
            rows.append({"projects": number, "sd of the shock": shock, **coverages(found)})
    print_table(rows)


@cache
def roads(name: str) -> pd.DataFrame:
    folder = Path(os.environ["MSNB_DATA"])
    if name == "interstates":
        return interstates(folder)
    return ms.read_table(folder / "wa_state_routes.csv.gz")


def in_name_only(data: pd.DataFrame, shape: str, rng: np.random.Generator) -> pd.DataFrame:
    """Treated from 2009. The worst are those of 2006 to 2008, in a random half of the segments."""
    early = data[data["year"] <= 2008].groupby("segment")
    sites = early.agg({"road_inv": "first", "begmp": "first", "crashes": "sum"})
    sites, size = (
        sites.sort_values(["road_inv", "begmp"]),
        int(next(filter(str.isdecimal, shape.split()))),
    )
    if "adjoining" in shape:
        route = sites["road_inv"].to_numpy()
        first = rng.choice(np.flatnonzero(route[: 1 - size] == route[size - 1 :]))
        chosen = sites.index[first : first + size]
    elif "worst" in shape:
        chosen = sites.sample(frac=0.5, random_state=rng).nlargest(size, "crashes").index
    else:
        chosen = sites.sample(size, random_state=rng).index
    return data.assign(treated=(data["segment"].isin(chosen) & (data["year"] > 2008)).astype(int))


def one_placebo(name: str, shape: str, seed: int) -> pd.DataFrame:
    data = in_name_only(roads(name), shape, np.random.default_rng([seed, SHAPES.index(shape)]))
    table = estimates(FORMULA, data, Location("road_inv", "begmp"), seed)
    covers = (table["lower"] < 1) & (table["upper"] > 1)
    return table.assign(covers=covers, ratio=table["upper"] / table["lower"])


def placebos(size: int = 60) -> None:
    rows = []
    with ProcessPoolExecutor(cores()) as pool:
        for name in ("interstates", "state routes"):
            for shape in SHAPES:
                found = pool.map(partial(one_placebo, name, shape), range(size))
                rows.append({"real placebo": f"{name}, {shape}", **coverages(found)})
    print_table(rows)


def worst() -> None:
    """The whole of `evaluate` by MCMC, on the 200 worst segments; and MCMC against the mode."""
    data, rows = roads("state routes"), []
    sites = data[data["year"] <= 2008].groupby("segment")["crashes"].sum().nlargest(200).index
    data = data.assign(treated=(data["segment"].isin(sites) & (data["year"] > 2008)).astype(int))
    options = KEYS | {"treated": "treated", "route": "road_inv", "at": "begmp", "seed": 0}
    began = time.perf_counter()
    result = ms.evaluate(FORMULA, data, **options)
    print(f"The state routes take {time.perf_counter() - began:.0f} s.", *result.warnings, sep="\n")
    shown = "{estimate:.3f} ({lower:.3f} to {upper:.3f})"
    print_table([{label: shown.format(**result.table.loc[key]) for key, label in METHODS.items()}])
    for seed, shape in enumerate(SHAPES[1:4]):
        rng, data = np.random.default_rng(seed), roads("interstates").query("road_inv == '005'")
        data = in_name_only(data, shape, rng)
        tables = {m: ms.evaluate(FORMULA, data, method=m, **options).table for m in ("mcmc", "map")}
        rows.append({"I-5": shape} | {m: shown.format(**t.loc["cmf"]) for m, t in tables.items()})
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


def street_grid(rng: np.random.Generator) -> tuple[pd.DataFrame, geopandas.GeoDataFrame]:
    """A million events, scattered by 10 m about 100,000 crooked segments of 300 m."""
    segment = np.arange(100_000)
    start = 300.0 * np.column_stack(np.divmod(segment // 2, 224)) + [500_000, 5_800_000]
    step = 300.0 * np.eye(2)[segment % 2]
    vertices = start[:, None] + step[:, None] * np.linspace(0, 1, 6)[:, None]
    vertices[:, 1:-1] += rng.normal(0, 5, vertices[:, 1:-1].shape)
    roads = geopandas.GeoDataFrame(
        {"segment": segment, "aadt": rng.integers(500, 50_000, len(segment))},
        geometry=shapely.linestrings(vertices),
        crs=25832,
    )
    on = rng.choice(segment, 10**6)
    xy = start[on] + step[on] * rng.random((len(on), 1)) + rng.normal(0, 10, (len(on), 2))
    points = geopandas.points_from_xy(*xy.T, crs=roads.crs).to_crs(4326)
    events = {"lon": points.x, "lat": points.y, "year": rng.integers(2015, 2021, len(on))}
    return pd.DataFrame(events).round(6), roads


def coordinates() -> None:
    """`count` reads the shapes itself, so that time is in both sides of each ratio."""
    with tempfile.TemporaryDirectory() as folder:
        listed, shapes = Path(folder, "events.csv"), Path(folder, "roads.gpkg")
        events, roads = street_grid(np.random.default_rng(0))
        events.to_csv(listed, index=False)
        roads.to_file(shapes)
        placing = {"longitude": "lon", "latitude": "lat", "within": 30, "shape_id": "segment"}
        readers = {
            "read_table": (ms.read_table, ms.read_table),
            "pandas and GeoPandas": (pd.read_csv, geopandas.read_file),
        }
        counting = partial(ms.count, events, units=shapes, period="year", **placing)
        for name, (of_events, of_shapes) in readers.items():
            csv, gpkg, rest = best_times(
                partial(of_events, listed), partial(of_shapes, shapes), counting
            )
            ratio = (csv + rest) / (csv + gpkg)
            print(f"{name}: reading takes {csv + gpkg:.2f} s, and all {ratio:.2f}× that.")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (counting, coordinates, studies, projects, placebos, worst)
    }
    for name in parser(__doc__, parts).parse_args().only:
        parts[name]()
