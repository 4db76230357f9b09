"""Ranking highways by fatal and serious (KA) crashes: accuracy, intervals, time and memory."""

import os
import shlex
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from common import CHECKOUT, parser, print_machine, print_table
from reading import run
from scipy import stats

import msnb_pymc as ms

KINDS = {
    "KA": "severity >= 2 and severity <= 5",
    "B": "severity == 6",
    "C": "severity == 7",
    "O": "severity <= 1",
}
COVARIATES = "log(aadt) + I(log(aadt)**2) + no_lanes + rshldwid + I(medwid > 0) + spd_limt"
TERMS = f"{COVARIATES} + offset(log(length))"
COSTS = {"KA": 4_900_000, "B": 198_500, "C": 125_600, "O": 11_900}
KEYS = {"unit": "segment", "period": "accyr"}
PLACING = {"route": "road_inv", "at": "begmp"}


def count_command(folder: Path) -> list[str]:
    kinds = [word for name, text in KINDS.items() for word in ("--kind", f"{name}={text}")]
    flags = "--period accyr --route rd_inv=road_inv --at milepost --from begmp --to endmp"
    return [
        *("-m", "msnb_pymc", "count", f"{folder}/crashes_*", "--units", f"{folder}/inventory_*"),
        *(*shlex.split(flags), "--window", "0.5", *kinds, "--out", "panel.csv"),
    ]


def screen_command(folder: Path) -> list[str]:
    weights = [word for name, cost in COSTS.items() for word in ("--weight", f"{name}={cost}")]
    flags = "--unit segment --period accyr --route road_inv --at begmp --slide 2 --out sites"
    return [
        *("-m", "msnb_pymc", "screen", "panel.csv", *shlex.split(flags), *weights),
        *("--formula", f"mvbind(KA, B, C, O) ~ {TERMS}", "--shapes", f"{folder}/routes.gpkg"),
    ]


def modelled_share(past: pd.DataFrame) -> pd.Series:
    """The share of crashes that are KA, by logistic regression on the same covariates."""
    rows = past[past["count"] > 0].assign(other=lambda table: table["count"] - table["KA"])
    formula = "KA + other ~ " + COVARIATES.replace("log(", "np.log(")
    share = smf.glm(formula, rows, family=sm.families.Binomial()).fit()
    return share.predict(past.drop_duplicates("segment", keep="last").set_index("segment"))


def predictions(past: pd.DataFrame) -> dict[str, pd.Series]:
    """Each method's expected KA crashes a year, by window."""

    def ranked(formula: str, **options: object) -> pd.DataFrame:
        return ms.screen(f"{formula} ~ {TERMS}", past, **KEYS, **options).set_index("segment")

    joint = ranked("mvbind(KA, B, C, O)")
    of_all = ranked("count", model="nb", method="mle")["eb_expected"]
    return {
        "past KA crashes": joint["total_KA"],
        "the SPF of KA": joint["predicted_KA"],
        "empirical Bayes of KA": joint["eb_expected_KA"],
        "empirical Bayes of all crashes × a modelled share": of_all * modelled_share(past),
        "`mvbind(KA, B, C, O)`": joint["expected_KA"],
        "the same with `--route` and `--at`": ranked("mvbind(KA, B, C, O)", **PLACING)[
            "expected_KA"
        ],
    }


def on_top(expected: pd.Series, later: pd.DataFrame, share: float) -> float:
    """The later KA crashes on this share of the miles. Tied windows share what is left."""
    tied = later.groupby(-(expected / later["length"]).round(12))[["length", "KA"]].sum().cumsum()
    miles = share * later["length"].sum()
    return float(np.interp(miles, [0, *tied["length"]], [0, *tied["KA"]]))


def accuracy(folder: Path, scratch: Path) -> None:
    run(CHECKOUT, scratch, *count_command(folder))
    panel = ms.read_table(scratch / "panel.csv")
    is_early = panel["accyr"] <= 2008
    for title, learned in (("2006–08", is_early), ("2009–11", ~is_early)):
        found = pd.DataFrame(predictions(panel[learned].drop(columns="left_inventory"))).dropna()
        later = panel[~learned].groupby("segment").agg({"KA": "sum", "length": "mean"})
        later = later.reindex(found.index).dropna()
        scaled = found.loc[later.index] / found.loc[later.index].sum() * later["KA"].sum()
        scores = scaled.apply(lambda mean, y=later["KA"]: stats.poisson.logpmf(y, mean.clip(1e-9)))
        rows = []
        for name in scaled:
            lead = scores[name] - scores.iloc[:, 3]
            row = {f"learned on {title}; {later['KA'].sum():,.0f} other KA crashes": name}
            for share in (0.05, 0.1):
                row[f"top {share:.0%}"] = f"{on_top(scaled[name], later, share):.0f}"
            if not name.startswith("past"):
                row["log score"] = f"{scores[name].sum():,.0f}"
                row["lead"] = f"{lead.sum():+.0f} ± {lead.std() * len(lead) ** 0.5:.0f}"
            rows.append(row)
        print_table(rows)


def simulated_sites(
    rng: np.random.Generator, sites: int, years: int, alpha: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """A panel whose sites have correlated effects, and each site's true mean of each outcome."""
    sds, correlations = np.array([0.6, 0.7, 0.9, 0.8]), np.full((4, 4), 0.8)
    correlations[0], correlations[:, 0] = 0.6, 0.6
    np.fill_diagonal(correlations, 1)
    effects = rng.multivariate_normal(np.zeros(4), correlations * np.outer(sds, sds), sites)
    traffic = rng.normal(0, 0.8, (sites, 1))
    means = np.exp(np.log([0.06, 0.2, 0.4, 1.2]) + traffic * [0.6, 0.8, 1.1, 0.9] + effects)
    rates = means.repeat(years, axis=0)
    if alpha:
        rates = rng.gamma(1 / alpha, alpha * rates)
    panel = pd.DataFrame(rng.poisson(rates), columns=list(KINDS))
    panel["segment"] = np.arange(sites).repeat(years)
    panel["accyr"] = np.tile(2015 + np.arange(years), sites)
    panel["aadt"] = 5000 * np.exp(traffic.repeat(years))
    return panel, means


def coverage() -> None:
    rows, rng = [], np.random.default_rng(0)
    for sites, years, alpha, panels in ((2000, 5, 0, 10), (2000, 3, 0.2, 10), (300, 5, 0, 40)):
        covered = []
        for _ in range(panels):
            panel, means = simulated_sites(rng, sites, years, alpha)
            table = ms.screen("mvbind(KA, B, C, O) ~ log(aadt)", panel, **KEYS, weight=COSTS)
            table = table.sort_values("segment")
            truths = dict(zip([f"expected_{name}" for name in KINDS], means.T, strict=True))
            truths["expected"] = means @ list(COSTS.values())
            covered.append(
                {
                    name: (
                        (table[f"{name}_lower"] <= true) & (true <= table[f"{name}_upper"])
                    ).mean()
                    for name, true in truths.items()
                }
            )
        shares = pd.DataFrame(covered).mean().map("{:.1%}".format)
        rows.append({"sites": sites, "years": years, "yearly k": alpha, "panels": panels, **shares})
    print_table(rows)


def enlarge(folder: Path, larger: Path, times: int) -> None:
    """Copy each route under new numbers."""
    import geopandas

    def copies(table: pd.DataFrame, name: str) -> pd.DataFrame:
        return pd.concat([table.assign(**{name: f"R{n}-" + table[name]}) for n in range(times)])

    larger.mkdir()
    for path in folder.glob("*.csv.gz"):
        table = pd.read_csv(path, dtype=str)
        table = copies(table, "rd_inv" if "rd_inv" in table else "road_inv")
        table.drop(columns="caseno", errors="ignore").to_csv(larger / path.stem, index=False)
    copies(geopandas.read_file(folder / "routes.gpkg"), "RouteID").to_file(larger / "routes.gpkg")


def speed(folder: Path, scratch: Path) -> None:
    enlarge(folder, scratch / "larger", 10)
    rows = []
    for name, files in (("as given", folder), ("ten times", scratch / "larger")):
        runs = [
            run(CHECKOUT, scratch, *command(files)) for command in (count_command, screen_command)
        ]
        if failed := [one for one in runs if one.status]:
            raise RuntimeError(failed[0].error)
        seconds = {"count, s": f"{runs[0].seconds:.1f}", "screen, s": f"{runs[1].seconds:.1f}"}
        rows.append({"miles": name, **seconds, "MB": f"{max(one.megabytes for one in runs):.0f}"})
    print_table(rows)


if __name__ == "__main__":
    options = parser(__doc__, ["accuracy", "coverage", "speed"]).parse_args()
    highways = Path(os.environ["MSNB_DATA"]).resolve() / "highways"
    print_machine()
    with tempfile.TemporaryDirectory() as temporary:
        if "accuracy" in options.only:
            accuracy(highways, Path(temporary))
        if "coverage" in options.only:
            coverage()
        if "speed" in options.only:
            speed(highways, Path(temporary))
