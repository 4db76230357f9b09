"""What a study counts, and so what its effect is called."""

import re
from typing import NamedTuple

_SAYS_NOTHING = ("count", "counts", "n", "y", "total")
_OF_ROADS = re.compile(
    r"crash|collision|accident|fatal|injur|casualt|(?<![a-z])(ksi|kabc?o?|ka|pdo|fi)(?![a-z])",
    re.IGNORECASE,
)


def is_about_crashes(name: str) -> bool:
    """Take a name that says nothing for crashes, which is what `count` is most used for."""
    return name.casefold() in _SAYS_NOTHING or bool(_OF_ROADS.search(name))


class Outcome(NamedTuple):
    noun: str  # in the plural

    @classmethod
    def of(cls, response: str, given: str | None) -> "Outcome":
        return cls(given or ("crashes" if response == "count" else response.replace("_", " ")))

    @property
    def measure(self) -> str:
        return "CMF" if is_about_crashes(self.noun) else "rate ratio"

    @property
    def long_measure(self) -> str:
        return "crash modification factor (CMF)" if self.measure == "CMF" else self.measure

    def worded(self, text: str) -> str:
        """Put the field's own word for the effect into a sentence that was written of crashes."""
        return re.sub(r"\bCMF", self.measure, text)
