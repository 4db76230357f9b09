"""The reader against pandas and an earlier commit, and how soon it refuses too large a file."""

import gzip
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
from common import CHECKOUT, best_times, parser, print_machine, print_table, unpack

import msnb_pymc as ms
from msnb_pymc import limits

# Runs the command after it, and prints its status and its peak memory in kilobytes. A child of this
# script would count the script's own memory as its peak.
WATCH = (
    "import resource, subprocess, sys;"
    "status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode;"
    "print(status, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Run(NamedTuple):
    seconds: float
    megabytes: float
    status: int
    error: str


def run(package: Path, folder: Path, *arguments: str) -> Run:
    """A new Python process that takes msnb_pymc from `package`."""
    command = [sys.executable, "-c", WATCH, sys.executable, *arguments]
    environment = os.environ | {"PYTHONPATH": str(package)}
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    status, kilobytes = map(int, done.stdout.split())
    return Run(time.perf_counter() - start, kilobytes / 1000, status, done.stderr.strip())


def simulated_csv(path: Path, rows: int) -> None:
    rng, units = np.random.default_rng(0), rows // 10
    columns = {
        "segment": np.repeat([f"S{i:06d}" for i in range(units)], 10),
        "year": np.tile(np.arange(2011, 2021), units),
        "crashes": rng.poisson(1, 10 * units),
        "aadt": rng.integers(100, 90_000, 10 * units),
        "length": rng.uniform(0.05, 5, 10 * units).round(2),
        "road": rng.choice(["rural", "urban", "ramp"], 10 * units),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def against_pandas(folder: Path, rows: int) -> None:
    path, rng, table = folder / "table.csv", np.random.default_rng(0), []
    simulated_csv(path, rows)
    panel = pd.read_csv(path)
    decimals = pd.DataFrame(rng.normal(0, 100, (rows, 5)), columns=list("abcde"))
    files = {
        "five columns of decimals": decimals,
        "the same, rounded to three places": decimals.round(3),
        "a panel with ids, whole numbers and decimals": panel.join(decimals[["a", "b"]].round(6)),
    }
    for name, frame in files.items():
        frame.to_csv(path, index=False)
        ours, theirs = best_times(lambda: ms.read_table(path), lambda: pd.read_csv(path))
        times = {"read_table": f"{ours:.2f}", "pandas": f"{theirs:.2f}"}
        table.append({f"seconds for {rows:,} rows": name, **times, "ratio": f"{ours / theirs:.1f}"})
    print_table(table)


def against(commit: str, folder: Path, rows: int, rounds: int) -> None:
    """The least of several rounds, taken in turn so that both see the same load."""
    packages = [unpack(commit, folder), CHECKOUT]
    for package in packages:
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", package / "msnb_pymc"], check=True
        )
    simulated_csv(folder / "table.csv", rows)
    jobs = {
        f"read a CSV of {rows:,} rows": (
            rounds,
            "-c",
            "import msnb_pymc as m; m.read_table('table.csv')",
        ),
        "`--help`": (5 * rounds, "-m", "msnb_pymc", "--help"),
        "`fit --help`": (5 * rounds, "-m", "msnb_pymc", "fit", "--help"),
    }
    table = []
    for name, (repeats, *arguments) in jobs.items():
        runs = [[run(package, folder, *arguments) for package in packages] for _ in range(repeats)]
        if failed := [one for pair in runs for one in pair if one.status]:
            raise RuntimeError(failed[0].error)
        earlier, now = np.min([[one.seconds for one in pair] for pair in runs], axis=0)
        times = {commit: f"{earlier:.3f}", "now": f"{now:.3f}", "ratio": f"{now / earlier:.2f}"}
        table.append({"seconds to": name, **times})
    print_table(table)


def fill_past_limit(stream: IO[bytes] | gzip.GzipFile) -> None:
    block = b"1,2019,0\n" * 10**6
    for _ in range(limits.FILE_BYTES // len(block) + 1):
        stream.write(block)


def past_limit(folder: Path) -> None:
    with (
        zipfile.ZipFile(folder / "big.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("big.csv", "w", force_zip64=True) as stream,
    ):
        fill_past_limit(stream)
    with gzip.open(folder / "big.csv.gz", "wb", compresslevel=1) as packed:
        fill_past_limit(packed)
    table = []
    for name in ("big.zip", "big.csv.gz"):
        done = run(CHECKOUT, folder, "-m", "msnb_pymc", "fit", name, "--formula", "y ~ 1")
        if done.status != 2 or "limit" not in done.error:
            raise RuntimeError(f"{name} was not refused for its size: {done.error}")
        cost = {"seconds": f"{done.seconds:.1f}", "MB": f"{done.megabytes:.0f}"}
        table.append({"`fit` refuses": name, **cost})
    print_table(table)


if __name__ == "__main__":
    arguments = parser(__doc__, ["pandas", "speed", "limit"])
    arguments.add_argument("--against", default="HEAD", help="the commit to compare with")
    arguments.add_argument("--rows", type=int, default=10**6)
    arguments.add_argument("--rounds", type=int, default=5)
    options = arguments.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        if "pandas" in options.only:
            against_pandas(Path(scratch), options.rows)
        if "speed" in options.only:
            against(options.against, Path(scratch), options.rows, options.rounds)
        if "limit" in options.only:
            past_limit(Path(scratch))
