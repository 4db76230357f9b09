"""Formulas with several outcomes, as in ``mvbind(KA, B, C, O) ~ log(aadt)``."""

import re
from typing import NamedTuple

from ..errors import InputError

_SEVERAL = re.compile(r"\s*mvbind\s*\(((?:`[^`]*`|[^`~])*)\)\s*~(.*)", re.DOTALL)
_NAME = re.compile(r"(?:`[^`]*`|[^,`])+")


class Several(NamedTuple):
    """The outcomes' columns as they were written, and the terms that they share."""

    names: list[str]
    terms: str

    def formula_of(self, name: str) -> str:
        return f"`{name}` ~{self.terms}" if not name.isidentifier() else f"{name} ~{self.terms}"


def split_outcomes(formula: object) -> Several | None:
    """Take a formula with ``mvbind`` apart. Any other formula gives None."""
    found = _SEVERAL.fullmatch(formula) if isinstance(formula, str) else None
    if found is None:
        return None
    names = [name.strip().strip("`") for name in _NAME.findall(found[1]) if name.strip()]
    if not names:
        raise InputError("mvbind() needs the columns of counts, as in mvbind(KA, B, C, O).")
    return Several(names, found[2])


def check_one_outcome(formula: object) -> None:
    """Refuse several outcomes where only one can be used."""
    if several := split_outcomes(formula):
        raise InputError(
            "This takes one outcome, and only screen and evaluate take several with mvbind(). "
            f'Give one at a time, as in "{several.formula_of(several.names[0]).strip()}".'
        )
    if isinstance(formula, str) and re.match(r"\s*cbind\s*\(", formula):
        raise InputError(
            "The left of the ~ must be one column of counts. For several outcomes in screen and "
            "evaluate, write mvbind(KA, B, C, O)."
        )
