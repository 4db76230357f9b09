"""What a user should know beside a result: values with a kind, issued once at the edge.

Results carry their notes. A public function issues them as warnings just before it returns, and
the command line diverts them into its own output.
"""

import enum
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Self

from .errors import MsnbWarning

if TYPE_CHECKING:
    import pandas as pd

_PACKAGE = os.path.dirname(__file__) + os.sep
_diverted: ContextVar[list[str] | None] = ContextVar("diverted", default=None)


class Kind(enum.Enum):
    DATA = "what was skipped, guessed or doubtful in the table"
    UNINFORMED = "something in the model that these rows cannot determine"
    ESTIMATION = "a reason to doubt the sampler, the optimiser or a figure from them"
    MISFIT = "the fit, or a prior, contradicts the data"
    ASSUMPTION = "what an analysis had to assume"
    ROUTINE = "what every such run does, which belongs to its method and is never issued"
    FEWER_DRAWS = "draws were traded for time"
    FAILURE = "a model that was left out"
    SAVED = "read from a saved fit"


class Note(str):
    """A sentence or two. To users it is plain text."""

    kind: Kind
    term: str | None  # of the formula, if it concerns one alone

    def __new__(cls, kind: Kind, text: str, term: str | None = None) -> Self:
        note = super().__new__(cls, text)
        note.kind, note.term = kind, term
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.kind, str(self), self.term)

    def about(self, subject: str) -> "Note":
        return Note(self.kind, f"{subject}: {self}", self.term)


def of_kind(kind: Kind, texts: Iterable[str]) -> list[Note]:
    return [Note(kind, text) for text in texts]


def merged(by_model: Mapping[str, Iterable[Note]]) -> list[Note]:
    """Each note once, with the names of the models it concerns unless it concerns them all."""
    owners: dict[Note, list[str]] = {}
    for name, notes in by_model.items():
        for note in dict.fromkeys(notes):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(by_model) else note.about(", ".join(names))
        for note, names in owners.items()
    ]


def to_issue(notes: Iterable[str]) -> list[str]:
    """Keep each note once, unless it is routine."""
    return [one for one in dict.fromkeys(notes) if getattr(one, "kind", None) is not Kind.ROUTINE]


def issue(notes: Iterable[str]) -> None:
    """As warnings, attributed to the first caller outside this package."""
    diverted_to = _diverted.get()
    for note in to_issue(notes):
        if diverted_to is None:
            warnings.warn(str(note), MsnbWarning, stacklevel=2, skip_file_prefixes=(_PACKAGE,))
        else:
            diverted_to.append(str(note))


def with_notes(table: "pd.DataFrame", notes: Iterable[Note]) -> "pd.DataFrame":
    """Issue the notes of a result that is a table, and leave them in its ``attrs``."""
    table.attrs["warnings"] = to_issue(notes)
    issue(table.attrs["warnings"])
    return table


@contextmanager
def diverted() -> Iterator[list[str]]:
    """Notes issued by this thread join the list, and are no warnings."""
    notes: list[str] = []
    token = _diverted.set(notes)
    try:
        yield notes
    finally:
        _diverted.reset(token)


def issued() -> list[str]:
    """The notes diverted so far, each once."""
    return list(dict.fromkeys(_diverted.get() or ()))
