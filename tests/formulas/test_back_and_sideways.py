"""Terms that look back and sideways, against their definitions written as loops."""

import itertools

import numpy as np
import pandas as pd
import pytest
import support
from support import covariates, model_of, ring

import msnb_pymc as ms
from msnb_pymc.formulas.shares import Shares, fill_silences
from msnb_pymc.models.simulating import simulation

LINKS = pd.DataFrame({"a": [1, 2, 1], "b": [2, 3, 3], "w": [1.0, 2.0, 0.5]})
WEIGHTS = {1: {2: 1.0, 3: 0.5}, 2: {1: 1.0, 3: 2.0}, 3: {1: 0.5, 2: 2.0}, 4: {}}


def rows(gaps=(3, 8, 9, 12, 21)):
    data = covariates(4, 8).assign(y=np.random.default_rng(0).poisson(3, 32))
    return data.drop(list(gaps))


def column(name, data):
    known = data.set_index(["site", "year"])[name].dropna().to_dict()
    return lambda n, t: known.get((n, t), np.nan)


def lag(f, k=1):
    return lambda n, t: f(n, t - k)


def mean(pairs):
    pairs = [(w, x) for w, x in pairs if not np.isnan(x)]
    return sum(w * x for w, x in pairs) / sum(w for w, _ in pairs) if pairs else np.nan


def filled(f, logged=False):
    """test_shares.py holds the shares themselves to what they must be."""
    grid = np.array([[f(n, t) for t in range(2001, 2009)] for n in WEIGHTS])
    grid = fill_silences(np.exp(grid) if logged else grid, Shares())[0]
    grid = np.log(grid) if logged else grid
    return lambda n, t: grid[n - 1, t - 2001] if t >= 2001 else np.nan


def recent(f, h):
    f = filled(f)
    return lambda n, t: mean((0.5 ** ((t - s) / h), f(n, s)) for s in range(2001, t))


def overall(f, logged=False):
    f = filled(f, logged)
    return lambda n, t: mean((1, f(m, t)) for m in WEIGHTS)


def near(f, summed):
    f = filled(f)

    def value(n, t):
        begun = {
            m: w
            for m, w in WEIGHTS[n].items()
            if not np.isnan([f(m, s) for s in range(2001, t + 1)]).all()
        }
        if np.isnan([f(m, t) for m in WEIGHTS]).all():
            return np.nan
        total = sum(w * f(m, t) for m, w in begun.items())
        return total if summed or not begun else total / sum(begun.values())

    return value


TERMS = {
    "recent(y, 2)": lambda y, x: recent(y, 2),
    "neighbour_sum(lag(y))": lambda y, x: near(lag(y), True),
    "neighbour_mean(recent(y, 0.5))": lambda y, x: near(recent(y, 0.5), False),
    "lag(neighbour_mean(y), 2)": lambda y, x: lag(near(y, False), 2),
    "recent(overall(y * x), 3)": lambda y, x: recent(overall(lambda n, t: y(n, t) * x(n, t)), 3),
    "neighbour_sum(x)": lambda y, x: near(x, True),
    "overall(log1p(lag(y)))": lambda y, x: overall(lambda n, t: np.log1p(y(n, t - 1)), True),
}


@pytest.mark.parametrize("term", TERMS)
def test_values_are_those_of_the_definitions(term):
    data = rows().sample(frac=1, random_state=0)
    panel = model_of(data, f"y ~ {term}", model="nb", neighbours=LINKS).panel
    defined = TERMS[term](column("y", data), column("x", data))
    expected = [defined(n, t) for n, t in zip(data["site"], data["year"], strict=True)]
    np.testing.assert_allclose(panel.frame[term], expected, rtol=1e-12)
    assert (panel.used == ~np.isnan(expected)).all()


@pytest.mark.parametrize("term", [term for term in TERMS if "y" in term] + ["lag(y, 2)"])
def test_a_simulation_feeds_back_what_a_fit_would_read(term):
    formula, rng = f"y ~ x + {term}", np.random.default_rng(0)
    model = model_of(rows(), formula, model="nb", neighbours=LINKS)
    draws = model.new_units(np.tile([1.0, 0.2, 0.1, -1], (2, 1)), 4, rng)
    steps, panel = list(simulation.replicate(model, draws, rng)), model.panel
    counts, rates = np.zeros((2, panel.used.sum()))
    for step in steps:
        counts[step.rows], rates[step.rows] = step.counts[1], step.rate[1]
    drawn = rows()
    drawn.loc[panel.used, "y"] = counts.astype(int)
    again = model_of(drawn, formula, model="nb", neighbours=LINKS).panel
    cells = panel.schema.encode(again.frame[again.used])["count"]
    np.testing.assert_allclose(rates, np.exp(cells.matrix @ [1.0, 0.2, 0.1]))


def test_a_neighbours_missing_count_keeps_the_row_and_is_said():
    data = support.epidemic()
    data.loc[5, "y"] = np.nan
    fit = support.fit(
        data, "y ~ neighbour_sum(lag(y))", model="nb", method="mle", neighbours=ring(12)
    )
    assert fit.to_dict()["rows"] == 12 * 29 - 1
    assert support.warned(fit, "estimated from that unit's recent share")


def test_season_is_the_sines_and_cosines_and_runs_on():
    data = support.panel("nb", 20, 30)
    waves = " + ".join(f"{f}({k} * 2 * pi * year / 12)" for k in (1, 2) for f in ("sin", "cos"))
    ours, theirs = (
        support.fit(data, f"y ~ {t}", model="nb", method="mle") for t in ("season(12, 2)", waves)
    )
    np.testing.assert_allclose(ours.summary()["estimate"], theirs.summary()["estimate"], atol=1e-6)
    np.testing.assert_allclose(*(ms.forecast(fit, 5)["mean"] for fit in (ours, theirs)), rtol=1e-6)
    new = pd.DataFrame({"year": [2040, 2040, 2043]})
    np.testing.assert_allclose(*(ms.predict(fit, new)["mean"] for fit in (ours, theirs)), rtol=1e-6)


@pytest.mark.parametrize(
    ("step", "length"), [("MS", 12), ("W", 52.1775), ("2W", 26.08875), ("QS", 4)]
)
def test_a_yearly_season_follows_the_calendar(step, length):
    data = support.panel("nb", 4, 60)
    dated = data.assign(year=np.tile(pd.date_range("2001-01-01", periods=60, freq=step), 4))
    fits = [
        support.fit(rows, f"y ~ {term}", model="nb", method="mle")
        for rows, term in ((dated, "season()"), (data, f"season({length})"))
    ]
    assert fits[0].to_dict()["log_likelihood"] == pytest.approx(fits[1].to_dict()["log_likelihood"])


def seasonal(labels, part_of_year):
    """Counts with no noise, whose peak of 200 is in the same week of every year."""
    counts = np.round(100 * 2 ** np.sin(2 * np.pi * np.asarray(part_of_year)))
    return pd.DataFrame({"week": labels, "cases": counts})


MONDAYS = pd.date_range("2001-01-01", "2023-12-31", freq="W-MON")
DAYS = pd.date_range("1990-01-01", "2023-12-31")
OF_52 = list(itertools.product(range(2001, 2024), range(1, 53)))
WEEKLY = {
    "ISO": lambda: seasonal(MONDAYS.strftime("%G-W%V"), (MONDAYS.day_of_year - 1) / 365.25),
    "dates": lambda: seasonal(MONDAYS, (MONDAYS.day_of_year - 1) / 365.25),
    "Stata": lambda: seasonal([f"{y}w{w}" for y, w in OF_52], [(w - 1) / 52 for _, w in OF_52]),
    "no 53": lambda: seasonal([y * 100 + w for y, w in OF_52], [(w - 1) / 52 for _, w in OF_52]),
}


@pytest.mark.parametrize("term", ["season()", "season(52)", "season(52) + season(26)"])
@pytest.mark.parametrize("calendar", WEEKLY)
def test_a_year_of_weeks_stays_in_phase_for_decades(calendar, term):
    fit = ms.fit(
        f"cases ~ {term}", WEEKLY[calendar](), period="week", model="poisson", method="mle"
    )
    ahead = ms.forecast(fit, 27)["mean"].to_numpy()
    np.testing.assert_allclose(ahead[[0, 13, 26]], [100, 200, 100], rtol=0.02)


def test_a_source_without_a_week_53_gets_none_in_a_forecast():
    fit = ms.fit("cases ~ 1", WEEKLY["no 53"](), period="week", model="poisson", method="mle")
    assert ms.forecast(fit, 4 * 52)["week"].iloc[-1] == 202752


def test_365_days_are_a_year_and_7_a_week():
    data = seasonal(DAYS, (DAYS.day_of_year - 1) / 365.25)
    data["cases"] *= np.where(DAYS.day_of_week == 0, 3, 1)
    formula = "cases ~ season(365) + season(7, 3)"
    fit = ms.fit(formula, data, period="week", model="poisson", method="mle")
    np.testing.assert_allclose(ms.forecast(fit, 2)["mean"], [300, 101], rtol=0.02)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ overall(y)", {}, "only inside lag"),
        ("y ~ neighbour_sum(y + lag(y))", {"neighbours": LINKS}, "only inside lag"),
        ("y ~ 1", {"spread": "y"}, "cannot explain itself"),
        ("y ~ neighbour_sum(lag(y))", {}, "need --neighbours"),
        ("y ~ recent(y)", {}, "halve every h"),
        ("y ~ recent(log(y - 3), 2)", {}, "not always a finite number"),
        ("y ~ season()", {}, "give the length of a cycle"),
        ("y ~ season(4, 2)", {}, "fewer than half"),
        ("y ~ 1", {"spread": "x ~ w"}, "is negative in rows"),
        ("y ~ 1", {"spread": "0 * w"}, "is 0 in every row"),
        ("y ~ 1", {"spread": "~ w"}, "Cannot read the spread"),
        ("y ~ 1", {"spread": "__import__('os')"}, "Unknown function"),
        ("y ~ 1", {"where": "overall(x) > 0"}, r"overall\(\) works in formulas"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ms.InputError, match=message):
        model_of(rows(), formula, model="nb", **options)
