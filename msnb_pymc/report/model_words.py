"""A fitted model in the words and symbols of a report."""

import ast
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..formulas import syntax
from ..inference.results.description import method_name
from ..inference.results.posterior import Posterior
from ..models.model import Model
from ..models.spec import Spec
from ..notes import Kind, Note

_LOG = re.compile(r"(?:np\.)?log\(([^()]+)\)")
_FAMILIES = {
    "nb": "a negative binomial model",
    "poisson": "a Poisson model",
    "zinb": "a zero-inflated negative binomial model",
    "zip": "a zero-inflated Poisson model",
    "msnb": "a negative binomial model in which a unit switches in and out of a state of zeros",
    "msp": "a Poisson model in which a unit switches in and out of a state of zeros",
}


def keys_of(model: Model) -> dict[str, Any]:
    """Return the options that place a table's rows, for `UnitColumns`."""
    return {
        "unit": model.spec.unit,
        "period": model.spec.period,
        "period_format": model.spec.period_format,
    }


def family(spec: Spec) -> str:
    text = _FAMILIES[spec.model.partition("-")[0]]
    if spec.wander:
        return f"{text}, with a level for each unit that drifts over time"
    return f"{text}, with a random intercept for each unit" if spec.random_intercept else text


def terms(spec: Spec) -> str:
    parts = "".join(f"; {name} ~ {text}" for name, text in spec.terms.items())
    return spec.formula + parts + "".join(f"; spread from {text}" for text in spec.spread)


def fitted(posterior: Posterior) -> str:
    """Name the model, its formula and how it was fitted, as the end of a sentence."""
    spec = posterior.model.spec
    if not posterior.model.parameters.size:
        return f"a published safety performance function (SPF), {equations(posterior)}."
    return f"{family(spec)}, fitted by {method_name(posterior)}. Its formula is {terms(spec)}."


def routine(notes: Iterable[Note]) -> list[str]:
    """Pick what every such run assumes, which belongs to the method and not to the warnings."""
    return list(dict.fromkeys(one for one in notes if one.kind in (Kind.ROUTINE, Kind.FEWER_DRAWS)))


def _signed(value: float, name: str) -> str:
    return f"{'−' if value < 0 else '+'} {abs(value):.4g}" + (
        "" if name == "Intercept" else f" × {name}"
    )


def product(posterior: Posterior, part: str) -> str:
    """Write a log-linear part as one would print it: logged columns become powers."""
    segment = posterior.model.parameters.segments[part]
    estimates = posterior.summary["estimate"].to_numpy()[segment.at]
    assert segment.design is not None
    powers, sums = [], []
    for name, value in zip(segment.design.names, estimates, strict=True):
        if logged := _LOG.fullmatch(name):
            powers.append(f"{_bracketed(logged[1])}^{value:.4g}")
        else:
            sums.append(_signed(value, name))
    for offset in segment.design.offsets:
        if (argument := _logged(offset.inner.text)) is not None:
            powers.append(argument)
        else:
            sums.append(f"+ {offset.inner.text}")
    exponent = re.sub(r"^− ", "−", " ".join(sums).removeprefix("+ "))
    return " × ".join([*powers, *([f"exp({exponent})"] if sums else [])])


def equations(posterior: Posterior) -> str:
    """Write an SPF, and its overdispersion if that is a formula too."""
    text = f"{posterior.model.panel.schema.response} = {product(posterior, 'count')}"
    if "dispersion" in posterior.model.panel.schema.designs:
        text += f", with k = {product(posterior, 'dispersion')}"
    return text


def _logged(text: str) -> str | None:
    """Return what an offset is the logarithm of, as a factor, if it is one logarithm."""
    tree = syntax.parse(syntax.hide_names(text))
    if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.USub):
        inverse = _logged(syntax.show_names(ast.unparse(tree.operand)))
        return inverse and f"{inverse}^-1"
    if not (isinstance(tree, ast.Call) and syntax.function_name(tree) == "log"):
        return None
    if isinstance(argument := tree.args[0], ast.Constant) and isinstance(argument.value, float):
        return f"{argument.value:.4g}"
    return _bracketed(syntax.show_names(ast.unparse(argument)))


def _bracketed(text: str) -> str:
    return text if re.fullmatch(r"\w+|`.*`", text) else f"({text})"


def mean_factor(posterior: Posterior) -> float:
    """Return what a random intercept multiplies the mean count by, over that of a median unit."""
    if "sigma_unit" not in posterior.summary.index:
        return 1.0
    return float(np.exp(posterior.summary["estimate"]["sigma_unit"] ** 2 / 2))
