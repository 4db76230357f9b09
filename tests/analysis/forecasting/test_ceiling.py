"""Where growth saturates, new units, and a last period that may be incomplete."""

import numpy as np
import pandas as pd
import pytest
import support
from hypothesis import given
from hypothesis import strategies as st
from support import KEYS

import msnb_pymc as ms
from msnb_pymc.analysis.forecasting.ceiling import ceiling

QUICK = {"model": "nb", "method": "map"}


def with_totals(totals, units=8, seed=0):
    counts = np.random.default_rng(seed).multinomial(totals, np.ones(units) / units).T
    site, year = np.indices(counts.shape) + 1
    return pd.DataFrame({"site": site.ravel(), "year": year.ravel(), "y": counts.ravel()})


@given(st.integers(0, 11), st.integers(0, 10**6), st.integers(1, 1000), st.integers(1, 52))
def test_one_odd_period_lifts_the_ceiling_no_further_than_the_record(at, odd, usual, horizon):
    totals = np.where(np.arange(12) == at, odd, float(usual))
    assert ceiling(totals, horizon) == pytest.approx(2 * totals.max())


def test_steady_growth_is_followed_past_the_record():
    totals = (80 * 1.3 ** (np.arange(44) - 28).clip(0)).astype(int)
    fits = ms.fit_many("y ~ 1", with_totals(totals[:40]), models="auto", seed=0, **KEYS)
    total = ms.forecast(fits, 4, total="all").query("site == 'all'")
    assert total["mean"].is_monotonic_increasing and total["mean"].iloc[0] > totals[39]
    assert "held to" not in " ".join(total.attrs["warnings"])
    doubling = 100 * 2.0 ** np.arange(10)
    assert ceiling(doubling, 3) == pytest.approx(doubling[-1] * 2 ** (1 + 0.9 + 0.81), rel=0.01)


def test_units_keep_their_shares_under_the_ceiling():
    data = with_totals([400] * 20, units=4)
    data["y"] *= data["site"]
    fit = support.fit(data, "y ~ log(lag(y))", **QUICK)
    fit._posterior.theta[0, 0] += 5  # so that every rate is far above the record
    means = ms.forecast({"a": fit, "b": fit})["mean"]
    assert means.sum() == pytest.approx(2 * data.groupby("year")["y"].sum().max(), rel=0.02)
    np.testing.assert_allclose(means / means.sum(), np.arange(1, 5) / 10, rtol=0.25)


def test_units_that_report_in_turn_do_not_lower_the_ceiling():
    data = with_totals([600] * 30, units=12)
    data = data[(data["site"] + data["year"] // 3) % 3 == 0]
    fit = support.fit(data, "y ~ log1p(recent(y, 2))", **QUICK)
    assert ms.forecast({"a": fit, "b": fit})["mean"].sum() == pytest.approx(600, rel=0.1)


@pytest.mark.parametrize("model", ["auto", "nb"])
def test_a_new_unit_is_forecast_like_others_with_its_covariates(model):
    data = with_totals(np.linspace(400, 1200, 30).astype(int))
    data["size"] = 1 + data["site"] % 2
    data["y"] *= data["size"]
    formula = "y ~ log(size)" if model == "auto" else "y ~ log(size) + log1p(recent(y, 1))"
    fits = ms.fit_many(formula, data, models=model, method="map", seed=0, **KEYS)
    future = data[data["year"] == 30].assign(year=31)
    known = ms.forecast(fits, future=future)
    both = ms.forecast(fits, future=pd.concat([future, future[:2].assign(site=[101, 102])]))
    np.testing.assert_allclose(both["mean"][:8], known["mean"], rtol=0.01)
    assert "is unknown" not in " ".join(both.attrs["warnings"])
    alike = known["mean"].groupby(future["size"].to_numpy()).mean()
    np.testing.assert_allclose(both["mean"][8:], alike[[2, 1]], rtol=0.15)


@pytest.mark.parametrize(
    ("totals", "is_doubted"),
    [
        ([135, 150, 140, 148, 25], True),
        ([135, 150, 140, 148, 80], True),
        ([135, 150, 140, 148, 110], False),
        ([135, 150, 140, 900, 140], False),  # back from one odd period
        ([5, 6, 4, 7, 0], False),
        ([150, 150, 150, 150, 150, 140, 30] * 4, False),  # as on every Sunday
    ],
)
def test_a_last_period_that_collapsed_everywhere_may_be_incomplete(totals, is_doubted):
    table = ms.forecast(support.fit(with_totals(totals), "y ~ log1p(lag(y))", **QUICK))
    assert ("may be incomplete" in " ".join(table.attrs["warnings"])) == is_doubted
