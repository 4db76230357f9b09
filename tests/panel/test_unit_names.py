"""Units named in several columns or spellings, and periods named with a word."""

import numpy as np
import pandas as pd
import pytest
import support
from writers import read, said

import msnb_pymc as ms
from msnb_pymc.inference.results.fit import posterior_of
from msnb_pymc.models.binding import rebind

KEYS = {"unit": "site", "period": "t"}
MLE = {"model": "nb", "method": "mle", "seed": 0}
NAMES = ["New York", "Ohio", "Utah"]
COUNTS = np.random.default_rng(0).negative_binomial(3, 0.3, (3, 8))  # simulated
PAIRS = pd.DataFrame({"a": ["NEW YORK", "OHIO"], "b": ["OHIO", "UTAH"]})


def tidy():
    return pd.DataFrame({"site": np.repeat(NAMES, 8), "t": [*range(1, 9)] * 3, "y": COUNTS.ravel()})


def renamed():
    earlier = tidy()["site"].str.upper().str.replace(" ", "  ")
    return tidy().assign(site=lambda data: data["site"].where(data["t"] > 4, earlier))


def in_two():
    return tidy().assign(state=np.repeat(["KS", "KS", "OR"], 8), county=np.repeat([1, 2, 1], 8))


def panel_of(data, formula="y ~ 1", **options):
    return support.model_of(data, formula, **{"model": "nb", **KEYS, **options}).panel


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_spellings_that_never_share_a_period_are_one_unit(kind):
    panel = panel_of(renamed()[::-1].astype({"site": kind}))
    assert (panel.units.tolist(), panel.counts.tolist()) == (NAMES, COUNTS.tolist())
    assert "taken for one unit" in " ".join(panel.notes)


def test_where_speaks_of_the_whole_unit_in_either_spelling():
    for name in ("OHIO", "Ohio"):
        assert panel_of(renamed(), where=f"site == '{name}'").counts.tolist() == [list(COUNTS[1])]


def test_spellings_are_joined_before_the_layout_makes_counts():
    running = renamed().assign(y=COUNTS.cumsum(axis=1).ravel())
    wide = renamed().pivot(index="site", columns="t", values="y")
    for text, options in [
        (running.to_csv(index=False), {"cumulative": True, "absent": "zero"}),
        (wide.to_csv(), {"wide": True, "blank": "zero"}),
        (wide.to_csv(), {"wide": True}),
    ]:
        assert panel_of(read(text, count="y", **KEYS, **options)).counts.tolist() == COUNTS.tolist()


def test_a_fits_own_rows_keep_the_units_that_they_had():
    apart = panel_of(renamed().replace({"site": {"OHIO": "x", "UTAH": "y", "NEW  YORK": "z"}}))
    spec = support.model_of(tidy(), "y ~ 1", model="nb", **KEYS).spec
    assert len(rebind(spec, renamed(), apart.source()[1], apart.roles).panel.units) == 6


def test_neighbours_may_have_the_other_spelling():
    formula = "y ~ neighbour_sum(lag(y))"
    panel = panel_of(renamed(), formula, neighbours=PAIRS)
    weights = panel.schema.weights(panel.units).toarray()
    assert weights.tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


def test_a_unit_in_two_columns_fits_saves_and_has_neighbours(tmp_path):
    pairs = pd.DataFrame({"a": ["KS, 1", "KS, 2"], "b": ["KS, 2", "OR, 1"]})
    formula = "y ~ neighbour_sum(lag(y))"
    fit = ms.fit(formula, in_two(), unit="state,county", period="t", neighbours=pairs, **MLE)
    fit.save(tmp_path / "fit.nc")
    opened = ms.load(tmp_path / "fit.nc")
    assert posterior_of(opened).model.panel.known.tolist() == COUNTS.tolist()
    assert ms.forecast(opened)["state,county"].tolist() == ["KS, 1", "KS, 2", "OR, 1"]
    in_one = ms.fit(formula, tidy(), neighbours=PAIRS, **KEYS, **MLE)
    pd.testing.assert_frame_equal(opened.summary(), in_one.summary())


def test_absent_rows_get_each_column_of_their_unit():
    text = "state,county,t,y\nKS,01,1,2\nOR,01,2,3\n"
    frame = read(text, unit="state,county", period="t", absent="zero")
    assert frame["y"].tolist() == [2, 0, 0, 3]
    assert (frame["state"] + frame["county"]).tolist() == ["KS01", "KS01", "OR01", "OR01"]


def test_columns_that_name_no_unit_are_refused():
    with pytest.raises(ms.InputError, match="Did you mean 'county'"):
        panel_of(in_two(), unit="state,conty")
    with pytest.raises(ms.InputError, match="both be called 'Georgia'"):
        read("a,b,t,y\nGeorgia,,1,2\n,Georgia,2,3\n", unit="a,b")


def test_wide_rows_are_named_by_province_and_country():
    text = "Province,Country,Lat,2020,2021\n,Aland,1.5,2,5\nNorth,Bord,1,0,3\nSouth,Bord,1,4,5\n"
    assert read(text, wide=True)["unit"].tolist()[::2] == ["Aland", "North, Bord", "South, Bord"]


def test_one_series_called_all_is_no_total():
    assert panel_of(tidy()[:8].assign(site="all")).notes == []
    frame, words = said("t,all\n1,4\n2,0\n3,5\n", wide_units=True)
    assert (frame["count"].tolist(), "total" in words) == ([4, 0, 5], False)


@pytest.mark.parametrize("form", ["Semana {:02d}", "week {}", "KW{:02d}", "Month_{}"])
def test_periods_with_a_word_run_in_the_order_of_their_numbers(form):
    panel = panel_of(tidy().assign(t=lambda data: (data["t"] + 3).map(form.format)))
    assert panel.counts.tolist() == COUNTS.tolist()
    assert panel.period_labels(8, 9)[0] == form.format(12)


def test_weeks_with_a_word_that_cross_a_new_year_are_named():
    weeks = tidy().assign(t=lambda data: ((data["t"] + 47) % 52 + 1).map("Semana {:02d}".format))
    assert "start again with a new year" in " ".join(panel_of(weeks).notes)


@pytest.mark.parametrize(("make", "unit"), [(renamed, "site"), (in_two, "state,county")])
def test_new_rows_and_a_saved_fit_know_the_units(make, unit, tmp_path):
    pairs = (
        PAIRS if unit == "site" else pd.DataFrame({"a": ["ks,1", "ks,2"], "b": ["ks,2", "or,1"]})
    )
    formula, keys = "y ~ neighbour_sum(lag(y))", {"unit": unit, "period": "t", "neighbours": pairs}
    ms.fit(formula, make(), **keys, **MLE).save(tmp_path / "fit.nc")
    opened = ms.load(tmp_path / "fit.nc")
    plain = ms.fit(formula, tidy(), neighbours=PAIRS, **KEYS, **MLE)
    pd.testing.assert_frame_equal(ms.predict(opened, make()), ms.predict(plain, tidy()))
    ahead = ms.forecast(opened, future=make().query("t == 1").assign(t=9))
    pd.testing.assert_series_equal(ahead["mean"], ms.forecast(plain)["mean"])
    truth = opened.summary()["estimate"].to_dict()
    drawn = ms.simulate(formula, make(), truth, model="nb", seed=0, **keys)
    as_tidy = ms.simulate(formula, tidy(), truth, model="nb", seed=0, neighbours=PAIRS, **KEYS)
    assert drawn["y"].equals(as_tidy["y"])


def test_evaluate_takes_a_unit_in_two_columns():
    data = in_two().assign(done=lambda rows: (rows["site"] == "Ohio") & (rows["t"] > 4))
    options = {"treated": "done", "period": "t", **MLE}
    two, one = (
        ms.evaluate("y ~ 1", data, unit=name, **options) for name in ("state,county", "site")
    )
    pd.testing.assert_frame_equal(two.table, one.table)
