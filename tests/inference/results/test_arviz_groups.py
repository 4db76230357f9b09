import arviz as az
import pytest
import support

import msnb_pymc as ms

DATA = support.panel("nb", 30)
SHORT = {"model": "nb", "draws": 100, "chains": 2}


@pytest.mark.parametrize("where", ["year > 2002", "w > -1"])
def test_a_fit_of_part_of_each_unit_is_ranked_only_with_its_like(where, tmp_path):
    whole, part = support.fit(DATA, **SHORT), support.fit(DATA, where=where, **SHORT)
    part.save(tmp_path / "part.nc")
    alike = support.fit(DATA, "y ~ 1", where=where, **SHORT)
    for fit in (part, ms.load(tmp_path / "part.nc")):
        with pytest.raises(ValueError, match="number of observations"):
            az.compare({"whole": whole.idata, "part": fit.idata})
        assert list(az.compare({"1": alike.idata, "x": fit.idata}).index) == ["x", "1"]


def test_one_period_cannot_pass_for_whole_units():
    assert "log_likelihood" not in support.fit(DATA, where="year == 2003", **SHORT).idata.children


@pytest.mark.parametrize("where", ["road != 'ramp'", "year > 2000"])
def test_a_choice_of_whole_units_is_scored_as_their_own_table_is(where):
    chosen, alone = support.fit(DATA, where=where, **SHORT), support.fit(DATA.query(where), **SHORT)
    assert chosen.idata["log_likelihood"]["y"].dims[-1] == "unit"
    table = az.compare({"chosen": chosen.idata, "alone": alone.idata})
    assert table["elpd_diff"].abs().max() < 1
