"""Which model each criterion picks on paper-sized panels simulated from each of the four."""

from collections import Counter

from common import parser, print_table, simulated

import msnb_pymc as ms
from msnb_pymc.inference.batch import dask_executor, run_all
from msnb_pymc.models.simulating import example
from msnb_pymc.models.spec import MODELS, PAPER_MODELS


def picks(truth: str, seed: int) -> dict[str, str | None]:
    """All four models get the true model's variables; ZINB-γ gets the paper's zero part."""
    count, zero = (
        example.paper_model(m)[0].split("|")[i] for m, i in ((truth, 0), ("zinb-gamma", 1))
    )
    fits = ms.fit_many(f"{count} | {zero}", simulated(truth, seed), seed=seed, **example.KEYS)
    result = ms.compare(fits)
    table = result.table
    return {
        "verdict": result.best,
        "LOO": table["elpd_loo"].idxmax() if table["elpd_loo"].count() > 1 else None,
        "paper's harmonic mean": table["harmonic_mean"].idxmax(),
        "paper's DIC": table["dic"].idxmin(),
        "lacking": f"{table['log_evidence'].isna().sum()} {table['elpd_loo'].isna().sum()}",
    }


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--panels", type=int, default=20)
    arguments.add_argument("--scheduler", help="the address of a Dask scheduler")
    options = arguments.parse_args()
    jobs = {
        (truth, i): (truth, 1000 * k + i)
        for k, truth in enumerate(PAPER_MODELS)
        for i in range(options.panels)
    }
    with dask_executor(options.scheduler) as executor:
        outcomes = run_all(picks, jobs, executor, "Panels")
    lacking = [list(map(int, found.pop("lacking").split())) for found in outcomes.results.values()]
    rows = []
    for truth in PAPER_MODELS:
        own = [found for (source, _), found in outcomes.results.items() if source == truth]
        tallies = {name: Counter(found[name] for found in own).most_common() for name in own[0]}
        cells = {
            name: ", ".join(f"{MODELS[m].title if m else 'none'} {n}" for m, n in tally)
            for name, tally in tallies.items()
        }
        rows.append({"drawn from": MODELS[truth].title, **cells})
    print_table(rows)
    evidence, loo = map(sum, zip(*lacking, strict=True))
    print(f"Of {4 * len(lacking)} fits, {evidence} had no marginal likelihood and {loo} no LOO.")
    print(*outcomes.notes, sep="\n")
