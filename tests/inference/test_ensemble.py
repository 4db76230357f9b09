"""Fits that forecast together."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import support
from support import KEYS, epidemic

import msnb_pymc as ms
from msnb_pymc.inference import budget, fitting

SAVED = Path(__file__).parent / "saved_members"


@pytest.fixture(scope="module")
def auto():
    return ms.fit_many("y ~ x", epidemic(), models="auto", seed=0, **KEYS)


def test_it_is_a_dict_of_fits_with_a_short_summary(auto):
    assert isinstance(auto, dict) and all(isinstance(fit, ms.Fit) for fit in auto.values())
    lines = repr(auto).splitlines()
    assert "4 models of y, fitted to 12 units" in lines[0]
    assert len(lines) == 6 and max(map(len, lines)) < 100


def test_a_plain_dict_and_a_copy_forecast_alike(auto, tmp_path):
    expected = ms.forecast(auto, 2)
    for name, fit in auto.items():
        fit.save(tmp_path / f"{name}.nc")
    loaded = {name: ms.load(tmp_path / f"{name}.nc") for name in auto}
    for same in (auto, loaded, pickle.loads(pickle.dumps(auto))):
        np.testing.assert_allclose(ms.forecast(same, 2)["mean"], expected["mean"], rtol=0.02)


def test_members_that_an_earlier_release_saved_forecast_together():
    """Two of auto's members on simulated counts, written by the release of format 6."""
    fits = {path.stem: ms.load(path) for path in sorted(SAVED.glob("*.nc"))}
    table = ms.forecast(fits, 3, total="all")
    assert table.attrs["weights"] == {"auto-direct": [0.5] * 3, "auto-lag": [0.5] * 3}
    own = np.array(list(json.loads((SAVED / "means.json").read_text()).values()))
    np.testing.assert_allclose(table["mean"][:-3], own.mean(axis=0), rtol=0.05)


def test_a_large_panel_is_fitted_on_its_latest_periods(monkeypatch):
    monkeypatch.setattr(budget, "_MOST_AUTO_CELLS", 100)
    data = support.waves(4, 130)
    options = {"seed": 0, **support.WEEKLY}
    fits = ms.fit_many("y ~ 1", data, models="auto", **options)
    latest = ms.fit_many("y ~ 1", data.groupby("site").tail(104), models="auto", **options)
    table = ms.forecast(fits)
    np.testing.assert_allclose(table["mean"], ms.forecast(latest)["mean"], rtol=1e-4)
    assert "fitted to the last 104 periods" in " ".join(table.attrs["warnings"])
    assert len(ms.backtest("y ~ 1", data, model="auto", holdout=3, **options).scores) == 3 * 4 * 3


def test_a_model_that_would_explode_is_held_to_the_ceiling_in_a_mixture():
    data, options = epidemic(), {"model": "nb", "method": "mle"}
    fits = {
        "calm": support.fit(data, **options),
        "wild": support.fit(data, "y ~ lag(y)", **options),
    }
    fits["wild"]._posterior.theta[0, 1] = 3.0
    with pytest.warns(ms.MsnbWarning, match="held to twice the record"):
        mixed = ms.forecast(fits, 6)
    assert mixed.groupby("horizon")["mean"].sum().max() < 2 * data.groupby("year")["y"].sum().max()


def test_a_mixture_scores_as_its_members_probabilities_by_their_weights():
    result = ms.backtest("y ~ x", epidemic(), model="auto", holdout=3, horizon=2, seed=0, **KEYS)
    by_model = result.scores.pivot(index=["horizon", "site", "year"], columns="model")
    for values in (np.exp(by_model["log_score"]), by_model["mean"], by_model["pit_upper"]):
        weighted = values.mul(result.weights, level="horizon")[list(result.weights)]
        np.testing.assert_allclose(values["auto"], weighted.sum(axis=1), 1e-4)
    assert list(result.members)[-2:] == ["auto-direct", "auto-direct-2"]
    facts = result.to_dict()
    assert facts["log_score"] == facts["models"]["auto"]["log_score"]
    assert [row["rows"] for row in facts["horizons"] if row["model"] == "auto"] == [36, 24]


def test_a_member_that_fails_is_left_out(monkeypatch):
    real = fitting.estimate_posterior

    def fail_without_dispersion(model, *rest):
        if "dispersion" not in model.spec.terms:
            raise ArithmeticError("no luck")
        return real(model, *rest)

    monkeypatch.setattr(fitting, "estimate_posterior", fail_without_dispersion)
    with pytest.warns(ms.MsnbWarning, match="auto-lag failed and is left out: no luck"):
        assert len(ms.fit_many("y ~ x", epidemic(), models="auto", **KEYS)) == 3


def test_members_that_read_other_columns_are_scored_on_the_same_units():
    data = epidemic().assign(size=lambda rows: rows["site"].mask(rows["site"] == 2))
    result = ms.backtest("y ~ size", data, model="auto", holdout=2, seed=0, **KEYS)
    counts = result.scores.pivot(index=["site", "year"], columns="model", values="count")
    assert len(counts) == 22 and (counts.nunique(axis=1, dropna=False) == 1).all()
