import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from support import panel

import msnb_pymc as ms
from msnb_pymc import notes
from msnb_pymc.cli.request import Request
from msnb_pymc.inference import fitting

MODEL = ("--formula", "y ~ x", "--unit", "site", "--period", "year", "--seed", 1)
SPECS = Path(__file__).parents[2] / "models"


@pytest.fixture(autouse=True)
def data_file(tmp_path):
    panel().to_csv(tmp_path / "roads.csv", index=False)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_fit_writes_its_files_and_one_json_object(run):
    status, out, _ = run("fit", "roads.csv", *MODEL, "--out", "results", "--json", "--paths", 2)
    facts = strict(out)
    assert (status, facts["model"], facts["method"]) == (0, "msnb", "mcmc")
    assert (facts["rows"], facts["units"], facts["periods"], facts["warnings"]) == (300, 60, 5, [])
    assert set(facts["parameters"]["x"]) == {"estimate", "sd", "lower", "upper", "rhat", "ess"}
    assert facts["seconds"]["sampling"] > 0
    assert set(os.listdir("results")) == {
        "fit.nc",
        "summary.csv",
        "states.csv",
        "units.csv",
        "paths.csv",
    }
    pd.testing.assert_frame_equal(
        pd.read_csv("results/states.csv"), ms.load("results/fit.nc").states()
    )


def test_the_example_says_that_it_is_simulated(run):
    status, out, err = run("fit", "--method", "mle")
    assert (status, "simulated" in out, "simulated" in err) == (0, True, True)


def test_saved_fits_need_no_data_file(run):
    assert (
        run("compare", "roads.csv", *MODEL, "--models", "nb,msnb+ri", "--draws", 300, "--out", "c")[
            0
        ]
        == 0
    )
    os.remove("roads.csv")
    facts = strict(run("compare", "c/nb.nc", "c/msnb+ri.nc", "--json")[1])
    assert facts["best"] == "msnb"
    assert {"log_evidence", "log_evidence_se", "elpd_loo", "dic", "gof_p", "harmonic_mean"} < set(
        facts["models"]["nb"]
    )
    assert (
        len(strict(run("forecast", "c/msnb+ri.nc", "--horizon", 2, "--json")[1])["forecast"]) == 120
    )
    assert run("screen", "c/msnb+ri.nc", "--top", 5, "--out", "sites.xlsx")[0] == 0
    assert pd.read_excel("sites.xlsx", engine="openpyxl")["expected_p_top"].sum() == pytest.approx(
        5
    )
    assert "Rate ratio" in run("effects", "c/nb.nc")[1]
    assert len(pd.read_csv(io.StringIO(run("simulate", "c/nb.nc")[1]))) == 300
    assert run("report", "c/nb.nc", "c/msnb+ri.nc", "--out", "page.html")[0] == 0
    assert "Verdict" in Path("page.html").read_text()
    assert "cannot change a saved fit" in run("forecast", "c/nb.nc", "--where", "x > 0")[2]


def test_backtest_and_select(run):
    facts = strict(
        run(
            "backtest", "roads.csv", *MODEL, "--holdout", 2, "--model", "nb", "--json", "--out", "b"
        )[1]
    )
    assert facts["rows"] == 120
    assert facts["log_score"] < 0 < facts["rps"]
    assert set(os.listdir("b")) == {"backtest.csv", "horizons.csv", "scores.csv", "pit.png"}
    assert strict(run("select", "roads.csv", *MODEL, "--json")[1])["formula"] == "y ~ x"


@pytest.mark.parametrize("model", ["nb", "zinb-tau", "zip-gamma", "msnb"])
def test_simulate_is_repeatable(run, model):
    first = run("simulate", "--model", model, "--units", 30, "--periods", 4, "--seed", 2)
    assert first == run("simulate", "--model", model, "--units", 30, "--periods", 4, "--seed", 2)
    assert pd.read_csv(io.StringIO(first[1]))["crashes"].count() == 120


def test_standard_input_and_a_doubt_in_an_unused_column(run, monkeypatch):
    text = panel().assign(note=["-", 1, 2] * 100).to_csv(index=False)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    assert (
        run("fit", "-", *MODEL, "--method", "mle")[:2]
        == run("fit", "roads.csv", *MODEL, "--method", "mle")[:2]
    )


@pytest.mark.parametrize(("name", "size"), [("zinb-tau", 16), ("zinb-gamma", 19), ("msnb", 16)])
def test_table_1_specs_have_the_papers_number_of_parameters(run, name, size):
    facts = strict(run("fit", "--spec", SPECS / f"{name}.toml", "--method", "mle", "--json")[1])
    assert (facts["model"], len(facts["parameters"])) == (name, size)


def test_flags_override_a_spec(run):
    spec = 'data = "roads.csv"\nunit = "site"\nperiod = "year"\nmethod = "mle"\n'
    spec += "random_intercept = true\n"
    Path("s.toml").write_text(spec + '[models.mine]\nmodel = "nb"\nformula = "y ~ w"\n')

    def names(*flags):
        return list(strict(run("fit", "--spec", "s.toml", "--json", *flags)[1])["parameters"])

    assert names() == ["Intercept", "w", "alpha", "sigma_unit"]
    assert names("--formula", "y ~ x", "--no-random-intercept") == ["Intercept", "x", "alpha"]
    Path("s.toml").write_text("formla = 'y ~ x'")
    assert run("fit", "--spec", "s.toml")[0] == 2
    assert "Did you mean 'formula'" in run("fit", "--spec", "s.toml")[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "absent.csv", *MODEL), "Cannot read absent.csv"),
        (("fit", "roads.csv"), "Give --formula"),
        (("fit", "roads.csv", "--formula", "y ~ x"), "--unit and --period"),
        (("fit", "roads.csv", *MODEL, "--model", "msbn"), "Did you mean 'msnb'"),
        (("fit", "roads.csv", *MODEL, "--model", "nb", "--transitions", "pooled"), "msnb and msp"),
        (("fit", "roads.csv", *MODEL, "--draws", 0), "draws must be"),
        (("fit", "roads.csv", *MODEL, "--where", "x > 99"), "No row"),
        (("fit", "roads.csv", *MODEL, "--wide"), "a column for each period"),
        (
            ("fit", "roads.csv", *MODEL, "--formula", "y ~ log(x)"),
            "not finite in rows 6 (-0.2357), 10",
        ),
        (
            ("fit", "roads.csv", *MODEL, "--out", "roads.csv/results", "--draws", 10**6),
            "Cannot write",
        ),
        (("simulate", "--units", 10**6, "--periods", 10**4), "Too many cells"),
        (("fit", "--draws", 10**6, "--chains", 200), "Too many draws over all chains"),
        (("fit", "--colour"), "No such option"),
        (("compare", "roads.csv", *MODEL, "--formula", "y ~ q"), "Unknown column 'q'"),
        (("forecast", "absent.nc"), "no file absent.nc"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("command", "flag", "name"),
    [
        ("report --models msnb+pooled --method mle", "--units", "units.csv"),
        ("compare --models nb --method mle", "--units", "comparison.csv"),
        ("select --model nb", "--units", "steps.csv"),
        ("backtest --model nb --method mle", "", "scores.csv"),
        ("effects --model nb --method mle", "--neighbours", "effects.csv"),
        ("screen --model nb --method mle", "--future", "screen.csv"),
        ("fit --model nb --method mle", "--spec", "summary.csv"),
        ("simulate --model poisson --set Intercept=0 --set x=1", "", "simulated.csv"),
    ],
)
def test_no_command_writes_over_an_input(run, command, flag, name):
    data = panel()
    content = {
        "": data.to_csv(index=False),
        "--units": data[["site"]].drop_duplicates().to_csv(index=False),
        "--neighbours": "a,b\n1,2\n2,3\n",
        "--future": "site,year,x\n1,2006,0.5\n",
        "--spec": "draws = 100\n",
    }[flag]
    Path(name).write_text(content)
    files = ("roads.csv", flag, name) if flag else (name,)
    status, _, err = run(*command.split(), *files, *MODEL, "--out", ".")
    assert (status, f"{name}: it is an input" in err) == (2, True)
    assert set(os.listdir()) == {"roads.csv", name}
    assert Path(name).read_text() == content


def test_each_files_notes_are_issued_once(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("roads.csv").write_text("Simulated counts\n\n" + panel().to_csv(index=False))
    Path("next.csv").write_text("Simulated plans\n\nsite,year,x\n1,2006,0.5\n2,2006,0.1\n")
    flags = {"source": "roads.csv", "future": "next.csv", "formula": "y ~ x", "method": "mle"}
    request = Request(flags | {"model": "nb", "unit": "site", "period": "year"})
    with notes.diverted() as issued:
        fit = request.fit()
        request.future(fit)
    assert [note.partition(":")[0] for note in issued] == ["Reading roads.csv", "Reading next.csv"]
    assert fit.warnings == issued[:1]


@pytest.mark.parametrize("other", ["lag(x, 2)", "I(lag(lag(x)))"])
def test_lags_that_disagree_are_refused_before_any_fit(run, monkeypatch, other):
    monkeypatch.setattr(fitting, "fit_jobs", lambda *_: pytest.fail("a fit was begun"))
    models = {"nb": "lag(x)", "poisson": other}
    Path("s.toml").write_text(
        "".join(f'models.{k}.formula = "y ~ {v}"\n' for k, v in models.items())
    )
    status, _, err = run("compare", "roads.csv", *MODEL[2:], "--spec", "s.toml")
    assert (status, "different observations" in err) == (2, True)


def test_a_full_disk_leaves_the_earlier_results(run, monkeypatch):
    command, calls = ("fit", "roads.csv", *MODEL, "--method", "mle", "--out", "results"), []
    run(*command)
    before = {path: path.read_bytes() for path in Path("results").iterdir()}

    def third_fails(descriptor):
        calls.append(descriptor)
        if len(calls) == 3:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", third_fails)
    status, _, err = run(*command, "--model", "nb")
    assert (status, "No space left" in err) == (1, True)
    assert {path: path.read_bytes() for path in Path("results").iterdir()} == before


def test_ctrl_c_while_sampling_gives_no_fit(tmp_path):
    script = (
        "import sys, nutpie; from msnb_pymc.cli.main import main; real = nutpie.sample\n"
        "def announce(*a, **k): running = real(*a, **k); print(flush=True); return running\n"
        "nutpie.sample = announce; sys.exit(main(['fit', '--draws', '900000', '--out', 'results']))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert (process.returncode, out, "Interrupted" in err, "Traceback" in err) == (
        1,
        "",
        True,
        False,
    )
    assert not (tmp_path / "results").exists()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "msnb_pymc", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--formula" in done.stdout
    assert not any(name in done.stderr for name in (" pymc", "numba", "pandas"))
