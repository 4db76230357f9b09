"""How time and memory grow with the panel, and a forecast for a whole country's districts."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import CHECKOUT, best_times, bound, parser, print_machine, print_table, simulated
from jobs import Version, panel

import msnb_pymc as ms
from msnb_pymc.inference.optimisers import objectives
from msnb_pymc.kernels import density


def prepared(units: int, periods: int, transitions: str) -> tuple[partial, int]:
    """A call of the gradient, and the peak memory of getting from a frame to there."""
    data = simulated("msnb", 0, units, periods)
    tracemalloc.start()
    model = bound(data, transitions=transitions)
    target = objectives.target_of(model, model.priors.table())
    call = partial(
        density.log_posterior,
        target,
        np.full(len(target.priors), 0.1),
        np.zeros(len(target.priors)),
    )
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return call, peak


def growth() -> None:
    prepared(335, 5, "unit")  # loads the kernels
    rows = []
    for transitions, small, large in (
        ("unit", (335, 5), (3350, 5)),
        ("unit", (3350, 5), (33_500, 5)),
        ("unit", (10_000, 10), (100_000, 10)),
        ("pooled", (335, 5), (335, 50)),
        ("pooled", (335, 50), (335, 500)),
    ):
        calls, peaks = zip(
            prepared(*small, transitions), prepared(*large, transitions), strict=True
        )
        times = best_times(*calls)
        sizes = {"from": "{:,} × {}".format(*small), "to": "{:,} × {}".format(*large)}
        rows.append(
            {
                "transitions": transitions,
                **sizes,
                "time a gradient": f"{times[1] / times[0]:.1f}×",
                "memory": f"{peaks[1] / peaks[0]:.1f}×",
            }
        )
    print_table(rows)


def neighbours() -> None:
    """Districts on a lattice, each beside those to its east and south."""
    units, periods, width, rng = 3000, 500, 60, np.random.default_rng(0)
    unit, period = np.indices((units, periods)).reshape(2, -1)
    rows = pd.DataFrame({"district": unit, "week": period})
    rows["population"] = rng.lognormal(11, 0.6, units).round()[unit]
    own = np.arange(units)
    links = pd.DataFrame({"district": np.r_[own, own], "neighbour": np.r_[own + 1, own + width]})
    links = links[links["neighbour"] < units]
    formula = "cases ~ log(population) + season(52)"
    spread = ["lag(cases)", "neighbour_sum(lag(cases))"]
    truth = {"Intercept": -9, "log(population)": 0.8, "season(52)[sin]": 1, "season(52)[cos]": 0.3}
    truth |= {"spread1:Intercept": -0.8, "spread2:Intercept": -2.5, "alpha": 0.5}
    truth |= {"p01:Intercept": -1.5, "p10:Intercept": -2}
    options = {"unit": "district", "period": "week", "model": "msnb+pooled", "seed": 0}
    counts = ms.simulate(formula, rows, truth, spread=spread, neighbours=links, **options)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        counts.drop(columns="count_state").to_csv(scratch / "cases.csv", index=False)
        links.to_csv(scratch / "links.csv", index=False)
        shared = [*panel(scratch / "cases.csv", "district", "week", formula), "--horizon", 4]
        shared += ["--neighbours", "links.csv", "--out", "forecast.csv"]
        jobs = {
            "pooled MSNB with spread": [
                "--model",
                "msnb+pooled",
                *(f"--spread={s}" for s in spread),
            ],
            "auto": ["--model", "auto"],
        }
        for label, flags in jobs.items():
            run = Version(CHECKOUT, scratch).run("forecast", *shared, *flags)
            row = {
                "3,000 × 500 simulated, fit and forecast": label,
                "seconds": f"{run.seconds:.0f}",
            }
            print_table([row | {"peak GB": f"{run.gigabytes:.1f}"}])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, neighbours)}
    chosen = parser(__doc__, parts).parse_args().only
    print_machine()
    for name in chosen:
        parts[name]()
