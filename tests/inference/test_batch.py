import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from support import KEYS, panel

import msnb_pymc as ms
from msnb_pymc.inference.batch import dask_executor, run_all
from msnb_pymc.inference.fitting import fit_job, make_jobs

OPTIONS = {**KEYS, "seed": 3, "draws": 200, "models": ["nb", "msnb"]}


def test_one_failed_fit_does_not_lose_the_others():
    models = {"nb": {}, "broken": {"model": "nb", "formula": "y ~ absent"}}
    with ThreadPoolExecutor(2) as pool, pytest.warns(ms.MsnbWarning, match="broken failed.*absent"):
        fits = ms.fit_many("y ~ x", panel(), models=models, executor=pool, method="mle")
    assert list(fits) == ["nb"]


def test_shared_options_go_to_the_models_they_suit():
    shared = {"formula": "y ~ x", **KEYS, "transitions": "w", "priors": {"p01": "Beta(2, 1)"}}
    jobs = make_jobs(["nb+ri", "msnb", "msnb+unit"], shared, panel())
    assert [(job.spec.transitions, list(job.spec.priors)) for job in jobs.values()] == [
        ("unit", []),
        ("w", []),
        ("unit", ["p01"]),
    ]
    with pytest.raises(ms.InputError, match="prior called 'p01'"):
        make_jobs(["nb", "msnb"], shared, panel())


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options, dashboard_address=None) as running:
        yield running.scheduler_address


@pytest.mark.slow
def test_dask_gives_the_serial_numbers(cluster, run):
    with dask_executor(cluster) as executor:
        for work in (
            lambda pool: (
                ms.compare(
                    ms.fit_many("y ~ x", panel(), executor=pool, **OPTIONS), executor=pool
                ).table
            ),
            lambda pool: (
                ms.backtest(
                    "y ~ x", panel(), holdout=2, refit=True, executor=pool, **OPTIONS
                ).scores
            ),
            lambda pool: ms.select("y ~ x + w", panel(), executor=pool, seed=3, **KEYS).steps,
        ):
            pd.testing.assert_frame_equal(work(executor), work(None), rtol=1e-12)
    command = ("backtest", "--models", "nb,zinb-tau", "--method", "mle", "--seed", 1, "--json")
    assert run(*command, "--scheduler", cluster)[:2] == (0, run(*command)[1])


@pytest.mark.slow
def test_dask_gives_the_serial_numbers_when_a_worker_dies(cluster, tmp_path):
    def dies_once(job, data, marker):
        try:
            Path(marker).touch(exist_ok=False)
        except FileExistsError:
            return fit_job(job, data)
        os._exit(1)

    data, marker = panel(), tmp_path / "died"
    jobs = make_jobs(["nb", "msnb"], {"formula": "y ~ x", **KEYS, "seed": 3}, data)
    with dask_executor(cluster) as executor:
        outcomes = run_all(
            dies_once, {k: (job, data, marker) for k, job in jobs.items()}, executor, ""
        )
    assert marker.exists()
    for name, job in jobs.items():
        pd.testing.assert_frame_equal(
            outcomes.results[name].summary(), fit_job(job, data).summary()
        )
