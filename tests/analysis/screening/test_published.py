"""Published safety performance functions, their calibration, and predictions for new rows."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from severities import KEYS, sites

import msnb_pymc as ms

SPF = "O ~ 0 + offset(log(aadt * length * 365e-6 * exp(-0.312)))"
K = "0 + offset(log(0.236 / length))"
FLAGS = ["--unit", "segment", "--period", "year"]


@pytest.fixture(scope="module")
def panel():
    table = sites(0, 80)[0]
    return table.assign(spf=table["aadt"] * table["length"] * 365e-6 * np.exp(-0.312))


def by_hand(rows, count, factor, k):
    """The Manual's empirical Bayes for the next year, from a column of predictions."""
    by_site = rows.assign(spf=factor * rows["spf"], k=k).groupby("segment")
    predicted, observed = by_site["spf"].sum(), by_site[count].sum()
    weight = 1 / (1 + by_site["k"].first() * predicted)
    return (weight * predicted + (1 - weight) * observed) * by_site["spf"].last() / predicted


@pytest.mark.parametrize("calibrate", [False, True])
def test_it_is_used_as_given(calibrate, panel, tmp_path):
    fit = ms.fit(SPF, panel, dispersion=K, calibrate=calibrate, **KEYS)
    factor = panel["O"].sum() / panel["spf"].sum() if calibrate else 1
    mean, size = factor * panel["spf"], panel["length"] / 0.236
    likelihood = stats.nbinom.logpmf(panel["O"], size, size / (size + mean)).sum()
    fit.save(tmp_path / "fit.nc")
    for one in (fit, ms.load(tmp_path / "fit.nc")):
        assert one.summary().empty
        assert one.to_dict()["log_likelihood"] == pytest.approx(likelihood)
        assert np.allclose(ms.predict(one)["mean"], mean)
        table = ms.screen(one, by="excess").set_index("segment").sort_index()
        wanted = by_hand(panel, "O", factor, 0.236 / panel["length"])
        assert np.allclose(table["eb_expected"], wanted)
        assert np.allclose(table["expected"], wanted)
        assert ("calibration factor" in repr(one)) == calibrate


def test_the_factors_interval_covers_though_a_sites_years_are_alike():
    rng, covered = np.random.default_rng(0), []
    rows = pd.DataFrame(
        {"segment": np.arange(150).repeat(5), "year": np.tile(range(2011, 2016), 150)}
    )
    for _ in range(60):
        rows["y"] = rng.poisson(2.6 * rng.gamma(2, 0.5, 150).repeat(5))
        fit = ms.fit("y ~ 0 + offset(log(2))", rows, model="poisson", calibrate=True, **KEYS)
        found = fit.to_dict()["calibration"]
        covered.append(abs(found["factor"] - 1.3) < 1.96 * found["se"])
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize("method", ["mle", "mcmc"])
def test_its_overdispersion_can_be_estimated(method, panel):
    fit = ms.fit(SPF, panel, model="nb", calibrate=True, method=method, draws=200, seed=0, **KEYS)
    assert fit.summary().index.tolist() == ["alpha"]
    assert ms.predict(fit)["mean"].sum() == pytest.approx(panel["O"].sum())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("O ~ log(aadt) + offset(log(length))", {"calibrate": True}, "would be estimated"),
        ("O ~ 0", {}, "has no terms"),
        (SPF, {"model": "zinb-tau"}, "--model nb"),
    ],
)
def test_mistakes_are_named(formula, options, message, panel):
    with pytest.raises(ms.InputError, match=message):
        ms.fit(formula, panel, **{"model": "nb"} | KEYS | options)


def test_an_spf_without_its_logarithm_gets_a_warning(panel):
    rows = panel.rename(columns={"length": "seg_lng"})
    fit = ms.fit("O ~ 0 + offset(aadt * seg_lng * 365e-6)", rows, calibrate=True, method="map")
    assert any("may not be logged" in note for note in fit.warnings)


def test_the_report_has_the_factor_and_the_cure_plot(panel, run):
    panel.to_csv("panel.csv", index=False)
    flags = [*FLAGS, "--formula", SPF, "--dispersion", K, "--calibrate", "--out", "spf", "--json"]
    found = json.loads(run("report", "panel.csv", *flags)[1])
    assert found["calibration"]["factor"] == pytest.approx(panel["O"].sum() / panel["spf"].sum())
    assert "standard error" in Path("spf/report.html").read_text()
    assert Path("spf/figures/cure.png").exists()


def test_predict_gives_each_row_and_warns_outside_the_fitted_range(panel, run):
    panel.to_csv("panel.csv", index=False)
    designs = pd.DataFrame({"design": ["now", "=later"], "aadt": [5000, 900_000], "length": [9, 1]})
    designs.to_csv("designs.csv", index=False)
    formula = "O ~ log(aadt) + offset(log(length))"
    flags = [*FLAGS, "--formula", formula, "--method", "mle", "--future", "designs.csv"]
    status, printed, said = run("predict", "panel.csv", *flags, "--json", "--out", "out")
    intercept, slope, _ = ms.fit(formula, panel, model="nb", method="mle").summary()["estimate"]
    found = pd.DataFrame(json.loads(printed)["predict"])
    assert status == 0
    assert np.allclose(found["mean"], np.exp(intercept) * designs["aadt"] ** slope * [9, 1], 1e-4)
    assert ((found["lower"] < found["mean"]) & (found["mean"] < found["upper"])).all()
    assert "aadt is outside the fitted range" in said
    assert "row 3 (900000)" in said
    assert "length is outside" not in said
    assert "'=later" in Path("out/predictions.csv").read_text()
    assert "change nothing" not in Path("out/predictions.html").read_text()
    designs.assign(shoulder=[6, 8]).to_csv("designs.csv", index=False)
    _, printed, _ = run("predict", "panel.csv", *flags)
    assert "so change nothing: shoulder." in " ".join(printed.split())


def test_the_manuals_rural_two_lane_roads(command, real_data):
    spf = SPF.replace("O ~", "count ~").replace("length", "seg_lng")
    found = command(
        f'screen @rural_two_lane.csv.gz --unit segment --period accyr --formula "{spf}" '
        f'--dispersion "{K.replace("length", "seg_lng")}" --calibrate'
    )
    rows = pd.read_csv(real_data / "faults/rural_two_lane.csv.gz")
    rows["spf"] = rows["aadt"] * rows["seg_lng"] * 365e-6 * np.exp(-0.312)
    assert round(found["calibration"]["factor"], 3) == 1.309
    wanted = by_hand(
        rows, "count", rows["count"].sum() / rows["spf"].sum(), 0.236 / rows["seg_lng"]
    )
    table = pd.DataFrame(found["screen"]).set_index("segment").sort_index()
    assert np.allclose(table["eb_expected"], wanted)


def test_dollars_as_counts_point_to_weights(command):
    for name in ("cost", "epdo"):
        line = f'screen @cost.csv.gz --unit site --period accyr --formula "{name} ~ log(aadt)"'
        found = command(f"{line} --model nb --method mle")
        assert any("mvbind" in note for note in found["warnings"])
