"""A CMF under rollouts, uneven effects, wandering levels and corridors; and how to ask for it."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import KEYS, covariates, ring, warned

import msnb_pymc as ms
from msnb_pymc.analysis.evaluating import placebos, shapes
from msnb_pymc.analysis.evaluating.cmf import Scale
from msnb_pymc.analysis.evaluating.study import set_up
from msnb_pymc.models.spec import make_spec


def roads(sites=600, shock=0.0, level=1.5, seed=0):
    """Untreated. Every 20 sites are a corridor, whose counts all move by `shock` sds from 2004."""
    rng, rows = np.random.default_rng(seed), covariates(sites, 6, seed)
    site = rows["site"] - 1
    rows = rows.assign(corridor=site // 20, route=site // 200, post=site % 200 / 10)
    shared = rng.normal(0, shock, sites)[rows["corridor"]] * (rows["year"] > 2003)
    rows["rate"] = np.exp(level + 0.2 * rows["x"] + rng.normal(0, 0.5, sites)[site] + shared)
    return rows.assign(y=rng.poisson(rows["rate"]))


def evaluate(data, formula="y ~ x + C(year)", **options):
    return ms.evaluate(formula, data, **{**KEYS, "method": "map", "seed": 0, **options})


def thinned(data, cmf):
    return data.assign(y=np.random.default_rng(1).binomial(data["y"], cmf))


def holds(row, truth):
    return abs(row["estimate"] - truth) < 3 * row["sd"]


def test_a_rollout_whose_effect_builds_and_varies():
    plain = roads(level=3).eval("built = 2002 + site % 3")
    plain["built"] = plain["built"].where(plain["site"] % 4 == 0)
    age = plain["year"] - plain["built"] - 1
    cmf = (0.9 - 0.15 * age - 0.2 * (plain["road"] == "urban")).where(age >= 0, 1.0)
    data = thinned(plain, cmf)
    result, after = (
        evaluate(data, built="built", by="road"),
        plain[age >= 0].assign(cmf=cmf, age=age),
    )

    def truth(rows):
        return rows["cmf"] @ rows["rate"] / rows["rate"].sum()

    assert holds(result.table.loc["cmf"], truth(after)) and result.table.loc["cmf", "sd"] < 0.02
    assert holds(result.prevented, (1 - after["cmf"]) @ after["rate"])
    for table, key in ((result.by_age, "age"), (result.by, "road")):
        rows = table.set_index(key)
        assert all(holds(rows.loc[value], truth(own)) for value, own in after.groupby(key))
    earlier = result.by_age.query("age < 0")
    assert earlier["age"].tolist() == [-4, -3, -2] and all(
        holds(row, 1) for _, row in earlier.iterrows()
    )
    assert "treated" in result.fit.summary().index


def test_treated_counts_do_not_change_what_would_have_been():
    data = roads(200).eval("done = (site < 40 and year > 2003) * 1")
    a, b = (evaluate(rows, treated="done") for rows in (data, thinned(data, 0.3 ** data["done"])))
    pd.testing.assert_series_equal(a.sites["expected"], b.sites["expected"])
    assert a.placebo == b.placebo


def test_levels_that_show_no_wandering_are_held_steady():
    data = roads(200).assign(y=lambda rows: rows["site"] % 9 * 4 + rows["year"] % 2)
    free, held = (
        evaluate(data, treated="site < 20 and year > 2003", wander=w) for w in (None, False)
    )
    pd.testing.assert_frame_equal(free.table, held.table)
    assert "rho_unit" in free.fit.summary().index


def test_a_bad_spell_that_fades_is_no_effect():
    truth = {"Intercept": 2.0, "sigma_unit": 0.6, "rho_unit": 0.7}
    data = ms.simulate("y ~ 1", covariates(1500, 6), truth, model="poisson+wander", seed=0, **KEYS)
    worst = data.query("year < 2004").groupby("site")["y"].sum().nlargest(150).index
    data["done"] = (data["site"].isin(worst) & (data["year"] > 2003)) * 1
    moving, steady = (
        evaluate(data, "y ~ C(year)", treated="done", wander=w) for w in (None, False)
    )
    assert holds(moving.table.loc["cmf"], 1) and steady.table.loc["cmf", "estimate"] < 0.85
    assert "stayed the same" in " ".join(steady.verdict)
    assert "stayed the same" not in " ".join(moving.verdict)


@pytest.mark.parametrize(
    "location",
    [{"route": "route", "at": "post"}, {"project": "corridor"}, {"neighbours": ring(1000)}],
)
def test_placebos_find_what_a_corridor_shares(location):
    data = roads(1000, shock=0.25)
    result = evaluate(data, treated="corridor == 7 and year > 2003", **location)
    found, cmf = result.placebo, result.table.loc["cmf"]
    assert 0.13 < found["added_sd"] < 0.33  # a placebo that straddles two corridors averages them
    assert found["coverage_before"] < 0.75 and found["coverage_after"] > 0.88
    assert cmf["sd"] / cmf["estimate"] > found["added_sd"] and not warned(result, "not used")


def test_without_a_location_or_enough_sites_the_answer_says_what_it_assumes():
    result = evaluate(roads(shock=0.25), treated="corridor == 7 and year > 2003")
    assert result.placebo["added_sd"] < 0.1 and "No location was given" in result.verdict[2]
    result = evaluate(roads(60), treated="site > 20 and year > 2003", at="post")
    assert result.placebo["number"] == 0 and "too few untreated sites" in result.verdict[2]
    assert result.to_dict()["placebo"]["coverage_after"] is None


def test_a_placebo_has_the_shape_of_the_treated_sites_and_none_of_them():
    data = roads().sample(frac=1, random_state=0)
    spec = make_spec({"formula": "y ~ x", "model": "nb", **KEYS})
    study = set_up(spec, data, "site in [11, 12, 15, 300] and year > 2003", None, may_wander=False)
    location, rng = shapes.Location("route", "post"), np.random.default_rng(0)
    run, single = shapes.find_layout(
        study, data, location, placebos.can_stand_in(study), rng
    ).pieces
    assert run.sites.tolist() == [10, 11, 14] and single.sites.tolist() == [299]
    assert (run.places - run.places[:, :1] == [0, 1, 4]).all()
    assert (run.places[:, 0] // 200 == run.places[:, -1] // 200).all()
    assert not np.isin(np.r_[run.places.ravel(), single.places.ravel()], study.sites).any()


def test_a_known_expectation_gives_the_poisson_interval():
    effect = Scale(stats.norm(0, 1e3), 0.0, 0).effect(40, np.full(1000, 50.0))
    assert effect.cmf[2:] == pytest.approx(stats.gamma(40).ppf([0.025, 0.975]) / 50, rel=0.01)
    assert effect.p_reduction == pytest.approx(stats.gamma(40).cdf(50), abs=0.005)
    wider = Scale(stats.norm(0, 1e3), 0.3, 0).effect(10**6, np.full(1000, 1e6))
    assert wider.cmf[::3] == pytest.approx((1, np.exp(1.96 * 0.3)), rel=0.01)


@pytest.mark.parametrize("prior_sd", [0.002, 0.05, 0.3])
@pytest.mark.parametrize(("own_sd", "added_sd"), [(0.1, 0.0), (0.06, 0.08), (0.0, 0.1)])
def test_the_prior_is_weighed_against_all_of_the_uncertainty(prior_sd, own_sd, added_sd):
    """With many crashes everything is normal on the log scale, and the answer is in closed form."""
    untreated = 5000 * np.exp(own_sd * stats.norm.ppf((np.arange(1000) + 0.5) / 1000))
    cmf = Scale(stats.norm(0, prior_sd), added_sd, 0).effect(2500, untreated).cmf
    precisions = np.array([1 / (0.1**2 + 1 / 2500), 1 / prior_sd**2])
    exact = stats.norm(np.log(0.5) * precisions[0] / precisions.sum(), precisions.sum() ** -0.5)
    found = np.log([cmf.lower, cmf.estimate, cmf.upper])
    np.testing.assert_allclose(found, exact.ppf([0.025, 0.5, 0.975]), atol=0.35 * exact.std())


def test_a_prior_for_the_treatment_needs_no_term_for_it(run):
    data = thinned(plain := roads(200), 0.6 ** plain.eval("site < 11 and year > 2003"))
    data.eval("done = (site < 11 and year > 2003) * 1").to_csv("roads.csv", index=False)
    flags = "--unit site --period year --treated done --method map --seed 0 --json --no-wander"
    prior = ("--prior", "done=Normal(0, 0.05)")
    facts = json.loads(
        run("evaluate", "roads.csv", "--formula", "y ~ C(year)", *prior, *flags.split())[1]
    )
    joint = facts["fit"]["parameters"]["done"]
    assert np.log(facts["cmf"]["estimate"]) == pytest.approx(joint["estimate"], abs=joint["sd"] / 2)


def shared_shocks(projects, shock, seed):
    """Projects of 6 sites with a shock for each year. The first 12 are treated from 2004."""
    rng, rows = np.random.default_rng(seed), covariates(6 * projects, 6, seed)
    project = (rows["site"] - 1) // 6
    shocks = rng.normal(0, shock, (projects, 6))[project, rows["year"] - 2001]
    levels = rng.normal(0, 0.4, 6 * projects)[rows["site"] - 1]
    done = (project < 12) & (rows["year"] > 2003)
    return rows.assign(y=rng.poisson(200 * np.exp(levels + shocks)), project=project, done=done * 1)


@pytest.mark.parametrize("projects", [20, 30, 60])
@pytest.mark.slow
def test_the_interval_allows_for_shocks_to_treated_and_untreated_projects(projects):
    """The error is that of a difference in differences between the projects' means."""
    exact = 0.2**2 * (2 / 3) * (1 / 12 + 1 / (projects - 12))
    options = {"treated": "done", "project": "project", "wander": False}
    results = [
        evaluate(shared_shocks(projects, 0.2, seed), "y ~ C(year)", **options) for seed in range(8)
    ]
    found = np.mean(
        [(one.table.loc["cmf", "sd"] / one.table.loc["cmf", "estimate"]) ** 2 for one in results]
    )
    assert 0.7 < found / exact < 1.9


def test_the_plot_has_no_cliff_where_busy_sites_drop_out():
    plain = roads(200).eval("built = 2002 + site % 2")
    plain["built"] = plain["built"].where(plain["site"] <= 40)
    plain["y"] = np.where(plain["site"] % 2, 1000, 100)
    data = plain.assign(y=np.where(plain["year"] > plain["built"], plain["y"] * 0.8, plain["y"]))
    ax = ms.plot_evaluation(evaluate(data, "y ~ C(year)", built="built"))
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(lines["expected without treatment"], 550, rtol=0.03)
    np.testing.assert_allclose(lines["observed"], [550, 550, 440, 440, 440, 440], rtol=0.03)


def test_the_joint_fit_is_made_once_and_only_on_demand(monkeypatch, run):
    from msnb_pymc.analysis.evaluating import joint_fit, study

    calls = []

    def spy_on(module, name):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: calls.append(name) or original(*given))

    spy_on(joint_fit, "estimate_posterior")
    spy_on(study, "bind")
    data, treated = roads(100), "site < 11 and year > 2003"
    data.to_csv("roads.csv", index=False)
    flags = "--unit site --period year --method map --formula y~C(year) --out study.html"
    assert run("evaluate", "roads.csv", "--treated", treated, *flags.split())[0] == 0
    assert calls == ["bind"]
    result = pickle.loads(pickle.dumps(evaluate(data, treated=treated)))
    assert calls == ["bind", "bind"]
    assert result.fit is result.fit and "treated" in result.fit.summary().index
    assert calls == ["bind", "bind", "estimate_posterior"]


def test_a_location_that_is_empty_is_no_location():
    data, treated = roads(), "corridor == 7 and year > 2003"
    for options, rows in (
        ({"at": "post"}, data.assign(post=data["post"].mask(data["corridor"] == 7))),
        ({"project": "name"}, data.assign(name=np.where(data["corridor"] == 7, "A", "none"))),
    ):
        result = evaluate(rows, treated=treated, **options)
        assert warned(result, "cannot take their shape") and "too narrow" in result.verdict[2]


def test_a_column_that_the_works_change_is_named():
    data = roads(300).eval("done = (site < 31 and year > 2003) * 1")
    result = evaluate(
        data.eval("strips = (done or site > 200) * 1"), "y ~ x + strips + C(year)", treated="done"
    )
    assert warned(result, "strips changes with the treatment at 100%") and not warned(
        result, "x changes"
    )


def test_a_mark_in_the_opening_year_alone_does_not_make_later_years_untreated():
    data = thinned(plain := roads(300, level=3), 0.5 ** plain.eval("site < 31 and year > 2003"))
    result = evaluate(data, treated="site < 31 and year == 2004")
    assert warned(result, "30 treated sites became untreated again") and holds(
        result.table.loc["cmf"], 0.5
    )


def test_a_random_effect_of_the_year_serves_as_a_fixed_one_does():
    data = thinned(plain := roads(400, level=3), 0.8 ** (plain["year"] - 2001))
    treated = "site < 31 and year > 2003"
    fixed, random = (
        evaluate(data, f"y ~ x + {term}", treated=treated) for term in ("C(year)", "(1|year)")
    )
    assert fixed.checks["trend"] and random.checks["trend"]
    pd.testing.assert_frame_equal(fixed.table, random.table, atol=0.02)
    pd.testing.assert_series_equal(fixed.by_age["estimate"], random.by_age["estimate"], atol=0.02)


@pytest.mark.parametrize(
    "built", ["2003-2004", "2003/04", "Nov 2003 - Oct 2004", 0, 37787, "never"]
)
def test_works_that_are_not_one_period_are_refused(built):
    data = roads(60).assign(built=lambda rows: rows["site"].map({1: built}))
    with pytest.raises(ms.InputError, match="must name one period of the works"):
        evaluate(data, built="built")
    with pytest.raises(ms.InputError, match="must name one period of the works"):
        evaluate(months(data).assign(built="2020"), built="built")


def year_ends(data):
    dates = pd.to_datetime({"year": data["year"], "month": 12, "day": 31})
    return data.assign(year=dates, built=data["built"].map({2003: pd.Timestamp("2003-06-15")}))


def months(data):
    dates = pd.to_datetime({"year": 2020, "month": data["year"] - 2000, "day": 1})
    return data.assign(year=dates, built=data["built"].map({2003: pd.Timestamp("2020-03-17")}))


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda data: data, {"treated": "year > built"}),
        (lambda data: data.query("year != built"), {"treated": "year >= built"}),
        (
            lambda data: data.assign(built=data["built"].where(data["year"] == 2001)),
            {"built": "built"},
        ),
        (
            lambda data: data.assign(built=data["built"].map({2003: "15/06/2003"})),
            {"built": "built"},
        ),
        (months, {"built": "built"}),
        (lambda data: data.assign(built=data["built"] * 10000 + 615), {"built": "built"}),
        (year_ends, {"built": "built"}),
    ],
)
def test_every_way_to_give_the_works_finds_the_same_cells(change, options):
    data = roads(60).assign(built=lambda rows: np.where(rows["site"] < 9, 2003, np.nan))
    spec = make_spec({"formula": "y ~ x", "model": "nb", **KEYS})
    study = set_up(
        spec, change(data), options.get("treated"), options.get("built"), may_wander=True
    )
    assert study.sites.tolist() == list(range(8)) and study.model.spec.wander
    assert (study.before[:8] == [1, 1, 0, 0, 0, 0]).all() and (
        study.after[:8] == [0, 0, 0, 1, 1, 1]
    ).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give one of --treated"),
        ({"treated": "year > 2003", "built": "year"}, "Give one of --treated"),
        ({"built": "year"}, "one period for each site"),
        ({"treated": "corridor"}, "give it as --built"),
        ({"treated": "x + 1"}, "a column or a condition"),
        ({"treated": "site < 9 and year > 2003", "route": "route"}, "needs --at"),
        ({"treated": "site < 30 and year > 2003", "by": "x"}, "a few kinds"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ms.InputError, match=message):
        evaluate(roads(60), **options)


def test_empirical_bayes_stays_when_the_dispersion_reads_the_treatment():
    data = roads(200).eval("done = (site < 40 and year > 2003) * 1")
    plain, apart = (evaluate(data, treated="done", dispersion=terms) for terms in ("1", "done"))
    pd.testing.assert_frame_equal(plain.table, apart.table)
    assert apart.table.notna().all(axis=None) and "log_alpha:done" in apart.fit.summary().index


def test_the_page_holds_the_answer_and_keeps_text_as_text(run):
    data = roads(200).assign(kind=lambda rows: np.where(rows["site"] % 2, "<b>x</b>", "=1+1"))
    data.to_csv("roads.csv", index=False)
    flags = "--unit site --period year --by kind --route route --at post --method map --out study"
    treated = ("--treated", "site < 21 and year > 2003", "--formula", "y ~ C(year)")
    status, out, _ = run("evaluate", "roads.csv", *treated, *flags.split(), "--json")
    page, facts = Path("study/evaluation.html").read_text(), json.loads(out)
    assert status == 0 and facts["verdict"][0] in page and page.count("<img") == 3
    assert (
        "&lt;b&gt;x" in page and "<b>" not in page and "'=1+1" in Path("study/by.csv").read_text()
    )
    assert len(pd.read_csv("study/by_age.csv")) == len(facts["by_age"]) == 6


@pytest.mark.parametrize("flags", [("--built", "built"), ("--treated", "year > built")])
def test_the_inventory_with_a_year_of_works(run, real_data, flags):
    keys = (
        "--unit",
        "site",
        "--period",
        "year",
        "--formula",
        "crashes ~ C(year)",
        "--method",
        "map",
    )
    facts = json.loads(
        run("evaluate", real_data / "wrong/works_year.csv", *keys, *flags, "--json")[1]
    )
    assert facts["cmf"]["lower"] < 0.7 < facts["cmf"]["upper"] < 0.8
    assert -1 not in [row["age"] for row in facts["by_age"]]
