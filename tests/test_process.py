"""The package is a guest in the user's process, on the user's machine."""

import io
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import support
import threadpoolctl

import msnb_pymc as ms
from msnb_pymc import files, process


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_pymc_compiles_new_models_beside_warm_kernels(tmp_path):
    """None of our kernels is compiled in that process, and PyTensor's cache is empty."""
    code = (
        "import pymc as pm, msnb_pymc as ms\n"
        "ms.ZeroStateMarkovNB\n"
        "with pm.Model():\n"
        "    pm.Normal('y', pm.Normal('x'), pm.HalfNormal('s'), observed=[1.0, 2.0])\n"
        "    print(pm.sample(10, tune=10, chains=1, progressbar=False)['posterior']['x'].size)"
    )
    done = python(code, PYTENSOR_FLAGS=f"base_compiledir={tmp_path}")
    assert (done.returncode, done.stdout.split()[-1:]) == (0, ["10"]), done.stderr


def blas_threads():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}


def test_fits_on_threads_leave_warnings_and_blas_alone():
    data, options = support.panel(), {**support.KEYS, "method": "mle"}
    ms.fit_many("y ~ x", data, **options)  # libraries add filters when they are imported
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = list(warnings.filters), blas_threads()
        for _ in range(3):
            ms.fit_many("y ~ x", data, executor=pool, **options)
            list(pool.map(lambda name: ms.fit("y ~ x", data, model=name, **options), ["nb"] * 6))
            assert (list(warnings.filters), blas_threads()) == before


def test_a_muted_thread_mutes_no_other():
    inside, done = threading.Event(), threading.Event()

    def quiet():
        with process.muted():
            warnings.warn("theirs", stacklevel=1)
            inside.set()
            done.wait(10)

    with warnings.catch_warnings(record=True, action="always") as caught:
        thread = threading.Thread(target=quiet)
        thread.start()
        inside.wait(10)
        warnings.warn("ours", stacklevel=1)
        done.set()
        thread.join()
    assert [str(one.message) for one in caught] == ["ours"]


@pytest.mark.slow
def test_kernels_compile_where_no_cache_can_be_written():
    """Root can write anywhere, so numba's own test of a folder is made to fail."""
    code = (
        "from numba.core import caching\n"
        "def refuse(self): raise PermissionError(13, 'Permission denied')\n"
        "caching._CacheLocator.ensure_cache_path = refuse\n"
        "import msnb_pymc as ms\n"
        "print(ms.fit('crashes ~ lanes', ms.example(), model='nb', draws=50))"
    )
    done = python(code)
    assert (done.returncode, done.stdout[:10]) == (0, "NB by MCMC"), done.stderr
    assert "NUMBA_CACHE_DIR" in done.stderr


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_results_print_on_a_narrow_console(encoding, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    fit = support.fit(support.panel("zinb-tau"), "y ~ road", model="zinb-tau", method="mle")
    effects = ms.effects(fit)
    print(fit, effects[["change"]], ms.compare({"τ": fit}))
    text = console.buffer.getvalue().decode(encoding)
    assert "ZINB-tau by" in text and "ramp -> urban" in text
    assert "ramp → urban" in effects["change"].tolist()


@pytest.mark.parametrize("obstacle", ["folder", "locked"])
def test_one_file_that_cannot_be_replaced_leaves_them_all(obstacle, run, monkeypatch):
    command = ("fit", "--method", "mle", "--formula", "crashes ~ lanes", "--out", "results")
    run(*command, "--model", "nb")
    os.remove("results/summary.csv")
    if obstacle == "folder":
        os.remove("results/units.csv")
        os.mkdir("results/units.csv")
    else:
        replace = Path.replace

        def unless_open_elsewhere(source, target):
            if Path(target).name == "units.csv":
                raise PermissionError(13, "Permission denied")
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", unless_open_elsewhere)

    def contents():
        return {p: p.is_file() and p.read_bytes() for p in Path("results").iterdir()}

    before = contents()
    status, _, err = run(*command, "--model", "poisson")
    assert (status, "units.csv" in err, "untouched" in err) == (1, True, True)
    assert contents() == before


def test_what_could_not_be_put_back_is_named(tmp_path, monkeypatch):
    paths, replace, calls = [tmp_path / name for name in "ab"], Path.replace, []
    files.write_all(dict.fromkeys(paths, b"old"))

    def only_once(source, target):
        calls.append(target)
        if len(calls) > 1:
            raise OSError(5, "Input/output error")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", only_once)
    with pytest.raises(files.PartlyWritten, match="a is new, and its earlier version is") as caught:
        files.write_all(dict.fromkeys(paths, b"new"))
    assert Path(str(caught.value).rpartition(" is ")[2]).read_bytes() == b"old"
