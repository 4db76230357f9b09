"""A fit as JSON, and in the few words that head its tables."""

import math
from typing import Any, NamedTuple

from ... import display
from ...errors import plural
from ...models.model import Model
from ..calibrating import KEY, Calibration
from .posterior import Posterior

_METHODS = {"mcmc": "MCMC", "mle": "maximum likelihood", "map": "its posterior mode"}


def is_simulated(posterior: Posterior) -> bool:
    return posterior.estimate.info.get("simulated", False)


class Origin(NamedTuple):
    """What a page or a map says of the data behind a result."""

    model: Model
    simulated: bool

    @classmethod
    def of(cls, posterior: Posterior) -> "Origin":
        return cls(posterior.model, is_simulated(posterior))


def criteria(posterior: Posterior) -> dict[str, float]:
    """Of a point estimate. AIC and BIC need the likelihood's own maximum."""
    value, size = posterior.estimate.info["log_likelihood"], posterior.model.parameters.size
    if posterior.method == "map":
        return {"log_likelihood": value}
    rows = int(posterior.model.panel.observed.sum())
    return {
        "log_likelihood": value,
        "aic": -2 * value + 2 * size,
        "bic": -2 * value + size * math.log(rows),
    }


def facts(posterior: Posterior) -> dict[str, Any]:
    panel, spec, info = posterior.model.panel, posterior.model.spec, posterior.estimate.info
    out = {
        "model": spec.model,
        "method": posterior.method,
        "formula": spec.formula,
        **spec.terms,
        **({"spread": list(spec.spread)} if spec.spread else {}),
        "simulated": is_simulated(posterior),
        "rows": int(panel.observed.sum()),
        "units": len(panel.units),
        "periods": panel.counts.shape[1],
        "parameters": display.json_ready(posterior.summary.to_dict("index")),
        "seed": info["seed"],
    }
    if KEY in info:
        out[KEY] = info[KEY]
    if posterior.is_point:
        ending = {"converged": info["converged"], "seconds": {"optimising": info["seconds"]}}
        return out | criteria(posterior) | ending
    return out | {
        "sampler": info.get("sampler", "nuts"),
        "sampler_reason": info.get("sampler_reason"),
        "divergences": posterior.estimate.divergences,
        "seconds": {"sampling": info["seconds"]},
    }


def size(model: Model) -> str:
    observed = model.panel.observed
    units, periods = observed.shape
    counts = int(observed.sum())
    return f"{plural(counts, 'count')}, {plural(units, 'unit')}, {plural(periods, 'period')}"


def method_name(posterior: Posterior) -> str:
    return _METHODS[posterior.method]


def heading(posterior: Posterior) -> str:
    method = f"by {method_name(posterior)}" if posterior.model.parameters.size else "as given"
    origin = " (simulated data)" if is_simulated(posterior) else ""
    return f"{posterior.model.spec.title} {method}: {size(posterior.model)}{origin}"


def footing(posterior: Posterior) -> str:
    calibration = Calibration.of(posterior.estimate.info)
    text = _about_estimation(posterior)
    return text if calibration is None else f"{calibration} {text}"


def _about_estimation(posterior: Posterior) -> str:
    if posterior.method == "map":
        return "Intervals are 95%, from the normal approximation at the mode."
    if posterior.is_point:
        text = "Log-likelihood {log_likelihood:.2f}, AIC {aic:.2f}, BIC {bic:.2f}."
        return text.format(**criteria(posterior))
    chains, draws = posterior.estimate.theta.shape[:2]
    how = f", {plural(posterior.estimate.divergences, 'divergence')}"
    if posterior.estimate.info.get("sampler") == "independence":
        how = " by the independence sampler"
    return f"{plural(chains, 'chain')} of {draws:,} draws{how}. Intervals are 95%, equal-tailed."
