"""Held-out forecasts and site rankings on two public panels, in the folder MSNB_DATA."""

import os
import sys
from pathlib import Path

import pandas as pd
from common import parser, print_table

import msnb_pymc as ms
from msnb_pymc.errors import plural

ROAD_TERMS = "log(aadt) + log(seg_lng) + no_lanes + rshldwid"
ROAD = {"formula": f"crashes ~ {ROAD_TERMS}", "unit": "segment", "period": "year", "seed": 0}
SEASON = "log(POPULATION) + sin(2 * pi * t / 52) + cos(2 * pi * t / 52)"


def variants(terms: str) -> dict[str, dict[str, object]]:
    return {
        "NB": {"model": "nb"},
        "ZINB-τ": {"model": "zinb-tau"},
        "ZINB-γ": {"model": "zinb-gamma"},
        "MSNB, the paper's": {"model": "msnb"},
        "MSNB, pooled": {"model": "msnb+pooled"},
        "MSNB, covariate transitions": {"model": "msnb", "transitions": terms},
    }


def interstates(folder: Path) -> pd.DataFrame:
    data = ms.read_table(folder / "wa_interstates_yearly.csv")
    return data[(data["aadt"] > 0).groupby(data["segment"]).transform("all")]


def crashes(folder: Path) -> None:
    models = variants(ROAD_TERMS)
    for name in ("NB", "MSNB, covariate transitions"):
        models[f"{name}, random intercept"] = models[name] | {"random_intercept": True}
    result = ms.backtest(data=interstates(folder), models=models, **ROAD)
    print_table(
        {
            "model": name,
            "log score over NB": f"{row.log_score_diff:+.0f} ± {row.log_score_diff_se:.0f}",
            "RPS": f"{row.rps:.3f}",
            "95% coverage": f"{row.coverage:.3f}",
        }
        for name, row in result.table.iterrows()
    )
    print(*result.warnings, sep="\n")


def on_the_top(score: pd.Series, later: pd.Series, top: int) -> float:
    """Sites tied at the cut share the places that are left evenly."""
    cut = score.nlargest(top).iloc[-1]
    above, tied = score.index[score > cut], score.index[score == cut]
    return later[above].sum() + (top - len(above)) * later[tied].mean()


def rankings(past: pd.DataFrame) -> dict[str, pd.Series]:
    """One year cannot tell a random intercept from alpha, so the Poisson form stands in."""
    models = {"NB, random intercept": {"model": "poisson+ri"}}
    if past["year"].nunique() > 1:
        models = {
            "NB, random intercept": {"model": "nb+ri"},
            "MSNB, covariate transitions, random intercept": {
                "model": "msnb+ri",
                "transitions": ROAD_TERMS,
            },
            "MSNB, the paper's": {"model": "msnb"},
        }
    tables = {
        name: ms.screen(ms.fit(data=past, method="map", **options, **ROAD)).set_index("segment")
        for name, options in models.items()
    }
    first = tables["NB, random intercept"]
    plain = {"raw counts": first["total"], "empirical Bayes": first["eb_expected"]}
    return plain | {name: table["expected"] for name, table in tables.items()}


def ranking(folder: Path) -> None:
    """Nothing of 2011 is used: the covariates of 2010 are carried forward."""
    data, rows = interstates(folder), {}
    later = data[data["year"] == 2011].set_index("segment")["crashes"]
    top = round(0.05 * len(later))
    for years in (1, 2, 5):
        for name, score in rankings(data[data["year"].between(2011 - years, 2010)]).items():
            found = on_the_top(score, later, top)
            rows.setdefault(name, {"ranked by": name})[plural(years, "year")] = f"{found:,.0f}"
    print_table(rows.values())
    print(f"The top {top} of 2011 itself had {later.nlargest(top).sum():,} of {later.sum():,}.")


def measles(folder: Path) -> None:
    data, rows = ms.read_table(folder / "measles_weser_ems.csv"), {}
    for lag in (False, True):
        terms = SEASON + " + log1p(lag(cases))" * lag
        for intercept in (False, True):
            options = {"unit": "district", "period": "t", "random_intercept": intercept, "seed": 0}
            models = variants(terms)
            if intercept:
                models = {name: models[name] for name in ("ZINB-γ", "MSNB, pooled")}
            if lag and not intercept:  # the unit's own lag cannot be estimated in p01
                models["MSNB, covariate transitions"] |= {"p01": SEASON}
            models = {"ZINB-γ": models.pop("ZINB-γ"), **models}
            result = ms.backtest(f"cases ~ {terms}", data, holdout=40, models=models, **options)
            column = " and ".join(["lag"] * lag + ["random intercept"] * intercept) or "neither"
            for name, row in result.table.iterrows():
                versus = f" ({row.log_score_diff:+.0f} ± {row.log_score_diff_se:.0f})" * (
                    name != "ZINB-γ"
                )
                rows.setdefault(name, {"model": name})[column] = f"{row.log_score:.0f}{versus}"
            print(column, *result.warnings, sep="\n  ", file=sys.stderr)
    print_table(rows.values())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (crashes, ranking, measles)}
    chosen = parser(__doc__, parts).parse_args().only
    if "MSNB_DATA" not in os.environ:
        sys.exit("Set MSNB_DATA to the folder of real panels.")
    for name in chosen:
        parts[name](Path(os.environ["MSNB_DATA"]))
