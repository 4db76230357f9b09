"""The commands that rank sites and judge treatments. Each imports its work when it runs."""

from typing import Any

import click

from .. import notes
from ..errors import InputError
from ..files import MAP_FILES, PAGE_FILES
from . import flags
from .output import RESULT_FILES

_OF_ONE_OUTCOME = ("periods.csv", "by_age.csv", "by.csv", "fit.nc", *MAP_FILES)


@flags.command
@flags.flag(
    "--top", "K", "Give the chance of being in the top K (5% of the sites).", type=click.IntRange(1)
)
@click.option(
    "--by",
    type=click.Choice(["expected", "excess"]),
    default="expected",
    help="Rank by expected crashes (the default), or by their excess over a typical site's.",
)
@flags.weight
@flags.flag(
    "--route", "COLUMN", "Each site's route. With mvbind(), sites then borrow from those nearby."
)
@flags.flag("--at", "COLUMN", "The milepost at which each site begins.")
@flags.flag("--to", "COLUMN", "That at which it ends. By default it is found among the columns.")
@flags.flag(
    "--slide", "LENGTH", "Give the worst stretches of this length, without overlaps.", type=float
)
@flags.group(flags.future, flags.shapes, flags.source("[FILE | FIT.nc]"))
@flags.flag(
    "--model",
    "NAME",
    "For one outcome, use nb+ri: the default, msnb, misses hot spots. mvbind() needs no --model.",
)
@flags.group(flags.fitting, flags.calibrate)
@flags.group(flags.naming, flags.population, flags.result_out("sites.html"))
def screen(as_json: bool, **given: Any) -> None:
    """Rank sites by expected or excess crashes (network screening).

    With a formula such as "mvbind(KA, B, C, O) ~ ...", each severity borrows from the others, and
    the sites are ranked by their sum. Empirical Bayes estimates are given beside the model's.
    """
    from ..analysis.screening.ranking import Order
    from ..analysis.screening.screen import Network, rank_fit, rank_outcomes
    from ..analysis.severities.outcomes import refuse_weights
    from ..formulas.outcomes import split_outcomes
    from ..inference.calibrating import KEY
    from ..panel.along_routes import Placing
    from ..report.kinds.sites import describe
    from .handing_on import hand_on, records
    from .request import Request

    order = Order(*(given.pop(name) for name in Order._fields))
    placing = Placing(*(given.pop(name) for name in Placing._fields))
    request = Request(given, RESULT_FILES, placing)
    context = request.context
    network = Network(context.units.table, placing)
    order.check(network.places)
    if not request.saved and (several := split_outcomes(request.formula)):
        data, options = request.data(), request.options_of_outcomes()
        future = request.future_rows(options.get("unit"), options.get("period"))
        ranking = rank_outcomes(several, data, options, request.weights, order, future, network)
    else:
        refuse_weights(request.weights)
        fit = request.fit()
        ranking = rank_fit(fit, order, request.future(fit), network)
    # Every ranking of a large network has fewer draws, which its method says.
    notes.issue(note for note in ranking.notes if note.kind is not notes.Kind.FEWER_DRAWS)
    names = network.places.names if network.places and placing.route else ()
    places = [name for name in names if name in context.units.table]
    tables = {"screen": context.units.added_to(ranking.table, 1, ["expected"], places)}
    if ranking.stretches is not None:
        tables = {"stretches": ranking.stretches, **tables}
    facts = None
    if as_json:
        info = ranking.posterior.estimate.info
        facts = records(**tables) | ({KEY: info[KEY]} if KEY in info else {})
    files = {f"{name}.csv": table for name, table in tables.items()}
    hand_on(describe(ranking, context), request, facts, files, ["stretches.csv", *MAP_FILES])


@flags.command
@flags.source("FILE")
@flags.flag("--treated", "COLUMN", 'It is 1 in treated rows. Or a condition: "year >= opened".')
@flags.flag("--built", "COLUMN", "Or the period of each site's works, left out. Empty is never.")
@flags.flag("--by", "COLUMN", "Also give the CMF for each kind of site or treatment.")
@flags.flag(
    "--route",
    "COLUMN",
    "Each site's route. Untreated stretches like the treated ones then check the interval.",
)
@flags.flag("--at", "COLUMN", "Its milepost. --neighbours or --project can serve instead.")
@flags.flag("--project", "COLUMN", "The corridor or area of every site, treated or not.")
@flags.weight
@flags.flag("--model", "NAME", "nb (the default), or any other model of fit.")
@flags.fitting
@flags.shapes
@flags.naming
@flags.out(
    "A folder for evaluation.html, its tables and plots, and fit.nc; or a .html or .xlsx file."
)
def evaluate(as_json: bool, **given: Any) -> None:
    """Estimate a treatment's effect (CMF) in a before-after study.

    The crash modification factor is the treated sites' count over what it would have been without
    the treatment. FILE needs treated and untreated sites, before and after. With a formula such as
    "mvbind(KA, B, C, O) ~ ...", each outcome gets its own CMF.
    """
    from ..analysis.evaluating.evaluate import evaluate as judge
    from ..analysis.evaluating.several import Evaluations
    from ..formulas.outcomes import split_outcomes
    from ..panel.along_routes import Placing
    from ..report.kinds import studies, study
    from .handing_on import hand_on, records
    from .request import Request

    own = {name: given.pop(name) for name in ("treated", "built", "by", "route", "at", "project")}
    placing = Placing(own["route"], own["at"]) if own["route"] and own["at"] else None
    request = Request(given, (*PAGE_FILES, ".xlsx"), placing)
    if not request.sources:
        raise InputError("evaluate needs a FILE with treated and untreated sites.")
    data = request.data()
    if split_outcomes(request.formula):
        options = request.options_of_outcomes()
    else:
        options = request.job(data, "nb").options()
        for name in ("random_intercept", "wander"):  # whose defaults are evaluate's own
            options[name] = options[name] or request.options.get(name)
    context = request.context
    result = judge(data=data, outcome=context.outcome, weight=request.weights, **own, **options)
    tables: dict[str, Any] = {"cmf.csv": result.table}
    if isinstance(result, Evaluations):
        described = studies.describe(result, context)
        tables["sites.csv"] = next(one.rows for one in described.sheets if one.title == "Sites")
        hand_on(described, request, result.to_dict() if as_json else None, tables, _OF_ONE_OUTCOME)
        return
    sites = context.units.added_to(result.sites, 1)
    tables |= {"sites.csv": sites, "periods.csv": result.periods}
    tables |= {"by_age.csv": result.by_age, "fit.nc": lambda: result.fit}
    if len(result.by):
        tables["by.csv"] = result.by
    facts = result.to_dict() | records(sites=sites) if as_json else None
    hand_on(study.describe(result, context), request, facts, tables, _OF_ONE_OUTCOME)
