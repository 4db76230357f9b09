"""Files on which auto once ran wild, dropped a term or saw the future."""

import pandas as pd
import pytest

AUTO = "--unit unit --period t --seed 1 --model auto"


def totals(facts):
    return [row["mean"] for row in facts["forecast"] if row["unit"] == "T"]


@pytest.mark.parametrize(
    "neighbours", ["", pytest.param("--neighbours @takeoff_neighbours.csv", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_the_take_off_of_chikungunya(command, neighbours):
    model = f"--formula 'cases ~ log(pop) + season(52)' {neighbours} {AUTO}"
    means = totals(command(f"forecast @takeoff.csv.gz --until 65 --horizon 4 --total T {model}"))
    for mean, truth in zip(means, [1091, 1281, 1205, 1258], strict=True):
        assert 909 < mean < 5 * truth + 100


def test_more_tests_find_more_cases(command):
    model = f"--formula 'y ~ offset(log(tests))' --future @offset_future.csv {AUTO}"
    assert totals(command(f"forecast @offset.csv.gz --total T {model}")) == pytest.approx(
        [5000], 0.1
    )


def test_an_empty_week(command):
    facts = command(f"forecast @collapse.csv.gz --formula 'y ~ 1' --horizon 4 --total T {AUTO}")
    assert max(totals(facts)) < 321
    assert any("--until 79" in warning for warning in facts["warnings"])
    earlier = command(f"forecast @collapse.csv.gz --formula 'y ~ 1' --until 79 --total T {AUTO}")
    assert totals(earlier) == pytest.approx([240], rel=0.1)


@pytest.mark.slow
def test_later_counts_do_not_leak_through_a_wandering_level(command):
    options = f"--formula 'y ~ 1' --wander --holdout 4 --horizon 4 {AUTO}"
    first = []
    for name in ("walk", "walk_changed"):
        command(f"backtest @{name}.csv.gz {options} --out {name}")
        scores = pd.read_csv(f"{name}/scores.csv")
        first.append(scores[scores["t"] - scores["horizon"] == scores["t"].min() - 1])
    assert (first[0]["count"] != first[1]["count"]).any()
    assert first[0]["mean"].tolist() == pytest.approx(first[1]["mean"].tolist())


def test_the_weekly_season_stays_when_the_yearly_one_goes(command):
    formula = "--formula 'y ~ season(7,3) + season(365.25)'"
    facts = command(f"backtest @daily90.csv.gz {formula} --holdout 14 {AUTO}")
    assert facts["rps"] == pytest.approx(5.8, abs=0.2)
    assert any("auto leaves out season(365.25)" in warning for warning in facts["warnings"])


def test_a_period_has_one_forecast(command):
    model = f"@explode.csv.gz --formula 'y ~ 1' --total T {AUTO}"
    short, long = (totals(command(f"forecast {model} --until 80 --horizon {k}")) for k in (2, 4))
    scored = command(f"backtest {model} --holdout 4 --horizon 4")["totals"]
    [second] = [row["mean"] for row in scored if (row["t"], row["horizon"]) == (82, 2)]
    assert short == pytest.approx(long[:2]) and second == pytest.approx(long[1], rel=0.05)


@pytest.mark.parametrize("more", ["", "+ log1p(recent(count, 2))"])
@pytest.mark.slow
def test_a_new_mile_of_road(command, more):
    model = f"--formula 'count ~ log(aadt) + offset(log(length)) {more}' --model auto --seed 1"
    keys = "--unit site --period accyr --future @new_unit.csv"
    [row] = command(f"forecast @us2_miles.csv.gz {keys} {model}")["forecast"]
    assert row["mean"] == pytest.approx(18, rel=0.2)
