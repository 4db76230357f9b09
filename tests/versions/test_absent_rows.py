"""Tables of versions that leave their zeros out."""

import io

import pandas as pd
import pytest
from support import WEEKLY, snapshots, waves

import msnb_pymc as ms

KEYS = {"as_of": "as_of", **WEEKLY}


def read(data, **options):
    return ms.read_table(io.StringIO(data.to_csv(index=False)), count="y", **KEYS | options)


def nowcast(table, **options):
    return ms.nowcast("y ~ 1", table, seed=0, **KEYS | options)


@pytest.fixture
def whole():
    data = snapshots(waves(level=1.5), (0.4, 0.8), 10)[["site", "date", "as_of", "y"]]
    return data.assign(size=data["site"].astype(int) * 10)


@pytest.mark.parametrize("as_changes", [False, True])
def test_absent_rows_are_zeros_in_their_release(whole, as_changes):
    rows = whole[whole.groupby(["site", "date"])["y"].diff() != 0] if as_changes else whole
    table = read(rows[rows["y"] > 0], absent="zero")
    pd.testing.assert_frame_equal(nowcast(table), nowcast(read(whole)))
    assert (table["size"] == table["site"].astype(int) * 10).all()


def test_a_count_that_a_snapshot_drops_became_zero(whole):
    last = whole[whole["as_of"] == whole["as_of"].max()].query("date == '2023-07-15' and y > 1")
    whole.loc[last.index[0], "y"] = 0
    table = read(whole[whole["y"] > 0], absent="zero")
    pd.testing.assert_frame_equal(nowcast(table), nowcast(read(whole)))


def test_one_of_several_series(whole):
    both = pd.concat([whole.assign(target="flu"), whole.assign(target="rsv", y=whole["y"] + 1)])
    table = read(both[both["y"] > 0], absent="zero", where="target == 'flu'")
    pd.testing.assert_frame_equal(nowcast(table), nowcast(read(whole)))


def test_a_listed_unit_has_zeros_in_every_release(whole):
    whole.loc[whole["site"] == "05", "y"] = 0
    units = whole[["site", "size"]].drop_duplicates()
    table = read(whole[whole["site"] != "05"].drop(columns="size"), units=units)
    cut = {"where": "as_of < '2023-07-20'"}
    pd.testing.assert_frame_equal(nowcast(table, **cut), nowcast(read(whole), **cut))
    assert (table["size"] == table["site"].astype(int) * 10).all()


def test_the_command_line_takes_both_flags(whole, run):
    whole[whole["y"] > 0].to_csv("v.csv", index=False)
    flags = "--unit site --period date --as-of as_of --absent zero --model nb --method mle"
    assert run("forecast", "v.csv", *flags.split(), "--formula", "y ~ log(size)")[0] == 0
