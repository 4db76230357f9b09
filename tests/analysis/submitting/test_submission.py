"""Submissions to a hub."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from support import WEEKLY, snapshots, waves

import msnb_pymc as ms
from msnb_pymc.analysis.forecasting.quantiles import HUB

PLAIN = {"model": "nb", "method": "map", "spread": "lag(y)", "as_of": "as_of", "seed": 0, **WEEKLY}
FLAGS = "--as-of as_of --unit site --period date --model nb --method map --spread lag(y) --seed 1"


def test_a_folder_has_the_submission_the_nowcast_and_every_fan(run):
    snapshots(waves(70)).to_csv("cases.csv", index=False)
    command = ["forecast", "cases.csv", "--formula", "y~1", *FLAGS.split(), "--hub", "flu"]
    assert run(*command, "--hub-name", "us-ours", "--total", "US", "--out", "out")[0] == 0
    names = "2023-08-05-us-ours.csv forecast.csv forecast.html forecast.png forecast.xlsx"
    names += " forecast_2.png nowcast.csv"
    assert sorted(path.name for path in Path("out").iterdir()) == names.split()
    table = pd.read_csv("out/2023-08-05-us-ours.csv", dtype=str)
    assert ",".join(table.iloc[23, :-1]) == "2023-08-05,flu,1,2023-08-12,01,quantile,0.01"
    assert len(table) == 71 * 4 * 23
    for flags, message in {
        "--hub-name ../up": "TEAM-MODEL",
        "--total 01": "both a sum and a unit",
        "--sum-by date": "changes within",
        "--cumulative": "cannot go with --as-of",
    }.items():
        status, _, errors = run(*command, *flags.split())
        assert status == 2 and message in errors


@pytest.mark.parametrize(
    ("spelling", "period_format", "reference"),
    [
        ("%G-W%V", "isoweek", "2023-08-06"),
        ("%Y%U", "mmwr", "2023-08-05"),
        ("%d.%m.%Y", None, "2023-08-05"),
    ],
)
def test_a_hub_gets_the_last_day_of_each_week(spelling, period_format, reference):
    data = waves().assign(date=lambda rows: pd.to_datetime(rows["date"]).dt.strftime(spelling))
    fit = ms.fit("y ~ 1", data, **PLAIN | {"as_of": None, "period_format": period_format})
    table = ms.forecast(fit, hub="flu")
    assert set(table["reference_date"]) == {reference}
    assert ("Sunday" in " ".join(table.attrs["warnings"])) == (period_format == "isoweek")


def test_a_hub_needs_dates():
    fit = ms.fit(
        "crashes ~ 1", ms.example(), unit="segment", period="year", model="nb", method="mle"
    )
    with pytest.raises(ms.InputError, match="needs periods that are dates"):
        ms.forecast(fit, hub="crashes")


def check_submission(table, rules):
    """Against the hubverse's statement of a round."""
    [target] = table["target"].unique()
    [task] = [
        one for one in rules["model_tasks"] if target in one["task_ids"]["target"]["optional"]
    ]
    ids = list(task["task_ids"])
    assert set(table) == {*ids, "output_type", "output_type_id", "value"}
    assert table.notna().all(axis=None) and not table.drop(columns="value").duplicated().any()
    for name, allowed in task["task_ids"].items():
        assert set(table[name]) <= set(map(str, allowed["optional"]))
    assert table[rules["round_id"]].nunique() == 1
    days = pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])
    assert (days.dt.days == 7 * table["horizon"].astype(int)).all()
    assert table["value"].str.fullmatch(r"\d+").all()
    kinds = dict(list(table.groupby("output_type")))
    assert set(kinds) == set(task["output_type"])
    levels = list(map(str, task["output_type"]["quantile"]["output_type_id"]["required"]))
    for _, rows in kinds["quantile"].groupby(ids):
        assert rows["output_type_id"].tolist() == levels
        assert rows["value"].astype(int).is_monotonic_increasing
    samples, limits = kinds["sample"], task["output_type"]["sample"]["output_type_id_params"]
    sizes = samples.groupby(ids).size()
    assert sizes.between(limits["min_samples_per_task"], limits["max_samples_per_task"]).all()
    assert samples["output_type_id"].str.len().max() <= limits["max_length"]
    paths = samples.groupby([*limits["compound_taskid_set"], "output_type_id"])["horizon"]
    assert set(paths.agg("".join)) == {"0123"}


@pytest.mark.slow
def test_flusight_would_accept_a_submission(real_data, run):
    hub = real_data / "hub"
    flags = "--as-of as_of --unit location --period date --model auto --samples 100 --total US"
    more = ["--formula", "admissions ~ log(population) + season(52)", "--hub", "wk inc flu hosp"]
    more += ["--where", "as_of <= '2025-01-15'", "--hub-name", "team-model", "--out", "out"]
    assert run("forecast", hub / "flu_2024.csv.gz", *flags.split(), *more)[0] == 0
    table = pd.read_csv("out/2025-01-18-team-model.csv", dtype=str)
    check_submission(table, json.loads((hub / "flusight_tasks.json").read_text())["rounds"][0])
    assert table["location"].nunique() == 53


def test_the_covid_hub_wants_200_samples(real_data, run):
    hub = real_data / "hub"
    flags = "--as-of as_of --unit location --period date --model nb --method map --total US"
    more = ["--formula", "admissions ~ log(population)", "--hub", "wk inc covid hosp"]
    more += ["--where", "as_of <= '2025-03-19'", "--hub-config", hub / "covid_tasks.json"]
    command = ["forecast", hub / "covid_2024.csv.gz", *flags.split(), *more, "--out", "hub.csv"]
    status, _, errors = run(*command, "--samples", 100)
    assert status == 2 and not Path("hub.csv").exists()
    assert run(*command, *shlex.split(errors.split("Give ")[1].split(".")[0]))[0] == 0
    table = pd.read_csv("hub.csv", dtype=str)
    check_submission(table, json.loads((hub / "covid_tasks.json").read_text())["rounds"][0])
    ids = table.loc[table["output_type"] == "sample", "output_type_id"]
    assert set(ids) == set(map(str, range(1, 201)))


def released_on(day):
    """The counts end on Saturday 2023-07-29."""
    data = snapshots(waves(3))
    data["as_of"] = data["as_of"].replace(data["as_of"].max(), day)
    return ms.fit("y ~ 1", data, **PLAIN)


@pytest.fixture
def config(tmp_path):
    saturdays = pd.date_range("2023-08-05", periods=6, freq="7D").strftime("%Y-%m-%d").tolist()
    ids = {"reference_date": saturdays[:2], "target_end_date": saturdays, "target": ["flu"]}
    ids |= {"horizon": [0, 1, 2, 3], "location": ["US", "01", "02", "03"]}
    sampling = {"min_samples_per_task": 20, "max_samples_per_task": 30}
    task = {
        "task_ids": {name: {"required": None, "optional": own} for name, own in ids.items()},
        "output_type": {
            "quantile": {"output_type_id": {"required": HUB.tolist()}, "is_required": True},
            "sample": {"output_type_id_params": sampling, "is_required": False},
        },
    }
    due = {"relative_to": "reference_date", "start": -6, "end": -3}
    path = tmp_path / "tasks.json"
    path.write_text(json.dumps({"rounds": [{"model_tasks": [task], "submissions_due": due}]}))
    return path


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hub": "covid"}, "no target 'covid'. It has 'flu'"),
        ({"horizon": 5}, "no horizon 4"),
        ({"total": "All"}, "no location All"),
        ({"quantiles": [0.5]}, "also needs the quantile 0.01"),
        ({"quantiles": [*HUB, 0.33]}, "no quantile 0.33"),
        ({"samples": 100}, "20 to 30 samples, not 100"),
        ({"reference_date": "2023-08-19"}, "no reference_date 2023-08-19"),
        ({"reference_date": "2023-08-09"}, "such as 2023-08-05 or 2023-08-12"),
        ({"reference_date": "2023-07-29"}, "must end one of the periods that follow"),
        ({"reference_date": "next week"}, "takes a date"),
        ({"hub": None}, "give its target"),
    ],
)
def test_a_submission_that_breaks_a_rule_is_refused(config, options, message):
    fit, sound = released_on("2023-08-02"), {"hub": "flu", "hub_config": config}
    assert len(ms.forecast(fit, total="US", samples=25, **sound)) == 4 * 4 * (23 + 25)
    with pytest.raises(ms.InputError, match=message):
        ms.forecast(fit, **sound | options)


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"rounds": [{"model_tasks": [3]}]}'])
def test_another_file_is_not_taken_for_the_rules(config, text):
    config.write_text(text)
    with pytest.raises(ms.InputError, match="not a hub's tasks"):
        ms.forecast(released_on("2023-08-02"), hub="flu", hub_config=config)


def test_a_fridays_release_is_for_the_next_round(config):
    fit, advice = released_on("2023-08-04"), "--reference-date 2023-08-12"
    assert advice in " ".join(ms.forecast(fit, hub="flu").attrs["warnings"])
    with pytest.raises(ms.InputError, match=advice):
        ms.forecast(fit, hub="flu", hub_config=config)
    table = ms.forecast(fit, hub="flu", hub_config=config, reference_date="2023-08-12")
    assert "closed" not in " ".join(table.attrs["warnings"])
    assert set(table["reference_date"]) == {"2023-08-12"} and set(table["horizon"]) == {0, 1, 2, 3}
    plain = ms.forecast(fit, 5, quantiles="hub").query("horizon > 1")
    assert table["target_end_date"].tolist() == plain["date"].tolist()
    assert table["value"].tolist() == plain["value"].tolist()


def test_revised_data_are_not_sent_to_a_round_months_later(config):
    with pytest.raises(ms.InputError, match="For a past round"):
        ms.forecast(released_on("2023-12-06"), hub="flu", hub_config=config)
    table = ms.forecast(released_on("2023-12-06"), 1, hub="flu", reference_date="2023-12-09")
    assert "19 periods ahead" in " ".join(table.attrs["warnings"])


def test_counts_are_not_submitted_as_a_proportion(real_data):
    config = real_data / "hub/covid_tasks.json"
    with pytest.raises(ms.InputError, match="is a proportion"):
        ms.forecast(released_on("2023-08-02"), hub="wk inc covid prop ed visits", hub_config=config)


def test_a_submission_is_read_back_with_its_ids(tmp_path):
    fit = ms.fit("y ~ 1", waves(12), **PLAIN | {"as_of": None})
    ms.forecast(fit, 1, hub="flu", total="US").to_csv(tmp_path / "hub.csv", index=False)
    assert {"01", "10", "US"} <= set(ms.read_table(tmp_path / "hub.csv")["location"])
