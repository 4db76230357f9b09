"""The group terms in a formula's text: ``(1|county)``, ``(x||county)`` and ``spatial()``."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import InputError

_QUOTED = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*\"""")
_SPATIAL = re.compile(r"(?<![\w.])spatial\s*$")


class Bar(NamedTuple):
    """What stands on each side of the bar. Both are empty for ``spatial()``."""

    effects: str
    groups: str
    independent: bool  # the bar is double
    in_zero_part: bool


def _brackets(masked: str) -> Iterator[tuple[int, int, int]]:
    """Say where each outermost bracket opens and closes, and where its own first bar is, or -1."""
    depth, opened, bar = 0, 0, -1
    for at, sign in enumerate(masked):
        if sign in "({[":
            opened, bar = (opened, bar) if depth else (at, -1)
            depth += 1
        elif sign == "|" and depth == 1 and bar < 0:
            bar = at
        elif sign in ")}]":
            depth -= 1
            if not depth and masked[opened] == "(":
                yield opened, at, bar


def split_bars(text: str) -> tuple[str, list[Bar]]:
    """Return the text without its group terms, and those."""
    masked = _QUOTED.sub(lambda match: "_" * len(match[0]), text)
    rest, outside, done, bars = "", "", 0, []
    for opened, closed, bar in _brackets(masked):
        spatial = _SPATIAL.search(masked, 0, opened)
        is_call = re.search(r"[\w.)]$", masked[:opened])
        if not spatial and (is_call or bar < 0):
            outside, rest = outside + masked[done:opened] + "()", rest + text[done : closed + 1]
            done = closed + 1
            continue
        begin = spatial.start() if spatial else opened
        outside, rest = (outside + masked[done:begin]).rstrip(), (rest + text[done:begin]).rstrip()
        if outside[-1:] not in "~+|" or masked[closed + 1 :].lstrip()[:1] not in "+-|":
            raise InputError(
                f"Cannot read {text!r}. Write {text[begin : closed + 1]} as a term of its own, as "
                "in 'crashes ~ log(aadt) + (1|county)'."
            )
        if spatial and text[opened + 1 : closed].strip():
            raise InputError("spatial() takes nothing: it goes by --unit and --neighbours.")
        double = masked[bar + 1] == "|" and not spatial
        sides = ("", "") if spatial else (text[opened + 1 : bar], text[bar + 1 + double : closed])
        if not spatial and not all(side.strip() for side in sides):
            raise InputError(f"Cannot read {text!r}. Write a group term like (1|county).")
        bars.append(Bar(sides[0].strip(), sides[1].strip(), double, in_zero_part="|" in outside))
        rest = rest[:-1] if outside.endswith("+") else f"{rest} 1"
        outside, done = f"{outside} 1", closed + 1
    return rest + text[done:], bars
