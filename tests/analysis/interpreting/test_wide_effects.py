"""With a wide random intercept, expected counts have no posterior mean."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy import stats
from support import KEYS, count_pmf

import msnb_pymc as ms


@pytest.fixture(scope="module")
def wide():
    truth = {"Intercept": -1.0, "x": 0.5, "alpha": 0.5, "sigma_unit": 2.5}
    truth |= support.VARIANTS["pooled"][1]
    rows = support.covariates(10, 8)
    return ms.simulate("y ~ x", rows, truth, model="msnb+pooled+ri", seed=0, **KEYS)


@pytest.mark.slow
def test_seeds_agree_and_estimates_lie_in_their_intervals(wide):
    found, future = [], pd.DataFrame({"site": [1, 2, 99], "year": 2009, "x": 0.0})
    for seed in range(3):
        fit = support.fit(wide, model="msnb+pooled+ri", seed=seed)
        predicted, effect, ranked = ms.predict(fit), ms.effects(fit).iloc[0], ms.screen(fit)
        assert predicted["mean"].between(predicted["lower"], predicted["upper"]).all()
        assert ranked["excess"].between(ranked["excess_lower"], ranked["excess_upper"]).all()
        totals = [predicted["mean"].sum(), effect["marginal_effect"], ranked["excess"].min()]
        totals += [fit.units()["mean_rate"].sum(), *ms.forecast(fit, future=future)["mean"]]
        found.append(totals)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=0.25)


def test_a_units_mean_equals_quadrature_however_wide_its_effect(wide):
    fit = support.fit(wide, model="nb+ri", method="mle")
    level, slope, alpha, sigma = fit.summary()["estimate"]
    effects, exact = np.linspace(-20, 30, 5001)[:, None], []
    for _, rows in wide.groupby("site"):
        rate = np.exp(level + slope * rows["x"].to_numpy() + effects)
        weight = count_pmf(rows["y"].to_numpy(), rate, alpha).prod(axis=1)
        exact.append(
            np.average(rate[:, -1], weights=weight * stats.norm.pdf(effects[:, 0], 0, sigma))
        )
    np.testing.assert_allclose(ms.forecast(fit)["mean"], exact, rtol=1e-5)
    np.testing.assert_allclose(ms.screen(fit).sort_values("site")["expected"], exact, rtol=1e-5)
    new = pd.DataFrame({"site": [99], "year": 2009, "x": 0.0})
    assert ms.forecast(fit, future=new)["mean"][0] == pytest.approx(np.exp(level + sigma**2 / 2))


def test_a_small_uncertain_sigma_does_not_blow_up_the_bounds():
    truth = support.COUNT_PART | {"sigma_unit": 0.15}
    for seed in range(6):
        data = ms.simulate(
            "y ~ x", support.covariates(60, 3), truth, model="nb+ri", seed=seed, **KEYS
        )
        predicted = ms.predict(support.fit(data, model="nb+ri", method="mle"))
        assert (predicted["upper"] < 2 * predicted["mean"]).all()


@pytest.mark.slow
def test_measles_districts_with_no_cases_are_not_screened_first(real_data):
    data, totals = ms.read_table(real_data / "measles_weser_ems.csv"), []
    formula = "cases ~ log(POPULATION) + sin(2 * pi * t / 52) + cos(2 * pi * t / 52)"
    for seed in range(2):
        fit = ms.fit(formula, data, model="msnb+pooled+ri", unit="district", period="t", seed=seed)
        totals.append(ms.predict(fit)["mean"].sum())
    assert totals[0] == pytest.approx(totals[1], rel=0.1)
    assert (ms.screen(fit, by="excess")["total"][:3] > 0).all()


@pytest.mark.slow
def test_every_all_positive_segment_is_always_count(reference):
    answers, data = reference("washington_roads")
    keys = {"unit": "ID", "period": "Year", "method": "mle"}
    units = ms.fit(answers["formula"], data, model="msnb+ri", **keys).units()
    assert (units["category"] == "always count").sum() == 55


@pytest.mark.parametrize("variant", ["msnb+ri", "nb+ri"])
def test_categories_go_by_the_counts(fitted, variant):
    positive = support.panel(variant, 80).groupby("site")["y"].min().to_numpy() > 0
    always = fitted(variant, "mle").units()["category"] == "always count"
    np.testing.assert_array_equal(always, positive | (variant == "nb+ri"))
