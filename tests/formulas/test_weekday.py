"""The day of the week as a term."""

import numpy as np
import pandas as pd
import pytest

import msnb_pymc as ms

RATES = np.array([160, 120, 110, 100, 90, 40, 30])
OPTIONS = {"unit": "site", "period": "date", "seed": 0}


@pytest.fixture(scope="module")
def days():
    dates = pd.date_range("2024-01-03", "2024-03-31")
    rows = pd.DataFrame({"site": [1, 2, 3]}).merge(pd.DataFrame({"date": dates}), how="cross")
    return rows.assign(y=np.random.default_rng(0).poisson(RATES[rows["date"].dt.day_of_week]))


def test_each_weekday_has_its_own_mean_in_a_saved_fits_forecast(days, tmp_path):
    ms.fit("y ~ weekday()", days, model="poisson", method="mle", **OPTIONS).save(tmp_path / "f.nc")
    fit, means = ms.load(tmp_path / "f.nc"), days.groupby(days["date"].dt.day_of_week)["y"].mean()
    assert fit.summary().index[1] == "weekday()[T.Tuesday]"
    np.testing.assert_allclose(ms.forecast(fit, 7)["mean"][:7], means, rtol=0.01)
    effects = ms.effects(fit)
    np.testing.assert_allclose(effects["rate_ratio"], means[1:] / means[0], rtol=0.01)


@pytest.mark.slow
def test_auto_keeps_the_weekdays(days):
    table = ms.forecast(ms.fit_many("y ~ weekday()", days, models="auto", **OPTIONS), 7)
    np.testing.assert_allclose(table.groupby("horizon")["mean"].mean(), RATES, rtol=0.15)


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ weekday(date)", lambda rows: rows, r"Write weekday\(\)"),
        (
            "y ~ weekday()",
            lambda rows: rows[rows["date"].dt.day_of_week == 0],
            "periods that are days",
        ),
        (
            "y ~ weekday()",
            lambda rows: rows.assign(date=rows["date"].dt.day_of_year),
            r"season\(7, 3",
        ),
    ],
)
def test_weekdays_need_days(days, formula, change, message):
    with pytest.raises(ms.InputError, match=message):
        ms.fit(formula, change(days), model="nb", method="mle", **OPTIONS)
