import json
import os
import shutil
from pathlib import Path

import h5py
import pytest

import msnb_pymc as ms

FORMAT_1 = Path(__file__).parents[1] / "format1.nc"


@pytest.fixture
def copy(tmp_path):
    return shutil.copy(FORMAT_1, tmp_path / "fit.nc")


def test_the_format_1_fixture_opens_whole():
    """A fit to simulated data, written by the first release. Never regenerate it."""
    fit, expected = ms.load(FORMAT_1), json.loads(FORMAT_1.with_suffix(".json").read_text())
    assert fit.summary()["estimate"].to_dict() == pytest.approx(expected["estimates"], rel=1e-10)
    assert fit.states()["p_count_state"].tolist() == pytest.approx(expected["states"], abs=1e-6)
    assert fit.warnings == expected["warnings"]
    assert fit.units()["site"][0] == "001"
    assert len(ms.forecast(fit, 2)) == 2 * len(fit.units())


@pytest.mark.parametrize(
    "name",
    ["format1_lag", "format2", "format2_parts", "format3", "format3_weeks", "format4", "format5"],
)
def test_fits_with_a_lag_open_as_they_were_saved(name, recwarn, tmp_path):
    """Simulated data with gaps, each written by the release of its format. Never regenerate."""
    path = FORMAT_1.with_stem(name)
    fit, expected = ms.load(path), json.loads(path.with_suffix(".json").read_text())
    assert fit.summary()["estimate"].to_dict() == pytest.approx(expected["estimates"], rel=1e-10)
    assert fit.states()["p_count_state"].tolist() == pytest.approx(expected["states"], abs=1e-6)
    assert fit.warnings == expected["warnings"]
    outdated = any("fit the model again" in str(warning.message) for warning in recwarn)
    assert outdated == (name == "format1_lag")
    changed = any("its meaning in format 3" in str(warning.message) for warning in recwarn)
    assert changed == name.startswith("format3")
    fit.save(tmp_path / "again.nc")
    again = ms.load(tmp_path / "again.nc").states()["p_count_state"]
    assert again.tolist() == pytest.approx(expected["states"], abs=1e-6)


def test_a_member_with_corrected_counts_opens_as_it_was_saved():
    """auto-direct on simulated releases, written by the release of format 6. Never regenerate."""
    path = FORMAT_1.with_stem("format6")
    fit, expected = ms.load(path), json.loads(path.with_suffix(".json").read_text())
    assert fit.summary()["estimate"].to_dict() == pytest.approx(expected["estimates"], rel=1e-8)
    assert ms.nowcast(fit)["mean"].tolist() == pytest.approx(expected["nowcast"])
    assert ms.forecast(fit, 3)["mean"].tolist() == pytest.approx(expected["forecast"], rel=0.02)


def test_a_fit_with_a_retired_unit_opens_as_it_was_saved():
    """Simulated counts, written by the release of format 7. Never regenerate."""
    fit = ms.load(FORMAT_1.with_stem("format7"))
    assert fit.units()["site"].tolist() == [1, 2, 3, 4]
    assert ms.forecast(fit)["site"].tolist() == [1, 3, 4]


@pytest.mark.parametrize("keep", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(copy, keep):
    os.truncate(copy, int(keep * copy.stat().st_size))
    with pytest.raises(ms.InputError, match="truncated"):
        ms.load(copy)


def test_a_newer_format_is_refused(copy):
    with h5py.File(copy, "r+") as file:
        file.attrs["msnb_pymc_format"] = 99
    with pytest.raises(ms.InputError, match=r"newer.*Upgrade"):
        ms.load(copy)


def test_loading_runs_no_code(copy, tmp_path):
    with h5py.File(copy, "r+") as file:
        formula = f"y ~ I(open({str(tmp_path / 'marker')!r}, 'w'))"
        file.attrs["spec"] = json.dumps(json.loads(file.attrs["spec"]) | {"formula": formula})
    with pytest.raises(ms.InputError, match="Unknown function 'open'"):
        ms.load(copy)
    assert not (tmp_path / "marker").exists()


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file(copy, fitted, monkeypatch, failure):
    fit = fitted("nb", "mle")

    def fail(_):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        fit.save(copy)
    assert list(copy.parent.iterdir()) == [copy]
    assert copy.read_bytes() == FORMAT_1.read_bytes()
