import functools
import json
import os
import shlex
from pathlib import Path

import matplotlib
import pytest
import support
from hypothesis import HealthCheck, settings

import msnb_pymc as ms
from msnb_pymc.cli.main import main

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    if not (folder := os.environ.get("MSNB_DATA")):
        pytest.skip("MSNB_DATA does not name the folder of real panels")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def reference(real_data):
    """Gives a real panel's reference results and its table."""
    answers = json.loads((real_data / "reference.json").read_text())
    return functools.cache(
        lambda name: (answers[name], ms.read_table(real_data / answers[name]["file"]))
    )


@pytest.fixture(scope="session")
def fitted():
    """Gives the fit of a variant to a panel simulated from it. Tests must not change it."""

    @functools.cache
    def make(variant, method="mcmc"):
        data = support.panel(variant, 80)
        return support.fit(data, **support.VARIANTS[variant][0], method=method, draws=400)

    return make


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command line in a scratch folder, and gives its status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def command(run, real_data):
    """Runs a command line in which @ stands for the folder of faults, and gives its JSON."""

    def call(line, status=0):
        found = run(*shlex.split(line.replace("@", f"{real_data}/faults/")), "--json")
        assert found[0] == status, found[2]
        return json.loads(found[1]) if status == 0 else found[2]

    return call
