"""Tables of versions, and the correction of their newest counts."""

import numpy as np
import pandas as pd
import pytest
from support import WEEKLY, snapshots, warned, waves

import msnb_pymc as ms

OPTIONS = {"model": "nb", "method": "map", "seed": 0, "as_of": "as_of", **WEEKLY}
FOLLOWS = "y ~ offset(log(1 + lag(y)))"


def fit(data, formula="y ~ 1", **options):
    return ms.fit(formula, data, **OPTIONS | options)


def newest(data, **options):
    table = ms.nowcast(fit(data, **options))
    return table[table["date"] == table["date"].max()].set_index("site")


def as_changes(data):
    return data[data.groupby(["site", "date"])["y"].diff() != 0]


FORMS = {
    "changes": as_changes,
    "shuffled": lambda data: data.sample(frac=1, random_state=0),
    "doubled": lambda data: pd.concat([data, data.tail(30)]),
    "timestamps": lambda data: data.assign(as_of=pd.to_datetime(data["as_of"] + " 14:30")),
    "packed": lambda data: data.assign(as_of=data["as_of"].str.replace("-", "").astype(int)),
    "worded": lambda data: data.assign(
        as_of=pd.to_datetime(data["as_of"]).dt.strftime("%b %d, %Y")
    ),
    "numbered": lambda data: data.assign(as_of=data["as_of"].rank(method="dense").astype(int)),
    "labelled": lambda data: data.assign(as_of=pd.to_datetime(data["as_of"]).dt.strftime("%G-W%V")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_versions_means_the_same(form):
    data = snapshots(waves())
    pd.testing.assert_frame_equal(ms.nowcast(fit(FORMS[form](data))), ms.nowcast(fit(data)))


def test_a_fit_is_that_of_the_latest_versions():
    data = snapshots(waves())
    plain = fit(data[data["as_of"] == data["as_of"].max()], FOLLOWS, as_of=None)
    pd.testing.assert_frame_equal(fit(as_changes(data), FOLLOWS).summary(), plain.summary())


def test_a_unit_may_change_its_case_between_releases():
    data = snapshots(waves()).assign(site=lambda rows: "Site " + rows["site"])
    renamed = data["site"].mask(data["as_of"] < "2023-07-20", data["site"].str.upper())
    np.testing.assert_allclose(newest(data.assign(site=renamed))["mean"], newest(data)["mean"])


@pytest.mark.parametrize(("level", "shares"), [(200, (0.6, 0.9)), (3, (0.2, 0.5, 0.7, 0.8, 0.9))])
def test_the_nowcast_finds_the_last_versions(level, shares):
    final = waves(150, level=level)
    table = ms.nowcast(fit(snapshots(final, shares, 14))).merge(final)
    for _, week in table.groupby("date"):
        assert week["mean"].sum() == pytest.approx(week["y"].sum(), rel=0.02 + 0.3 / level)
    last = table[table["date"] == table["date"].max()]
    assert last["y"].between(last["lower"], last["upper"]).mean() > 0.88
    assert (table["lower"] >= table["reported"]).all()
    assert (last["first_report"] == last["reported"]).all()


def test_each_unit_has_its_own_delay():
    final = waves(20)
    slow = final["site"] <= "05"
    data = pd.concat([snapshots(final[slow], (0.65,), 20), snapshots(final[~slow], (0.95,), 20)])
    growth = newest(data).eval("mean / reported")
    assert growth[:5].between(1.35, 1.6).all() and growth[5:].between(1, 1.12).all()


def test_one_gross_mistake_is_no_habit():
    data = snapshots(waves(), releases=12)
    wrong = (
        (data["site"] == "03") & (data["as_of"] == "2023-07-26") & (data["date"] == "2023-07-22")
    )
    spoiled = data.assign(y=data["y"].mask(wrong, 10 * data["y"]))
    assert wrong.sum() == 1
    assert newest(spoiled).loc["03", "mean"] == pytest.approx(newest(data).loc["03", "mean"], 0.06)


def test_releases_may_skip_periods():
    final = waves(40)
    data = snapshots(final, releases=13)
    data = data[data["as_of"].isin(data["as_of"].unique()[::3])]
    assert newest(data)["mean"].sum() == pytest.approx(
        final.groupby("date")["y"].sum().iloc[-1], 0.03
    )


def test_a_release_is_compared_with_those_of_its_weekday():
    final = waves(40)
    early, late = snapshots(final, (0.5,)), snapshots(final, (0.9,))
    late["as_of"] = (pd.to_datetime(late["as_of"]) + pd.Timedelta(days=2)).dt.strftime("%Y-%m-%d")
    both, truth = pd.concat([early, late]), final.groupby("date")["y"].sum().iloc[-1]
    for data in (both, both[both["as_of"] < both["as_of"].max()]):
        assert newest(data)["mean"].sum() == pytest.approx(truth, 0.03)


@pytest.mark.parametrize(("days", "change"), [(1, 0), (1, 1), (7, 0), (7, 1)])
def test_a_row_that_is_sent_again_changes_no_other(days, change):
    data = snapshots(waves(), releases=12)
    day = f"{pd.Timestamp(data['as_of'].max()) + pd.Timedelta(days=days):%Y-%m-%d}"
    again = data.tail(1).assign(as_of=day, y=data["y"].iloc[-1] + change)
    found = newest(pd.concat([data, again]))["mean"]
    np.testing.assert_allclose(found[:-1], newest(data)["mean"][:-1], rtol=0.01)


def test_the_counts_of_a_unit_that_sent_nothing_have_not_aged():
    final = waves(20)
    data = snapshots(final, (0.4, 0.7, 0.9), 14)
    data = data[(data["as_of"] < data["as_of"].max()) | (data["site"] > "14")]
    table = ms.nowcast(fit(data)).merge(final).query("site <= '14'")
    sums = table.groupby("date")[["mean", "y"]].sum()
    np.testing.assert_allclose(sums["mean"], sums["y"], rtol=0.05)


def test_a_report_that_collapsed_is_named_and_doubted():
    final, data = waves(), snapshots(waves(), releases=12)
    is_first = data["date"] == data.groupby("as_of")["date"].transform("max")
    empty = is_first & (data["as_of"].rank(method="dense") == data["site"].astype(int))
    result = fit(data.assign(y=data["y"].mask(empty, 2)), FOLLOWS)
    last = ms.nowcast(result).merge(final).iloc[-1]
    assert last["reported"] == 2 and last["lower"] < last["y"] < last["upper"]
    assert "fell far more than other units' in 12 (" in " ".join(
        ms.forecast(result).attrs["warnings"]
    )


def test_a_newest_period_that_has_settled_is_left_alone():
    data = snapshots(waves(), releases=12)
    table = ms.nowcast(fit(data[data["date"] <= "2023-07-15"]))
    np.testing.assert_allclose(table["mean"], table["reported"], rtol=0.01)


def test_one_release_is_taken_as_it_stands():
    result = fit(snapshots(waves(), releases=1), FOLLOWS)
    assert warned(result, "nothing shows how complete") and ms.nowcast(result).empty
    assert len(ms.forecast(result)) == 12


@pytest.mark.parametrize("options", [{"formula": FOLLOWS}, {"model": "poisson+wander"}])
def test_forecasts_start_from_the_corrected_counts(options):
    final = waves()
    result = fit(snapshots(final), **options)
    whole = fit(final, **options, as_of=None)
    assert warned(result, "will become about")
    assert ms.forecast(result)["mean"].sum() == pytest.approx(
        ms.forecast(whole)["mean"].sum(), 0.07
    )


def test_forecasts_carry_the_doubt_of_a_correction():
    final, widths = waves(), []
    for spread in (0, 0.3):
        data = snapshots(final, (1,), 14)
        is_first = data["date"] == data.groupby("as_of")["date"].transform("max")
        noise = np.random.default_rng(0).lognormal(0, spread, len(data))
        data["y"] = (
            data["y"] * np.where(is_first & (data["date"] < "2023-07-29"), noise, 1)
        ).round()
        widths.append(ms.forecast(fit(data, FOLLOWS)).eval("(upper - lower) / mean").mean())
    assert widths[1] > 1.5 * widths[0]


def test_a_saved_fit_corrects_its_counts(tmp_path):
    result = fit(snapshots(waves()), FOLLOWS)
    result.save(tmp_path / "fit.nc")
    again = ms.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ms.nowcast(again), ms.nowcast(result))
    np.testing.assert_allclose(ms.forecast(again, 2)["mean"], ms.forecast(result, 2)["mean"], 1e-3)


def test_versions_that_contradict_each_other():
    data = snapshots(waves()).assign(target="flu")
    both = pd.concat([data, data.tail(1).assign(y=5, target="rsv")], ignore_index=True)
    message = (
        r"contradict.* 12 has different counts for 2023-07-29 .* 2023-08-02, in rows .*--where"
    )
    with pytest.raises(ms.InputError, match=message):
        fit(both)
    pd.testing.assert_frame_equal(newest(both, where="target == 'flu'"), newest(data))


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%G-W%V", "%j"])
def test_a_count_dated_after_its_release(spelling):
    data = snapshots(waves())
    data.loc[len(data) - 1, "as_of"] = "2023-07-12"
    for name in ["date", "as_of"][: 1 + (spelling == "%j")]:
        data[name] = pd.to_datetime(data[name]).dt.strftime(spelling)
    if spelling == "%j":
        data[["date", "as_of"]] = data[["date", "as_of"]].astype(int) // 7
    with pytest.raises(ms.InputError, match=f"dated after its own as_of in row {len(data) - 1}:"):
        fit(data)


def test_coming_rows_without_a_count_are_no_fault():
    data = snapshots(waves())
    coming = data.tail(1).assign(date="2023-08-05", y=np.nan)
    pd.testing.assert_frame_equal(newest(pd.concat([data, coming])), newest(data))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"as_of": np.nan}, {}, "nothing says when those counts were released"),
        ({"site": np.nan}, {}, "no unit or no period in row 3"),
        ({"y": -1}, {}, "negative"),
        ({}, {"as_of": "date"}, "must name the column of the releases"),
        ({}, {"as_of": "asof"}, "Did you mean 'as_of'"),
        ({}, {"period": None}, "needs --formula and --period"),
        ({}, {"unit": None}, "Give --unit"),
    ],
)
def test_bad_versions(change, options, message):
    data = snapshots(waves())
    for name, value in change.items():
        data.loc[3, name] = value
    with pytest.raises(ms.InputError, match=message):
        fit(data, **options)


def test_a_nowcast_needs_versions():
    with pytest.raises(ms.InputError, match="fit with --as-of"):
        ms.nowcast(fit(waves(), as_of=None))


def test_the_later_time_of_a_day_is_its_release():
    data = snapshots(waves())
    days = pd.to_datetime(data["as_of"]).dt.strftime("%m/%d/%Y")
    morning = data.assign(as_of=days + " 09:00 AM", y=1).tail(12)
    both = pd.concat([data.assign(as_of=days + " 01:00 PM"), morning])
    np.testing.assert_allclose(newest(both)["mean"], newest(data)["mean"])


def test_a_mistyped_year_of_a_release():
    data = snapshots(waves())
    with pytest.raises(ms.InputError, match=r"2032-07-26.*lies far from all the others"):
        fit(data.replace({"as_of": {"2023-07-26": "2032-07-26"}}))
    late = fit(data.replace({"as_of": {"2023-07-26": "2024-07-26"}}))
    assert warned(late, "If that date is mistyped")


def test_new_reports_are_not_taken_for_versions():
    data = snapshots(waves(), releases=12)
    new = data.assign(y=data.groupby(["site", "date"])["y"].diff().fillna(data["y"]))
    with pytest.raises(ms.InputError, match=r"count FILE --unit site .* --sum y"):
        fit(new[new["y"] > 0])
