"""Finding fonts for the letters of users' labels that matplotlib's own font lacks."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ..errors import listing
from ..notes import Kind, Note, issue

_used: ContextVar[set[str] | None] = ContextVar("letters", default=None)


def note_letters(text: str) -> None:
    """Say that the plot under way will draw this text."""
    if (letters := _used.get()) is not None and not text.isascii():
        letters.update(text)


def _covered(path: str, letters: set[str]) -> set[str]:
    with contextlib.suppress(OSError, RuntimeError):
        font = FT2Font(path)
        if font.scalable and not font.family_name.replace(" ", "").startswith((".", "LastResort")):
            return {letter for letter in letters if font.get_char_index(ord(letter))}
    return set()


@functools.cache
def _installed() -> list[str]:
    """List the machine's fonts, regular ones first. matplotlib's own list may be out of date."""
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("Regular" not in path, path))


def _families(letters: set[str]) -> tuple[list[str], set[str]]:
    """Return the further families that these letters need, and the letters that none has."""
    lacking = letters - _covered(font_manager.findfont(font_manager.FontProperties()), letters)
    families = []
    for path in _installed() if lacking else ():
        if found := _covered(path, lacking):
            if all(entry.fname != path for entry in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(path)
            families.append(FT2Font(path).family_name)
            lacking -= found
        if not lacking:
            break
    return families, lacking


@contextlib.contextmanager
def _gathered() -> Iterator[set[str]]:
    letters: set[str] = set()
    token = _used.set(letters)
    try:
        yield letters
    finally:
        _used.reset(token)


def _provide(figure: Figure, letters: set[str]) -> None:
    families, lacking = _families({letter for letter in letters if letter.isprintable()})
    for text in figure.findobj(Text) if families else ():
        text.set_fontfamily([*matplotlib.rcParams["font.family"], *families])
    if lacking:
        warning = (
            f"No font on this computer has the letters {listing(sorted(lacking))}, so pictures "
            "show boxes in their place. Tables and pages have them right. Install a font that "
            "has them, such as Noto Sans CJK, or name the units in other letters with --label."
        )
        issue([Note(Kind.DATA, warning)])


def with_fonts[**P, R](plot: Callable[P, R]) -> Callable[P, R]:
    """Give a plot, which returns its axes or its figure, fonts for the labels that it draws."""

    @functools.wraps(plot)
    def drawn(*arguments: P.args, **keywords: P.kwargs) -> R:
        if _used.get() is not None:  # it is part of a larger plot
            return plot(*arguments, **keywords)
        with _gathered() as letters:
            result = plot(*arguments, **keywords)
        if letters:
            first: Any = np.ravel(np.array(result, dtype=object))[0]
            _provide(first.get_figure(root=True), letters)
        return result

    return drawn
