"""Sums of units and joint paths, where errors are shared or last."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import KEYS, fit

import msnb_pymc as ms

UNITS, PERIODS = 60, 40
PLAIN = {"model": "nb", "method": "mle"}


def panel(level, everywhere=0.0, regional=0.0, own=0.0, lasting=0.0, seed=0):
    """Lognormal shocks with these sds. A region has ten units."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, own * np.sqrt(1 - lasting**2), (UNITS, PERIODS + 30))
    shocks = signal.lfilter([1], [1, -lasting], steps)[:, 30:] + rng.normal(0, everywhere, PERIODS)
    shocks += rng.normal(0, regional, (UNITS // 10, PERIODS)).repeat(10, axis=0)
    site, year = np.indices(shocks.shape).reshape(2, -1)
    counts = rng.poisson(level * np.exp(shocks)).ravel()
    return pd.DataFrame(
        {"site": site, "year": year, "region": [f"R{n // 10}" for n in site], "y": counts}
    )


def paths(data, horizon=1, **options):
    table = ms.forecast(fit(data, "y ~ 1", **PLAIN), horizon, samples=2000, **options)
    return table.pivot(index="output_type_id", columns=["site", "horizon"], values="value")


@pytest.mark.parametrize(("level", "everywhere"), [(50, 0.0), (50, 0.3), (0.5, 0.5)])
def test_a_total_varies_as_past_totals_did(level, everywhere):
    data = panel(level, everywhere, own=0.2)
    drawn = paths(data, total="all")["all", 1]
    assert drawn.std() / data.groupby("year")["y"].sum().std() == pytest.approx(1.05, abs=0.35)


def test_regions_have_errors_of_their_own():
    data = panel(50, regional=0.3, own=0.1)
    drawn = paths(data, total="all", sum_by=data.groupby("site")["region"].first())
    past = data.groupby(["region", "year"])["y"].sum().unstack(0)
    assert drawn[list(past)].std().mean() == pytest.approx(past.std().mean(), rel=0.2)
    assert drawn["all", 1].std() == pytest.approx(past.sum(axis=1).std(), rel=0.4)
    assert drawn["R1", 1].equals(drawn[list(range(10, 20))].sum(axis=1))
    assert drawn["all", 1].equals(drawn[list(range(UNITS))].sum(axis=1))


@pytest.mark.parametrize("lasting", [0.0, 0.8])
def test_paths_keep_errors_that_last(lasting):
    data = panel(50, own=0.4, lasting=lasting)
    drawn, past = paths(data, 10).stack(0), data.set_index(["site", "year"])["y"]
    for first, second in ((1, 2), (1, 4), (9, 10)):
        expected = past.corr(past.groupby("site").shift(second - first))
        assert drawn[first].corr(drawn[second]) == pytest.approx(expected, abs=0.1)


def test_a_total_keeps_the_doubt_of_shared_parameters():
    data = panel(2).query("year < 2")
    sampled = fit(data, "y ~ 1", model="poisson", draws=300)
    drawn = ms.forecast(sampled, total="all", samples=2000).query("site == 'all'")["value"]
    mean = data["y"].sum() / 2  # the predictive is negative binomial, with variance 1.5 times that
    assert 1.2 * mean < drawn.var() < 4 * mean


def test_sums_change_no_units_forecast():
    result = fit(panel(5, 0.3), "y ~ region", **PLAIN)
    alone, summed = ms.forecast(result, 2), ms.forecast(result, 2, total="all", sum_by="region")
    pd.testing.assert_frame_equal(summed[: len(alone)].infer_objects(), alone)
    assert summed["site"][len(alone) :: 2].tolist() == [*(f"R{n}" for n in range(6)), "all"]
    assert summed["mean"].iloc[-1] == pytest.approx(alone.query("horizon == 2")["mean"].sum())


def test_regions_that_are_numbered_as_units_are():
    regions = pd.Series(np.arange(UNITS) // 30, name="zone")
    table = ms.forecast(fit(panel(5), "y ~ 1", **PLAIN), sum_by=regions)
    assert table["site"].tolist()[-3:] == [UNITS - 1, "zone 0", "zone 1"]


def test_a_backtest_scores_the_sums():
    data = panel(50, 0.3, 0.2, 0.2)
    result = ms.backtest(
        "y ~ 1", data, holdout=20, total="all", sum_by="region", seed=0, **PLAIN, **KEYS
    )
    totals = result.totals.query("site == 'all'")
    assert totals["count"].tolist() == data.groupby("year")["y"].sum()[20:].tolist()
    assert result.totals.eval("lower <= count <= upper").mean() > 0.85
    assert "For all, the 95% intervals of nb hold" in " ".join(result.verdict)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sum_by": "region"}, "keeps only the columns that it uses"),
        ({"sum_by": {0: "north"}}, "no region for 1, 2"),
        ({"total": 3}, "both a sum and a unit"),
        ({"samples": 0}, "samples"),
    ],
)
def test_bad_sums(options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.forecast(fit(panel(5), "y ~ 1", **PLAIN), **options)


def test_only_the_units_that_are_forecast_need_a_region():
    data = panel(5)
    future = data.query("year == 0 and site < 20").assign(year=PERIODS)
    table = ms.forecast(fit(data, "y ~ 1", **PLAIN), future=future, sum_by="region")
    assert table["site"].tolist()[-3:] == [19, "R0", "R1"]
