"""Each site's expected crashes of each outcome, and their weighted sum, from the joint model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...formulas.covariates import Columns
from ...inference.fitting import Job
from ...inference.results.averages import INTERVAL
from ...models.binding import bind, notes_before_fitting
from ...models.model import Model
from ...notes import Kind, Note
from ...panel.along_routes import Places
from ..forecasting.coming_rows import Future
from ..severities import joint_sites, nearby
from ..severities.outcomes import Outcomes, with_shared_gaps
from ..spf import Spf, about_periods
from .empirical_bayes import EmpiricalBayes, empirical_bayes, next_period
from .estimates import Estimates, Measure, Several


def _check_supported(model: Model) -> None:
    """Refuse what the joint model does not have, since it would go unused."""
    spec, schema = model.spec, model.panel.schema
    asked = {
        f"--model {spec.model}": model.rule.has_zero_state,
        "--wander": spec.wander,
        "--spread": spec.spread,
        "--prior": spec.priors,
        "terms in past counts": schema.feedback,
        listing(str(group.term) for group in schema.groups): schema.groups,
    }
    if unsupported := [name for name, is_asked in asked.items() if is_asked]:
        raise InputError(
            f"screen with mvbind() has a model of its own, which cannot take {unsupported[0]}. It "
            "gives each site an effect on each outcome. For what sites share, write C(county) in "
            "the formula, or give --route and --at."
        )
    if schema.unit is None or schema.period is None:
        raise InputError("screen follows sites through time, so it needs --unit and --period.")


def _rows_of(coming: Future) -> Columns:
    script = coming.script
    return script.cells.at((script.unit[coming.wanted], script.period[coming.wanted]))["count"]


def _about_spfs(spfs: list[Spf], names: list[str], model: Model) -> Iterator[Note]:
    """Give the notes on the data once, and of each SPF what spoils its empirical Bayes."""
    yield from (note for note in notes_before_fitting(model) if note.kind is not Kind.UNINFORMED)
    for spf, name in zip(spfs, names, strict=True):
        info = spf.posterior.estimate.info
        if info["undetermined"] or not info["converged"]:
            yield Note(
                Kind.ESTIMATION,
                f"There are too few {name} crashes to estimate "
                f"{listing(info['undetermined']) or 'an SPF'} from them alone, so predicted_{name} "
                f"and eb_expected_{name} may be near 0 at some sites, and their excess too high. "
                f"expected_{name} borrows from the other outcomes, and stands.",
            )


def _about_places(places: pd.DataFrame) -> Iterator[Note]:
    if (lacking := places["route"].isna()).any():
        yield Note(
            Kind.DATA,
            f"{plural(int(lacking.sum()), 'site')} with no route or milepost cannot borrow from "
            f"nearby: {listing(places.index[lacking], 3)}.",
        )


def estimate_sites(
    job: Job,
    data: pd.DataFrame,
    outcomes: Outcomes,
    future: pd.DataFrame | None,
    places: Places | None,
) -> Estimates:
    """Fit an SPF to each outcome, and then all outcomes together. Sites borrow by any `places`."""
    data, notes = with_shared_gaps(data, outcomes, job.spec.where)
    models = [bind(outcomes.spec_of(name, job.spec), data) for name in outcomes.names]
    _check_supported(models[0])
    spfs = [Spf.of(model) for model in models]
    posterior, panel = spfs[0].posterior, spfs[0].posterior.model.panel
    posterior.estimate.info["simulated"] = bool(data.attrs.get("simulated"))
    coming = next_period(panel, future)
    ranked, rows = coming.script.unit[coming.wanted], _rows_of(coming)
    located = None if places is None else places.at(panel.units)
    joint = joint_sites.fit_sites(spfs, located)
    joint = joint.with_new_sites(len(coming.units) - len(panel.units))
    factors = joint.mean_factors()
    notes += [*_about_spfs(spfs, outcomes.names, models[0]), *about_periods(spfs), *coming.notes]
    notes += joint_sites.doubts(joint, outcomes.names, factors)
    if located is not None:
        notes += _about_places(located)

    expected = joint.rates(joint.fit.parameters, ranked, rows) * factors[ranked]
    ends, sums = [], []
    for draws in joint.draws(ranked, rows, job.settings.seed):
        ends.append(np.quantile(draws, INTERVAL, axis=0))
        sums.append((draws @ (outcomes.weights / outcomes.weights.max())).astype(np.float32))
    lower, upper = np.concatenate(ends, axis=1)
    drawn = np.hstack(sums) * outcomes.weights.max()
    each = [empirical_bayes(spf, future) for spf in spfs]
    by_outcome = {}
    for at, name in enumerate(outcomes.names):
        by_outcome[f"total_{name}"] = joint.sites.counts[ranked, :, at].sum(axis=1).astype(int)
        by_outcome[f"expected_{name}"] = expected[:, at]
        by_outcome[f"expected_{name}_lower"] = np.minimum(lower[:, at], expected[:, at])
        by_outcome[f"expected_{name}_upper"] = np.maximum(upper[:, at], expected[:, at])
        by_outcome[f"predicted_{name}"] = each[at].predicted
        by_outcome[f"excess_{name}"] = expected[:, at] - each[at].predicted
        by_outcome[f"eb_expected_{name}"] = each[at].expected
    bayes = EmpiricalBayes(*(outcomes.weights @ np.array(part) for part in zip(*each, strict=True)))
    total = expected @ outcomes.weights
    spacing = None if located is None else nearby.usual_spacing(located)
    return Estimates(
        posterior=posterior,
        units=coming.units,
        ranked=ranked,
        totals=np.sum([spf.observed for spf in spfs], axis=0),
        measures={
            "expected": Measure(total, drawn),
            "excess": Measure(total - bayes.predicted, drawn - bayes.predicted),
        },
        bayes=bayes,
        notes=notes,
        several=Several(outcomes, pd.DataFrame(by_outcome), joint.fit.parameters, spacing),
    )
