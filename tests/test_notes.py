"""Notes are carried by results, and issued once."""

import json
import pickle

import pytest
import support
from support import KEYS, panel

import msnb_pymc as ms
from msnb_pymc.inference import budget
from msnb_pymc.notes import Kind, Note


def test_a_note_is_text_that_keeps_its_kind():
    note = pickle.loads(pickle.dumps(Note(Kind.DATA, "Said.").about("nb")))
    assert (note, note.kind, json.dumps(note)) == ("nb: Said.", Kind.DATA, '"nb: Said."')


def test_a_table_carries_what_was_issued_to_the_callers_line(fitted):
    fit = fitted("nb", "mle")
    with pytest.warns(ms.MsnbWarning) as caught:
        table = ms.screen(fit)
    assert [str(one.message) for one in caught] == table.attrs["warnings"]
    assert {one.filename for one in caught} == {__file__}


def test_the_command_line_says_each_note_once(run, recwarn):
    panel().assign(x=lambda d: d["x"].mask(d.index == 3)).to_csv("roads.csv")
    flags = ("--formula", "y ~ x", "--unit", "site", "--period", "year", "--method", "mle")
    for command in ("forecast", "compare", "backtest"):
        _, out, err = run(command, "roads.csv", *flags, "--json")
        assert err.splitlines() == [f"Warning: {text}" for text in json.loads(out)["warnings"]]
        assert err.count("1 row with an empty cell") == 1
    assert not [one for one in recwarn if one.category is ms.MsnbWarning]


def test_a_backtest_keeps_what_only_the_training_rows_show():
    data = panel("nb").eval("y = y * ((road != 'ramp') | (year == 2005))")
    result = ms.backtest("y ~ road", data, model="nb", draws=100, seed=0, **KEYS)
    assert support.warned(result, "Every count is zero where road is ramp")


def test_fewer_draws_are_announced(monkeypatch):
    fit = support.fit(panel(), draws=300)
    analyses = (ms.Fit.states, ms.Fit.units, ms.predict, ms.effects, ms.forecast, ms.screen)

    def announced(table):
        return [note for note in table.attrs["warnings"] if note.kind is Kind.FEWER_DRAWS]

    assert not any(announced(analyse(fit)) for analyse in analyses)
    monkeypatch.setattr(budget, "_NANOSECONDS", 1)
    for analyse in analyses:
        [note] = announced(analyse(fit))
        assert "(200 of 1," in note
    assert support.warned(ms.compare({"msnb": fit}), "marginal likelihood (400 of 1,200)")
