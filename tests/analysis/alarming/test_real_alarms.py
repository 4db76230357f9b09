"""Alarms on German surveillance data."""

import numpy as np
import pandas as pd

import msnb_pymc as ms


def test_farringtons_method_gives_what_r_does(real_data):
    theirs = pd.read_csv(real_data / "alarms/farrington.csv")
    wide = pd.read_csv(real_data / "alarms/salmonella.csv.gz")
    data = wide.melt("week", theirs["district"].unique(), "district", "cases")
    ours = ms.alarms("cases ~ 1", data, unit="district", period="week", last=20, farrington=True)
    both = theirs.merge(ours, on=["district", "week"], suffixes=("_in_r", ""))
    assert len(both) == 160 and (both["farrington_threshold"] == both["upper"] + 1).all()
    np.testing.assert_allclose(both["farrington_expected"], both["expected_in_r"], rtol=1e-5)


def test_the_outbreak_of_salmonella_newport(real_data):
    data = ms.read_table(real_data / "alarms/newport_states.csv").query("week <= '2011-11-07'")
    table = ms.alarms("cases ~ season(52)", data, unit="state", period="week", last=1)
    assert table.set_index("state").loc[["Berlin", "total"], "alarm"].all()
