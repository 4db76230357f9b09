"""Write the simulated files that the manual's examples read, into the current folder."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import msnb_pymc as ms

DISTRICTS = np.array([[f"{row}{column}" for column in range(1, 7)] for row in "ABCDEF"])


def on_road(route: pd.Series, milepost: pd.Series) -> np.ndarray:
    """The longitude and latitude of points on three winding roads."""
    miles = np.linspace(0, 200, 20_001)
    xy = np.zeros((len(route), 2))
    for number, name in enumerate(("SR2", "SR12", "SR97")):
        heading = np.sin(miles / (7 + 2 * number) + number) + 0.6 * np.sin(miles / 3.1)
        path = np.cumsum(np.exp(1j * heading)) / 100 + 32j * number
        at = np.interp(milepost[route == name], miles, path)
        xy[route == name] = np.column_stack([at.real / 48.0, at.imag / 69.1])
    return (xy + np.array([-120, 45.5])).round(6)


def geojson(table: pd.DataFrame, kind: str, coordinates: list) -> str:
    features = [
        {"type": "Feature", "properties": row, "geometry": {"type": kind, "coordinates": own}}
        for row, own in zip(table.to_dict("records"), coordinates, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def segment_shapes(inventory: pd.DataFrame) -> str:
    """Named as `count` names the inventory's segments."""
    roads = inventory.drop_duplicates(["route", "begin"])
    names = [f"{one.route}_{one.begin:g}_{one.end:g}" for one in roads.itertuples()]
    mileposts = (roads["begin"] + share * roads["length"] for share in np.linspace(0, 1, 9))
    lines = np.stack([on_road(roads["route"], at) for at in mileposts], axis=1)
    table = roads.assign(segment=names)[["segment", "route", "aadt"]]
    return geojson(table, "LineString", lines.tolist())


def route_shapes(inventory: pd.DataFrame) -> str:
    """Draw one line for each route."""
    ends = inventory.groupby("route")["end"].max()
    mileposts = [pd.Series(np.linspace(0, end, 400)) for end in ends]
    lines = [
        on_road(pd.Series(route, at.index), at).tolist()
        for route, at in zip(ends.index, mileposts, strict=True)
    ]
    return geojson(ends.index.to_frame(), "LineString", lines)


def with_severities(crashes: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Give each crash a letter of the KABCO scale. Some miles have more severe crashes."""
    mile = crashes.groupby(["route", crashes["milepost"] // 1]).ngroup()
    harm = rng.normal(0, 0.4, mile.max() + 1)[mile] + rng.normal(size=len(crashes))
    letters = np.array(list("OCBAK"))[np.searchsorted([0.3, 1.0, 1.7, 2.4], harm)]
    return crashes.assign(severity=letters)


def district_shapes(rng: np.random.Generator) -> str:
    """The 6 × 6 map, with crooked borders. Its neighbours include those at the corners."""
    column, row = np.meshgrid(np.arange(19) / 3, np.arange(19) / 3)
    points = np.dstack([column, -row]) + rng.normal(0, 0.07, (19, 19, 2))
    points = (points * [0.3, 0.2] + [9, 50]).round(5)
    areas = []
    for down, across in np.ndindex(6, 6):
        own = points[3 * down : 3 * down + 4, 3 * across : 3 * across + 4]
        areas.append(
            [np.vstack([own[:-1, 0], own[-1, :-1], own[:0:-1, -1], own[0, ::-1]]).tolist()]
        )
    return geojson(pd.DataFrame({"district": DISTRICTS.ravel()}), "Polygon", areas)


def crash_files(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A crash list and its inventory. From 2018 the 50 worst segments have 20% fewer crashes."""
    roads = pd.DataFrame({"route": np.repeat(["SR2", "SR12", "SR97"], 200)})
    length = pd.Series(rng.integers(2, 15, len(roads)) / 10)
    end = length.groupby(roads["route"]).cumsum().round(1)
    roads = roads.assign(begin=(end - length).round(1), end=end, length=length)
    roads["aadt"] = rng.lognormal(9, 0.6, len(roads)).astype(int)
    own_risk = rng.lognormal(0, 0.6, len(roads))

    inventory = roads.merge(pd.DataFrame({"year": range(2015, 2021)}), how="cross")
    road = roads.index.repeat(6)
    rate = 0.002 * inventory["aadt"] ** 0.8 * inventory["length"] * own_risk[road]
    rate *= 0.97 ** (inventory["year"] - 2015) * rng.gamma(10, 0.1, len(rate))
    untreated = pd.Series(rng.poisson(rate))
    after = inventory["year"] >= 2018
    worst = untreated.mask(after).groupby(road).sum().nlargest(50).index
    inventory["treated"] = (road.isin(worst) & after).astype(int)
    counts = rng.binomial(untreated, 0.8 ** inventory["treated"])

    crashes = inventory.loc[inventory.index.repeat(counts)]
    along = rng.uniform(0, 0.99, len(crashes)) * crashes["length"]
    crashes = crashes.assign(milepost=(crashes["begin"] + along).round(3))
    crashes[["longitude", "latitude"]] = on_road(crashes["route"], crashes["milepost"])
    return crashes[["route", "milepost", "year", "longitude", "latitude"]], inventory


def disease_files(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Weekly cases that spread between the districts of a 6 × 6 map, and the pairs that adjoin."""
    adjoining = pd.DataFrame(
        {
            "district": [*DISTRICTS[:, :-1].flat, *DISTRICTS[:-1].flat],
            "neighbour": [*DISTRICTS[:, 1:].flat, *DISTRICTS[1:].flat],
        }
    )
    population = rng.lognormal(11, 0.5, DISTRICTS.size).astype(int)
    districts = pd.DataFrame({"district": DISTRICTS.ravel(), "population": population})
    rows = districts.merge(pd.DataFrame({"week": range(1, 215)}), how="cross")
    truth = {
        "Intercept": -11.5,
        "log(population)": 1.0,
        "season(52)[sin]": 1.6,
        "season(52)[cos]": 0.4,
        "spread1:Intercept": np.log(0.45),
        "spread2:Intercept": np.log(0.12),
        "p01:Intercept": -1.0,
        "p10:Intercept": -2.5,
        "alpha": 0.3,
    }
    cases = ms.simulate(
        "cases ~ log(population) + season(52)",
        rows,
        truth,
        model="msnb+pooled",
        spread=["lag(cases)", "neighbour_sum(lag(cases))"],
        neighbours=adjoining,
        unit="district",
        period="week",
        seed=1,
    )
    return cases.drop(columns="count_state"), adjoining


def releases(rng: np.random.Generator) -> pd.DataFrame:
    """Admissions in 12 states in 10 weekly releases. A week's first report is 80% of it."""
    dates = pd.date_range("2022-10-01", periods=120, freq="7D")
    population, weeks = rng.lognormal(15, 0.6, (12, 1)).astype(int), np.arange(len(dates))
    wave = 2 * np.cos(2 * np.pi * (weeks - 15) / 52) + rng.normal(0, 0.07, len(weeks)).cumsum()
    own = rng.normal(0, 0.04, (12, len(weeks))).cumsum(axis=1)
    rows = pd.DataFrame(
        {"location": [f"{n:02d}" for n in range(1, 13)], "population": population[:, 0]}
    )
    rows = rows.merge(pd.DataFrame({"date": dates}), how="cross")
    final = rng.poisson(1e-5 * population * np.exp(wave + own)).ravel()
    versions = []
    for days, counts in ((4, rng.binomial(final, 0.8)), (11, final)):
        as_of = (rows["date"] + pd.Timedelta(days=days)).clip(dates[-10] + pd.Timedelta(days=4))
        versions.append(rows.assign(admissions=counts, as_of=as_of))
    table = pd.concat(versions).drop_duplicates(["location", "date", "as_of"], keep="last")
    return table[table["as_of"] < dates[-1] + pd.Timedelta(days=7)]


def line_list(rng: np.random.Generator) -> pd.DataFrame:
    """Eight weeks of a growing outbreak. Reports take about five days, and few come at weekends."""
    days = np.arange(56)
    onset = days.repeat(rng.poisson(90 / (1 + np.exp((46 - days) / 9))))
    reported = onset + rng.gamma(2, 2.5, len(onset)).astype(int)
    waits = (reported % 7 >= 5) & (rng.random(len(onset)) < 0.8)
    reported += waits * (7 - reported % 7)
    dates = pd.date_range("2024-01-01", periods=reported.max() + 1)
    return pd.DataFrame({"onset": dates[onset], "reported": dates[reported]})[reported < 54]


def outbreaks(rng: np.random.Generator) -> pd.DataFrame:
    """Five years of an endemic disease. At the end E5 has an outbreak, and six others share one."""
    weeks = pd.date_range("2020-01-06", periods=260, freq="7D")
    season = np.exp(0.5 * np.sin(2 * np.pi * (np.arange(len(weeks)) - 22) / 52.18))
    rate = rng.lognormal(1.5, 0.5, (DISTRICTS.size, 1)) * season
    extra = np.zeros((*DISTRICTS.shape, len(weeks)))
    extra[4, 4, -2:], extra[:2, :3, -1] = [3, 5], 2.5
    added = (extra.reshape(rate.shape) * np.sqrt(rate)).round().astype(int)
    rows = pd.DataFrame({"district": DISTRICTS.ravel()})
    rows = rows.merge(pd.DataFrame({"week": weeks.strftime("%G-W%V")}), how="cross")
    return rows.assign(cases=(rng.poisson(rate) + added).ravel())


if __name__ == "__main__":
    tables = {"roads.csv": ms.example()}
    tables["crashes.csv"], tables["inventory.csv"] = crash_files(np.random.default_rng(1))
    tables["crashes.csv"] = with_severities(tables["crashes.csv"], np.random.default_rng(2))
    tables["alternatives.csv"] = pd.DataFrame(
        {"design": ["today", "with a bypass", "in 20 years"], "aadt": [9000, 5000, 90_000]}
    ).assign(length=1.5)
    tables["cases.csv"], tables["adjoining.csv"] = disease_files(np.random.default_rng(1))
    tables["releases.csv"] = releases(np.random.default_rng(1))
    tables["line_list.csv"] = line_list(np.random.default_rng(1))
    tables["outbreaks.csv"] = outbreaks(np.random.default_rng(1))
    texts = {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}
    texts["segments.geojson"] = segment_shapes(tables["inventory.csv"])
    texts["routes.geojson"] = route_shapes(tables["inventory.csv"])
    texts["districts.geojson"] = district_shapes(np.random.default_rng(1))
    for name, text in texts.items():
        if Path(name).exists():
            print(f"Left {name} as it is.")
        else:
            Path(name).write_text(text)
            print(f"Wrote {name}, which is simulated.")
