"""What a new user reads first, and what the command line does with flags and folders."""

import re
import runpy
import shlex
from pathlib import Path

import click
import pandas as pd
import pytest
from support import panel

from msnb_pymc import files
from msnb_pymc.cli.main import commands

JOBS = {
    "fit": "Fit one model",
    "compare": "Say which of several models",
    "report": "Fit and compare several models",
    "select": "Choose covariates",
    "backtest": "Check how well models would have forecast",
    "forecast": "Forecast",
    "nowcast": "Estimate the newest counts",
    "alarms": "Find the units",
    "screen": "Rank sites",
    "predict": "Give the expected crashes",
    "effects": "Give covariates' rate ratios",
    "simulate": "Simulate counts",
    "count": "Count a list",
    "evaluate": "Estimate a treatment's effect",
}
KEYS = ("--unit", "site", "--period", "year", "--model", "nb", "--method", "mle")


def example_in(text):
    return shlex.split(text.rpartition("\nExample:\n")[2].replace("\\\n", " "))


@pytest.mark.parametrize("name", commands.commands)
def test_help_begins_with_the_commands_own_job_and_ends_with_its_example(run, name):
    text, overview = run(name, "--help")[1], run("--help")[1]
    job = text.split("\n\n")[1].strip()
    assert job.startswith(JOBS[name]) and re.search(rf"\n  {name} +{re.escape(job)}\n", overview)
    assert example_in(text)[:2] == ["msnb-pymc", name]


@pytest.mark.slow
def test_every_example_in_the_help_runs(run):
    runpy.run_path(str(Path(__file__).parents[2] / "docs/example_files.py"), run_name="__main__")
    for name in commands.commands:
        status, _, errors = run(*example_in(run(name, "--help")[1])[1:])
        assert status == 0, errors


@pytest.fixture
def roads(run):
    panel("nb", 12).assign(side=lambda rows: rows["site"] % 2).to_csv("roads.csv", index=False)
    return "roads.csv"


def test_a_repeated_flag_is_never_dropped_in_silence(run, roads):
    conditions = ("--where", "x > -9", "--where", "w > -9")
    errors = run("fit", roads, *KEYS, "--formula", "y ~ x", *conditions)[2]
    assert "--where was given 2 times, and only the last is used" in errors
    assert "was given" not in run("fit", roads, *KEYS, "--formula", "y ~ x", "--json", "--json")[2]


def test_each_sum_by_adds_its_sums(run, roads):
    sums = ("--sum-by", "road", "--sum-by", "side", "--total", "All")
    assert run("forecast", roads, *KEYS, "--formula", "y ~ x", *sums, "--out", "f.csv")[0] == 0
    means = pd.read_csv("f.csv").set_index("site")["mean"]
    for parts in (["ramp", "rural", "urban"], ["side 0", "side 1"]):
        assert means[parts].sum() == pytest.approx(means["All"])


def test_a_rerun_names_what_an_earlier_one_left_and_touches_nothing(run, roads):
    assert run("fit", roads, *KEYS, "--formula", "y ~ x + (1|road)", "--out", "out")[0] == 0
    others = [Path("out", name) for name in ("map.png", "notes.txt", "nowcast.csv")]
    for path in others:
        path.write_text("kept")
    errors = run("fit", roads, *KEYS, "--formula", "y ~ x", "--out", "out")[2]
    assert "also holds groups.csv, map.png, which this run did not write" in errors
    Path("out/2025-01-04-team-model.csv").write_text("kept")
    errors = run("forecast", roads, *KEYS, "--formula", "y ~ x", "--out", "out")[2]
    assert "also holds 2025-01-04-team-model.csv, map.png, nowcast.csv, which" in errors
    assert all(path.read_text() == "kept" for path in others) and Path("out/groups.csv").exists()


def test_an_input_is_no_left_over(run, roads):
    Path("out").mkdir()
    Path(roads).rename("out/groups.csv")
    assert (
        "also holds"
        not in run("fit", "out/groups.csv", *KEYS, "--formula", "y ~ x", "--out", "out")[2]
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("fit --draws 1000000 --chains 64", "draws over all chains: 64,000,000"),
        ("forecast --samples 10000 --horizon 200", "samples and quantiles): 670,000,000"),
        ("forecast --model auto --horizon 10000", "(horizon × models)"),
    ],
)
def test_too_much_work_is_refused_before_any_fit(run, monkeypatch, flags, cause):
    monkeypatch.delattr("msnb_pymc.inference.fitting.estimate_posterior")
    status, _, errors = run(*flags.split())
    assert status == 2 and cause in errors


def test_a_formula_is_not_expanded_as_a_path_on_windows(run, monkeypatch):
    seen = {}
    monkeypatch.setattr(click.Group, "main", lambda *_, **options: seen.update(options))
    run("--help")
    assert seen["windows_expand_args"] is False


def test_paths_are_expanded_where_no_shell_has(run, roads, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(Path.cwd()))
    flags = (*KEYS[:4], "--formula", "y ~ x", "--method", "mle", "--models", "nb,poisson")
    assert run("compare", "~/roads.csv", *flags, "--out", "~/fits")[0] == 0
    assert "poisson" in run("compare", "~/fits/*.nc")[1]


def test_a_folder_that_denies_access_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def deny(path, *_, **__):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr("os.open", deny)
    with pytest.raises(files.InputError, match="Access is denied"):
        files.check_writable(tmp_path / "out", folder=True)
    assert len(tries) == 1
