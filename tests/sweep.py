"""Every analysis on every model variant, held to what must be true of any panel.

`python tests/sweep.py` runs it all, with the real panels if MSNB_DATA names their folder. Words on
the command line keep only the cases whose names hold them all. test_sweep.py runs a quick part.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import support

import msnb_pymc as ms
from msnb_pymc.inference import budget

MODELS = {name: options for name, (options, _) in support.VARIANTS.items()} | {
    "pooled+ri": {"model": "msnb+pooled+ri"},
    "poisson+ri": {"model": "poisson+ri"},
    "zip-tau": {"model": "zip-tau"},
    # The source must not be 0 throughout, and w is never positive on some panels.
    "spread": {"model": "msnb+pooled", "spread": ["abs(w) ~ x", "length"]},
    "spread+ri": {"model": "msnb+pooled+ri", "spread": ["abs(w) ~ x", "length"]},
    "zip-gamma": {"model": "zip-gamma"},
    "msp": {"model": "msp"},
    # Under "more" are terms that join the formula.
    "nested": {"model": "nb", "more": "(1|area) + (1|site) + (1|year)"},
    "slope": {"model": "zinb-tau", "more": "(1 + scale(x)||area)"},
    "grouped-moves": {"model": "msnb", "p01": "(1|area)", "spread": ["length ~ (1|year)"]},
    "spatial": {"model": "msnb", "more": "spatial()"},
    "nb+wander": {"model": "nb+wander"},
    "pooled+wander": {"model": "msnb+pooled+wander", "more": "(1|area)"},
}
METHODS = ("mle", "mcmc")
DRAWS = 200
# Warnings after which a fit is not held to agree with its twin.
UNSETTLED = ("chains disagree", "divergence", "did not converge", "do not determine", "vanished")


class Case(NamedTuple):
    """A table with the columns site, year, y, x, w and length, and two spellings of one formula."""

    data: pd.DataFrame
    formula: str = "y ~ x"
    equivalent: str = "y ~ I(2 * x + 1)"


def with_lag(data):
    return Case(data, "y ~ x + log1p(lag(y))", "y ~ scale(log(1 + lag(y))) + center(x)")


def simulated(units, periods, sigma=0.5):
    truth = support.COUNT_PART | support.VARIANTS["pooled"][1] | {"sigma_unit": sigma}
    rows = support.covariates(units, periods)
    return ms.simulate("y ~ x", rows, truth, model="msnb+pooled+ri", seed=1, **support.KEYS)


def with_gaps(data):
    chance = np.random.default_rng(2).random(len(data))
    return data.assign(y=data["y"].mask(chance < 0.08), x=data["x"].mask(chance > 0.96))[
        (chance < 0.08) | (chance > 0.2)
    ]


def coming_and_going(data):
    late = (data["site"] % 3 == 0) & (data["year"] < 2002 + data["site"] % 5)
    return data[~late & ~((data["site"] % 7 == 1) & (data["year"] > 2003))]


def ragged(data):
    """A third of the units have reported the last period, and one left long ago."""
    silent = (data["year"] == data["year"].max()) & (data["site"] % 3 > 0)
    rows = data[~silent & ~((data["site"] == 3) & (data["year"] > data["year"].min() + 2))]
    formula = "y ~ x + log1p(recent(y, 1)) + log1p(overall(lag(y)))"
    return Case(rows, formula, "y ~ center(x) + log(1 + recent(y, 1)) + log1p(lag(overall(y)))")


def real(file, site, year, y, x, w):
    def read():
        data = ms.read_table(Path(os.environ["MSNB_DATA"]) / file)
        columns = {"site": data[site], "year": data[year], "y": data[y], "length": 1.0}
        return pd.DataFrame(columns | {"x": data.eval(x), "w": data.eval(w)})

    return read


roads = real("washington_roads.csv", "ID", "Year", "Total_crashes", "lnaadt", "lnlength")
claims = real("lgpif.csv", "PolicyNum", "Year", "Freq", "LnCoverage", "lnDeduct")
measles = real("measles_weser_ems.csv", "district", "t", "cases", "log(POPULATION)", "sin(t / 8.3)")
dengue = real("dengue_rio.csv", "district", "t", "cases", "log(population)", "rain")
PANELS = {
    "few-units": lambda: Case(simulated(3, 12)),
    "wide-effects": lambda: Case(simulated(14, 6, sigma=2.2)),
    "gaps": lambda: Case(with_gaps(simulated(30, 6))),
    "lags": lambda: with_lag(with_gaps(simulated(30, 7))),
    "late-entry": lambda: with_lag(coming_and_going(simulated(30, 6))),
    "ragged-end": lambda: ragged(simulated(18, 12)),
}
REAL_PANELS = {
    "washington_roads": lambda: Case(roads()),
    "lgpif": lambda: with_lag(claims().query("site % 4 == 0")),
    "measles_weser_ems": lambda: Case(measles().query("year > 52 and year <= 76")),
    "dengue_rio": lambda: with_lag(dengue().query("site <= 32 and year > 72")),
    "dengue_rio-ragged": lambda: ragged(dengue().query("site <= 18 and year > 36 and year <= 52")),
}


def outside_intervals(name, table, estimates):
    """`estimates` maps a column to the prefix of its bounds."""
    for column, prefix in estimates.items():
        if f"{prefix}lower" in table:
            value, slack = table[column], 1e-6 * table[column].abs() + 1e-12
            below, above = table[f"{prefix}lower"] - slack, table[f"{prefix}upper"] + slack
            if (wrong := (value < below) | (value > above)).any():
                yield f"{name}: {column} is outside its interval in {wrong.sum()} rows"


def prefixed(*names):
    return {name: f"{name}_" for name in names}


class Run:
    """One fit and its analyses, with every warning that they gave."""

    def __init__(self, data, formula, options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.fit = fit = support.fit(data, formula, draws=DRAWS, **options)
            self.predicted, self.forecast = ms.predict(fit), ms.forecast(fit, 2)
            self.screen = ms.screen(fit).sort_values("site", ignore_index=True)
            try:
                self.effects = ms.effects(fit)
            except ms.InputError as error:
                assert "no standard errors" in str(error)
                self.effects = None
        self.said = " ".join(str(one.message) for one in caught)
        self.foreign = {str(one.message) for one in caught if one.category is not ms.MsnbWarning}


def check_one(run, data):
    fit, units, states = run.fit, run.fit.units(), run.fit.states()
    yield from (f"another library warned: {text}" for text in run.foreign)
    yield from outside_intervals("summary", fit.summary(), {"estimate": ""})
    yield from outside_intervals("predict", run.predicted, {"mean": ""})
    yield from outside_intervals("units", units, prefixed("p01", "p10", "p1_bar", "mean_rate"))
    yield from outside_intervals("screen", run.screen, prefixed("expected", "excess"))
    if "sd(" in " ".join(fit.summary().index):
        yield from outside_intervals("groups", fit.groups(), {"estimate": ""})
    if run.effects is not None:
        measures = prefixed("rate_ratio", "marginal_effect", "elasticity")
        yield from outside_intervals("effects", run.effects, measures)
    tables = {"predict": run.predicted, "forecast": run.forecast, "units": units}
    for name, table in (tables | {"screen": run.screen.drop(columns="last_period")}).items():
        if not np.isfinite(table.select_dtypes("number")).all(axis=None):
            yield f"{name} has a value that is not finite"
    if (run.forecast["mean"] > run.forecast["upper"] + 1).any() and not any(
        words in run.said for words in ("mean is above", "explode")
    ):
        yield "a forecast mean is far above its interval, with no warning"
    known = data.dropna(subset=["y", "x"] + ["w"] * ("p10:w" in fit.summary().index))
    current = set(known.loc[known["year"] == known["year"].max(), "site"])
    if not current <= set(run.forecast["site"]) & set(run.screen["site"]):
        yield "a current unit is not forecast"
    if not units["total"].sum() == run.screen["total"].sum() == known["y"].sum():
        yield "the units' totals are not the data's"
    if (states.loc[states["count"] > 0, "p_count_state"] != 1).any():
        yield "a positive count is not surely in the count state"
    always = known.groupby("site")["y"].min().to_numpy() > 0
    if (units["category"][always] != "always count").any():
        yield "a unit with no zero is not 'always count'"
    ratio = run.predicted["mean"].sum() / data.loc[run.predicted.index, "y"].sum()
    if not 0.75 < ratio < 1.33 and "predicts a total of" not in run.said:
        yield f"predictions total {ratio:.2f} of the counts, with no warning"


def check_twins(first, second):
    """Another seed and another spelling: answers agree to a small part of their uncertainty."""
    if any(words in run.said for run in (first, second) for words in UNSETTLED):
        return
    pairs = {
        "predict": (first.predicted, second.predicted, "mean", ""),
        "expected": (first.screen, second.screen, "expected", "expected_"),
        "excess": (first.screen, second.screen, "excess", "excess_"),
        "mean_rate": (first.fit.units(), second.fit.units(), "mean_rate", "mean_rate_"),
        "forecast": (first.forecast, second.forecast, "mean", ""),
    }
    if first.effects is not None and second.effects is not None:
        a, b = (run.effects.query("variable == 'x'") for run in (first, second))
        pairs["effects"] = a, b, "rate_ratio", "rate_ratio_"
    for name, (a, b, column, prefix) in pairs.items():
        if name == "forecast" and "explode" in first.said + second.said:
            continue
        width = (
            (a[f"{prefix}upper"] - a[f"{prefix}lower"]).to_numpy() if f"{prefix}upper" in a else 0
        )
        one, other = a[column].to_numpy(), b[column].to_numpy()
        # An interval is about four sd wide, and a mean of 400 draws errs by a twentieth of one.
        excess = np.abs(one - other) / (0.1 * width + 0.05 * np.abs(one) + 0.01)
        if excess.max() > 1:
            at = excess.argmax()
            yield f"{name} differs between twins: {one[at]:.4g} and {other[at]:.4g}"
    states = (run.fit.states()["p_count_state"].to_numpy() for run in (first, second))
    if (gap := np.abs(np.subtract(*states)).max()) > 0.06:
        yield f"states differ between twins by {gap:.3f}"


def check_the_rest(run, case, options):
    fit = run.fit
    paths = ms.paths(fit, 2)
    if not paths.loc[paths["count"] > 0, ["viterbi", "path_1", "path_2"]].all(axis=None):
        yield "a path is in the zero state at a positive count"
    figures = ms.compare({"fit": fit}).table.iloc[0]
    if np.isinf(figures.astype(float)).any() or not 0 < figures["gof_p"] <= 1:
        yield f"the comparison has an impossible figure: {figures.to_dict()}"
    shared = {**support.KEYS, "seed": 0, "draws": DRAWS}
    models = {"fit": {"model": "msnb"} | options}
    scores = ms.backtest(case.formula, case.data, models=models, **shared).scores
    mass = scores["pit_upper"] - scores["pit_lower"]
    likely = mass > 0.05
    if not np.isfinite(scores.select_dtypes("number")).all(axis=None):
        yield "a backtest score is not finite"
    elif not np.allclose(mass[likely], np.exp(scores["log_score"][likely]), atol=0.06):
        yield "the backtest's log score and PIT are of different distributions"
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
        if not np.allclose(
            ms.forecast(ms.load(Path(folder) / "fit.nc"), 2)["mean"], run.forecast["mean"]
        ):
            yield "a saved fit forecasts differently"
    estimates = fit.summary()["estimate"]
    if estimates.notna().all():
        own = {name: value for name, value in options.items() if name != "method"}
        drawn = ms.simulate(
            case.formula, case.data, estimates.to_dict(), seed=0, **support.KEYS, **own
        )
        if (drawn.loc[drawn["count_state"] == 0, "y"] != 0).any():
            yield "a simulated count is positive in the zero state"


def fewer_draws(*arguments, allowance=budget.allowance, **options):
    return min(allowance(*arguments, **options), 500)


def with_groups(case, options):
    """Sites lie in a row, in areas of two or three."""
    place, sites = pd.factorize(case.data["site"], sort=True)
    more = "".join(f" + {options.pop('more')}" for _ in options.keys() & {"more"})
    if "spatial" in more:
        options["neighbours"] = pd.DataFrame({"site": sites[:-1], "neighbour": sites[1:]})
    data = case.data.assign(area=place * 2 // 5 + (len(sites) < 5) * (place > 0))
    return Case(data, case.formula + more, case.equivalent + more)


@mock.patch.object(budget, "allowance", fewer_draws)
def problems(panel, model, method):
    options = MODELS[model] | {"method": method}
    case = with_groups((PANELS | REAL_PANELS)[panel](), options)
    first = Run(case.data, case.formula, options)
    second = Run(case.data, case.equivalent, options | {"seed": 1})
    with warnings.catch_warnings(action="ignore", category=ms.MsnbWarning):
        return [
            *check_one(first, case.data),
            *check_twins(first, second),
            *check_the_rest(first, case, options),
        ]


def main(words):
    panels = PANELS | (REAL_PANELS if "MSNB_DATA" in os.environ else {})
    cases = [(p, model, method) for p in panels for method in METHODS for model in MODELS]
    cases = [case for case in cases if all(word in " ".join(case) for word in words)]
    failed = 0
    for case in cases:
        began = time.perf_counter()
        try:
            found = problems(*case)
        except Exception as error:
            found = [f"raised {error!r}"]
        failed += bool(found)
        print(*case, f"{time.perf_counter() - began:.0f} s:", "; ".join(found) or "ok", flush=True)
    print(f"{len(cases) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
