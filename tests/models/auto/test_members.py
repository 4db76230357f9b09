"""Which members auto has, and what they take from the user's formula."""

import json
import shlex

import numpy as np
import pytest
import support
from support import KEYS, epidemic, ring

import msnb_pymc as ms
from msnb_pymc.inference import fitting
from msnb_pymc.inference.optimisers import search


@pytest.mark.parametrize(
    ("units", "periods", "members"),
    [
        (1, 40, "lag growth level direct"),
        (3, 25, "lag growth level direct"),
        (20, 6, "nb switching recent"),
        (20, 9, "nb switching recent lag"),
    ],
)
def test_auto_suits_any_shape(units, periods, members):
    data = support.panel("pooled", units, periods)
    fits = ms.fit_many("y ~ 1", data, models="auto", draws=50, seed=0, **KEYS)
    assert list(fits) == [f"auto-{name}" for name in members.split()]
    means = [ms.forecast(fit)["mean"] for fit in fits.values()]
    mixed = ms.forecast(fits)
    weights = np.ravel(list(mixed.attrs["weights"].values()))
    np.testing.assert_allclose(mixed["mean"], weights @ np.array(means), rtol=0.05)


@pytest.mark.slow
def test_printed_members_can_be_pasted(run):
    epidemic().rename(columns={"y": "new cases"}).to_csv("cases.csv", index=False)
    ring(12).to_csv("links.csv", index=False)
    common = shlex.split("backtest cases.csv --unit site --period year --neighbours links.csv")
    common += ["--holdout", 2, "--horizon", 2]
    auto = ["--model", "auto", "--formula", "`new cases` ~ season(6) + offset(log(length))"]
    text, facts = run(*common, *auto, "--verbose")[1], json.loads(run(*common, *auto, "--json")[1])
    flags = shlex.split(text.split("auto-growth:\n")[1].splitlines()[0])
    alone = json.loads(run(*common, *flags, "--json")[1])
    assert alone["log_score"] == pytest.approx(facts["models"]["auto-growth"]["log_score"])
    flags = shlex.split(text.split("auto-seasonal-2:\n")[1].splitlines()[0])
    alone = json.loads(run(*common, *flags, "--json")[1])["horizons"][-1]
    assert (facts["horizons"][-1]["model"], alone["horizon"]) == ("auto-seasonal", 2)
    assert alone["log_score"] == pytest.approx(facts["horizons"][-1]["log_score"])


def test_auto_does_not_switch_without_zeros():
    data = epidemic(4, 40).eval("y = y + 20")
    fits = ms.fit_many("y ~ 1", data, models="auto", seed=0, **KEYS)
    assert {fit.model for fit in fits.values()} == {"nb"}


@pytest.mark.parametrize("weeks", [20, 56])
def test_auto_reaches_its_modes_on_sparse_counts(real_data, weeks):
    data = ms.read_table(real_data / "measles_weser_ems.csv").query("t <= @weeks")
    options = {"neighbours": real_data / "measles_weser_ems_neighbours.csv", "seed": 0}
    formula = "cases ~ log(population) + season(52)"
    fits = ms.fit_many(formula, data, models="auto", unit="district", period="t", **options)
    assert len(fits) == (4 if weeks < 52 else 5)
    assert ms.forecast(fits, 2)["mean"].max() < 2 * data["cases"].max()
    assert ("season" in fits["auto-lag"].to_dict()["formula"]) == (weeks >= 52)


def test_the_mode_is_sought_with_spread_parts_in_each_others_roles(real_data, monkeypatch):
    data = ms.read_table(real_data / "dengue_rio.csv")
    options = {"unit": "district", "period": "t", "formula": "cases ~ log(population) + season(12)"}
    options["neighbours"] = real_data / "dengue_rio_neighbours.csv"
    job = fitting.make_jobs("auto", options, data)["auto-lag"]
    found = fitting.fit_job(job, data).to_dict()["log_likelihood"]
    monkeypatch.setattr(search, "traded", lambda *_: [])
    assert found > fitting.fit_job(job, data).to_dict()["log_likelihood"] + 20


def test_a_backtest_goes_through_missing_rows_and_late_units():
    data = epidemic(5).eval("tests = 10 + year % 3").rename(columns={"x": "rain (mm)"})
    data = data.query("(site != 1 or year != 2028) and (site != 2 or year > 2027)")
    formula = "y ~ scale(`rain (mm)`) + offset(log(tests))"
    result = ms.backtest(formula, data, model="auto", holdout=4, horizon=3, seed=0, **KEYS)
    assert len(result.table) == 5 and np.isfinite(result.horizons["log_score"]).all()


def test_a_switch_of_a_covariate_has_its_effect_at_once():
    data = support.covariates(10, 60).eval("x = (year + 7 * site) // 15 % 2")
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 0.04, (10, 60)).cumsum(axis=1).ravel()
    data["y"] = rng.poisson(50 * np.exp(levels - 0.7 * data["x"]))
    fits = ms.fit_many("y ~ x", data, models="auto", seed=0, **KEYS)
    future = data[data["year"] == 2060].assign(year=2061)
    on, off = (ms.forecast(fits, future=future.assign(x=x))["mean"].sum() for x in (1, 0))
    assert np.log(on / off) == pytest.approx(-0.7, abs=0.1)


def test_a_sine_of_the_period_is_kept_if_the_data_cover_its_cycle():
    formula = "y ~ sin(2 * pi * year / 7) + cos(2 * pi * year / 365)"
    with pytest.warns(ms.MsnbWarning, match="leaves out cos.*its cycle is 365 periods"):
        fits = ms.fit_many(formula, epidemic(), models="auto", seed=0, **KEYS)
    assert all("sin(2 * pi * year / 7)" in fit.to_dict()["formula"] for fit in fits.values())
