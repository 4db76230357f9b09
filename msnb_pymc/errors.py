"""The package's one error and one warning, and the wording that their messages share."""

import difflib
import re
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """The data, a formula, a file or an option cannot be used. The message says what to do.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> try:
    ...     ms.fit("crashs ~ 1", ms.example(), model="nb")
    ... except ms.InputError as error:
    ...     print(str(error)[:48])
    Unknown column 'crashs'. Did you mean 'crashes'?
    """


class UnknownOption(InputError, TypeError):
    """A keyword that no function takes. Callers may expect Python's own error for that."""


class MsnbWarning(UserWarning):
    """Something was skipped or guessed, or a result needs care.

    Examples
    --------
    To stop at the first one:

    >>> import warnings
    >>> import msnb_pymc as ms
    >>> warnings.simplefilter("error", ms.MsnbWarning)
    """


def listing(items: Iterable[object], most: int = 5) -> str:
    """``a, b, c and 4 more``."""
    values = list(items)
    shown = ", ".join(str(item) for item in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def option(name: str, value: str) -> str:
    """An option as the command line spells it and as Python does."""
    quoted = f'"{value}"' if re.search(r"[\s#&|;<>()*?]", value) else value
    return f"--{name.replace('_', '-')} {quoted} ({name}={value!r} in Python)"


def unknown(kind: str, name: object, choices: Sequence[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one."""
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listing(choices, 40)}.")


def check_choice(kind: str, name: object, choices: Sequence[str]) -> None:
    if name not in choices:
        raise unknown(kind, name, choices)


def check_options(names: Iterable[str], choices: Sequence[str]) -> None:
    for name in names:
        if name not in choices:
            raise UnknownOption(*unknown("option", name, choices).args)


def check_whole(name: str, value: object, least: int, most: int = 10**7) -> None:
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or not least <= value <= most:  # type: ignore[operator]
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
