"""A table's link to the analysis that made it, so that the table can be described later."""

from collections.abc import Callable, Mapping
from typing import Any, Self

KEY = "made_by"  # in the table's attrs


class MadeBy(str):
    """The name of a function. pandas copies and stores attrs, and to it this is plain text."""

    result: Callable[[], Any]

    def __new__(cls, name: str, result: Callable[[], Any]) -> Self:
        link = super().__new__(cls, name)
        link.result = result
        return link

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def result_of(attrs: Mapping[Any, Any]) -> Any:
    """Return the result behind a table with these attrs, or None if it has lost its link."""
    link = attrs.get(KEY)
    return link.result() if isinstance(link, MadeBy) else None
