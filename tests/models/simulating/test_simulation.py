import numpy as np
import pytest
import support
from support import COUNT_PART, KEYS, VARIANTS, covariates, panel

import msnb_pymc as ms


@pytest.mark.parametrize("variant", VARIANTS)
def test_simulated_parameters_are_recovered(variant):
    options, truth = VARIANTS[variant][0], support.true_values(variant)
    fit = support.fit(panel(variant, 600, 8), **options, method="mle")
    table = fit.summary()
    assert not fit.warnings
    assert (abs(table["estimate"] - table.index.map(truth)) < 4 * table["sd"]).all()


def test_draws_feed_back_into_their_lag():
    truth = {"Intercept": 0.2, "log1p(lag(y))": 0.5, "alpha": 0.2, **VARIANTS["pooled"][1]}
    formula = "y ~ log1p(lag(y))"
    data = ms.simulate(formula, covariates(300, 20), truth, seed=0, transitions="pooled", **KEYS)
    assert (data.loc[data["year"] == 2001, "y"] == 0).all()
    table = support.fit(data, formula, transitions="pooled", method="mle").summary()
    assert (abs(table["estimate"] - table.index.map(truth)) < 4 * table["sd"]).all()


def test_given_transition_probabilities_drive_the_states():
    data = ms.simulate(
        "y ~ x", covariates(2000, 6), COUNT_PART | {"p01": 0.1, "p10": 0.3}, seed=0, **KEYS
    )
    states = data["count_state"].to_numpy().reshape(-1, 6)
    assert (data.loc[data["count_state"] == 0, "y"] == 0).all()
    moved = [states[:, 0].mean(), *(states[:, 1:][states[:, :-1] == s].mean() for s in (0, 1))]
    np.testing.assert_allclose(moved, [0.5, 0.1, 0.7], atol=0.04)


def test_a_missing_parameter_is_named():
    with pytest.raises(ms.InputError, match="Missing: alpha"):
        ms.simulate("y ~ x", covariates(5, 3), {"Intercept": 0, "x": 1}, model="nb")


def test_example_follows_table_2_and_is_labelled_simulated():
    data = ms.example()
    assert data.groupby("segment").size().tolist() == [5] * 335
    table_2 = {
        "pqi": (88.6, 5.96),
        "lanes": (2.09, 0.286),
        "ramps": (0.138, 0.408),
        "trucks": (0.0859, 0.0678),
    }
    for name, moments in table_2.items():
        assert (data[name].mean(), data[name].std()) == pytest.approx(moments, rel=0.03)
    fit = ms.fit(data.attrs["formula"], data, unit="segment", period="year", seed=0)
    assert "simulated" in repr(fit)
    assert fit.summary()["rhat"].max() <= 1.01
    assert fit.to_dict()["divergences"] == 0


@pytest.mark.parametrize(
    "term", ["scale(log1p(lag(y)))", "center(log1p(lag(y)))", "poly(log1p(lag(y)), 1)"]
)
def test_a_learned_transform_of_the_lag_means_what_it_meant_in_the_fit(term, run):
    truth = {"Intercept": 0.0, "log1p(lag(y))": 0.5, "alpha": 0.3}
    options = {"model": "nb", **KEYS}
    data = ms.simulate("y ~ log1p(lag(y))", covariates(400, 10), truth, seed=0, **options)
    drawn = []
    for formula in ("y ~ log1p(lag(y))", f"y ~ {term}"):
        fit = ms.fit(formula, data, method="mle", **options)
        values = fit.summary()["estimate"].to_dict()
        drawn.append(ms.simulate(formula, data, values, seed=1, **options)["y"].mean())
    fit.save("fit.nc")
    assert run("simulate", "fit.nc", "--seed", 1, "--out", "drawn.csv")[0] == 0
    drawn.append(ms.read_table("drawn.csv")["y"].mean())
    assert drawn == pytest.approx([data["y"].mean()] * 3, rel=0.08)
    with pytest.raises(ms.InputError, match="takes its centre, scale or knots from the counts"):
        ms.simulate(formula, data.drop(columns="y"), values, **options)


def test_an_indicator_of_the_lag_can_be_simulated():
    truth = {"Intercept": -0.5, "I(lag(y) > 0)": 1.0}
    data = ms.simulate(
        "y ~ I(lag(y) > 0)", covariates(2000, 5), truth, model="poisson", seed=0, **KEYS
    )
    y = data["y"].to_numpy().reshape(-1, 5)
    means = [y[:, 1:][(y[:, :-1] > 0) == positive].mean() for positive in (False, True)]
    np.testing.assert_allclose(means, np.exp([-0.5, 0.5]), rtol=0.06)


def test_where_reads_the_real_counts():
    data = panel("nb")
    drawn = ms.simulate("y ~ x", data, COUNT_PART, model="nb", where="y < 3", seed=0)
    assert drawn.index.tolist() == data.query("y < 3").index.tolist()
