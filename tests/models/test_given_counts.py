"""A count whose lag is unknown: the likelihood is conditional on it, and it informs the state."""

import itertools

import numpy as np
import pandas as pd
import pytest
import support
from scipy import integrate, stats
from scipy.special import expit
from support import KEYS, VARIANTS, count_pmf, differences, model_of

import msnb_pymc as ms
from msnb_pymc.inference.optimisers import objectives
from msnb_pymc.kernels import layout
from msnb_pymc.models import per_unit

FORMULA = "y ~ log1p(lag(y))"
TRUTH = {"Intercept": 0.3, "log1p(lag(y))": 0.5, "alpha": 0.4}
POOLED = {"p01:Intercept": -1.5, "p10:Intercept": -2.0}
SERIES = [
    [0, 0, 0, np.nan, 40, np.nan],
    [3, 0, np.nan, 0, 0, 2],
    [0, 1, 0, 0, np.nan, 0],
    [np.nan, np.nan, 7, 0, 0, 0],
    [0, np.nan, 0, np.nan, 5, 0],
    [np.nan, np.nan, np.nan, np.nan, np.nan, 4],
    [2, 5, 1, 0, 3, 1],
]


def table(series):
    rows = [(n, 2001 + t, y) for n, own in enumerate(series) for t, y in enumerate(own)]
    return pd.DataFrame(rows, columns=["site", "year", "y"]).dropna()


def enumerated(y, p01, p10, first, effect=0.0):
    """The product of P(count | earlier counts) over modelled counts, and the smoothed states."""
    y = np.array(y)[np.argmax(~np.isnan(y)) :]
    lag = np.append(np.nan, y[:-1])
    rate = np.exp(0.3 + 0.5 * np.log1p(np.where(np.isnan(lag), y, lag)) + effect)
    paths = np.array(list(itertools.product((0, 1), repeat=len(y))))
    up = np.column_stack([np.full(len(paths), first), np.where(paths[:, :-1], 1 - p10, p01)])
    emitted = np.where(np.isnan(y), 1, np.where(paths, count_pmf(y, rate, 0.4), y == 0))
    so_far = np.where(paths, up, 1 - up).prod(axis=1)[:, None] * emitted.cumprod(axis=1)
    steps = so_far.sum(axis=0) / np.append(1, so_far.sum(axis=0)[:-1])
    likelihood = steps[~np.isnan(lag)].prod()
    return likelihood * np.append(1, so_far[:, -1] @ paths / so_far[:, -1].sum())


def pooled(y, effect=0.0):
    p01, p10 = expit(list(POOLED.values()))
    return enumerated(y, p01, p10, p01 / (p01 + p10), effect)


def over_the_grid(y):
    points, weights = np.polynomial.legendre.leggauss(30)
    axis = list(zip((points + 1) / 2, weights / 2, strict=True))
    return sum(a * b * enumerated(y, up, down, 0.5) for up, a in axis for down, b in axis)


def with_effect(y):
    effects = np.linspace(-5, 5, 101)
    curve = np.array([pooled(y, u) for u in effects])
    return integrate.trapezoid(curve.T * stats.norm.pdf(effects, 0, 0.6), effects)


@pytest.mark.parametrize(
    ("options", "truth", "exact", "tolerance"),
    [
        ({"transitions": "pooled"}, POOLED, pooled, (1e-10, 1e-10)),
        ({}, {}, over_the_grid, (1e-5, 1e-3)),
        ({"model": "msnb+pooled+ri"}, POOLED | {"sigma_unit": 0.6}, with_effect, (1e-6, 1e-6)),
    ],
)
def test_likelihood_and_states_equal_enumeration(options, truth, exact, tolerance):
    model = model_of(table(SERIES), FORMULA, **options)
    theta = model.parameters.from_user([(TRUTH | truth)[name] for name in model.parameters.names])
    packed = np.zeros(model.blocks.counts.shape)
    values = per_unit.evaluate(model, theta, states=packed).log_likelihood
    states = layout.unpack(packed, model.start)
    for n, y in enumerate(SERIES):
        total, *joint = exact(y)
        assert values[n] == pytest.approx(np.log(total), abs=tolerance[0])
        np.testing.assert_allclose(
            states[n, -len(joint) :], np.divide(joint, total), atol=tolerance[1]
        )


@pytest.mark.parametrize("periods", [6, 40])
@pytest.mark.parametrize("variant", VARIANTS)
def test_gradient_matches_finite_differences(variant, periods):
    data = support.panel(variant, 6, periods)
    data = data[np.random.default_rng(0).random(len(data)) > 0.25]
    model = model_of(data, "y ~ x + log1p(lag(y))", **VARIANTS[variant][0])
    target = objectives.target_of(model, model.priors.table())._replace(data=model.blocks)
    function = objectives.posterior(target)
    theta = np.random.default_rng(1).normal(0, 0.6, model.parameters.size)
    numeric = differences(lambda x: function(x)[0], theta, 5e-3)
    np.testing.assert_allclose(function(theta)[1], numeric, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("model", ["nb", "zinb-tau", "zinb-gamma", "nb+ri"])
def test_without_a_chain_the_fit_is_that_of_a_lagged_column(model):
    data = support.panel(model, 80).drop([2, 13])
    before = data.assign(year=data["year"] + 1)[["site", "year", "y"]]
    joined = data.merge(before, on=["site", "year"], suffixes=("", "_before"))
    ours = support.fit(data, FORMULA, model=model, method="mle").to_dict()
    plain = support.fit(joined, "y ~ log1p(y_before)", model=model, method="mle").to_dict()
    assert ours["rows"] == plain["rows"]
    assert ours["log_likelihood"] == pytest.approx(plain["log_likelihood"], abs=1e-5)


def running_process(units):
    """Four periods of a process that began long before, simulated from its definition."""
    rng, (p01, p10) = np.random.default_rng(0), expit(list(POOLED.values()))
    state, y, series = np.zeros(units, bool), np.zeros(units), []
    for _ in range(40):
        state = rng.random(units) < np.where(state, 1 - p10, p01)
        y = state * rng.poisson(rng.gamma(1 / 0.4, 0.4 * np.exp(0.3 + 0.5 * np.log1p(y))))
        series.append(y)
    return np.transpose(series[-4:]).tolist()


def test_short_series_of_a_running_process_give_its_parameters():
    found = support.fit(table(running_process(8000)), FORMULA, model="msnb+pooled", method="mle")
    summary = found.summary()
    assert (abs(summary["estimate"] - summary.index.map(TRUTH | POOLED)) < 4 * summary["sd"]).all()


@pytest.mark.parametrize("method", ["mle", "mcmc"])
def test_a_count_after_a_gap_pins_the_state_and_feeds_the_forecast(method):
    series = [[0, 0, np.nan, 40], [np.nan, np.nan, np.nan, 3], *running_process(300)]
    fit = support.fit(table(series), FORMULA, model="msnb+pooled", method=method, draws=300)
    point = fit.summary()["estimate"]
    rate = np.exp(point["Intercept"] + point["log1p(lag(y))"] * np.log1p([40, 3]))
    expected = rate * expit(-point["p10:Intercept"])
    np.testing.assert_allclose(ms.forecast(fit)["mean"][:2], expected, rtol=0.03)
    assert fit.units()[["total", "category"]][:2].values.tolist() == [
        [40, "mixed"],
        [3, "always count"],
    ]
    assert fit.states().query("site == 0")[["count", "p_count_state"]].values[-1].tolist() == [
        40,
        1,
    ]
    assert ms.paths(fit, 3).query("site == 0").iloc[-1, 3:].tolist() == [1] * 4
    assert ms.screen(fit).iloc[0][["site", "total"]].tolist() == [0, 40]


def test_a_first_period_that_is_no_level_of_the_design_depends_on_no_row_order():
    data, formula = support.panel("pooled", 80), "y ~ x + C(year) + log1p(lag(y))"
    a, b = (
        support.fit(rows, formula, transitions="pooled", method="mle").to_dict()["log_likelihood"]
        for rows in (data, data.sort_values("x"))
    )
    assert a == pytest.approx(b, abs=1e-7)


def test_every_current_policy_is_forecast(reference):
    _, data = reference("lgpif")
    keys = {"unit": "PolicyNum", "period": "Year", "method": "mle"}
    fit = ms.fit("Freq ~ LnCoverage + log1p(lag(Freq))", data, model="msnb+pooled", **keys)
    assert set(ms.forecast(fit)["PolicyNum"]) >= set(data.query("Year == 2010")["PolicyNum"])
    assert fit.units()["total"].sum() == data["Freq"].sum()


@pytest.mark.parametrize("transitions", ["pooled", "unit"])
def test_the_pymc_graph_has_the_same_likelihood(transitions):
    graph = ms.msnb(FORMULA, table(SERIES), transitions=transitions, **KEYS)
    model, point = model_of(table(SERIES), FORMULA, transitions=transitions), graph.initial_point()
    theta = np.hstack(list(point.values()))
    found = graph.compile_logp(graph["y"], sum=False, mode="FAST_COMPILE")(point)[0]
    np.testing.assert_allclose(found, per_unit.log_likelihood(model, theta), atol=1e-10)
