"""The names of the months in the languages of Europe and the Americas, from Babel."""

import functools
import re
import unicodedata
from collections.abc import Iterable

type Names = dict[str, int]

_ENGLISH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
ENGLISH: Names = {
    name: number
    for number, full in enumerate(_ENGLISH_NAMES, start=1)
    for name in (full, full[:3], full[:4])
}
_LOCALES = (
    *("de", "de_AT", "nl", "lb", "da", "nb", "nn", "sv", "is", "fo", "fi", "et", "lv", "lt"),
    *("es", "es_PE", "pt", "fr", "it", "ro", "ca", "gl", "eu", "mt", "cy", "ga", "ht", "qu"),
    *("pl", "cs", "sk", "sl", "hr", "bs", "sr", "sr_Latn", "mk", "bg", "ru", "uk", "be"),
    *("hu", "sq", "el", "tr"),
)
_CUSTOMARY = {"de": {"mrz": 3, "maerz": 3}}  # spreadsheets write these, and Babel lacks them
# As in "1 de março de 2021", "d'abril" and "май 2021 г."
_FILLERS = {"de", "del", "d", "of", "r", "г", "р"}


def fold(text: str) -> str:
    """Lower case, without accents."""
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    return "".join(sign for sign in decomposed if not unicodedata.combining(sign))


def fields(text: str) -> list[str]:
    """The numbers and the folded words of a date."""
    return [field for field in re.findall(r"\d+|[^\W\d_]+", fold(text)) if field not in _FILLERS]


def words(text: str) -> list[str]:
    return [field for field in fields(text) if not field.isdecimal()]


def _language(code: str) -> Names:
    """Full and short names, and any beginning of three letters or more that one month has."""
    from babel import Locale

    months = Locale.parse(code).months
    names: Names = dict(_CUSTOMARY.get(code, {}))
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for number, name in months[context][width].items():
                if len(parts := fields(name)) == 1:
                    names[parts[0]] = number
    beginnings: dict[str, set[int]] = {}
    for name, number in names.items():
        for length in range(3, len(name)):
            beginnings.setdefault(name[:length], set()).add(number)
    return {start: min(found) for start, found in beginnings.items() if len(found) == 1} | names


@functools.cache
def _languages() -> list[Names]:
    return [ENGLISH, *map(_language, _LOCALES)]


def _agreed(word: str, languages: list[Names]) -> int | None:
    meanings = {names[word] for names in languages if word in names}
    return meanings.pop() if len(meanings) == 1 else None


class MonthNames:
    """Reads months in the language that knows most of the given folded words.

    The language matters: listopad is November in Polish and October in Croatian.
    """

    def __init__(self, given: Iterable[str]) -> None:
        given = set(given)
        self._best = [ENGLISH]
        if not given <= ENGLISH.keys():
            known = [len(given & names.keys()) for names in _languages()]
            self._best = [
                names for names, size in zip(_languages(), known, strict=True) if size == max(known)
            ]

    def in_language(self, word: str) -> int | None:
        return _agreed(word, self._best) or ENGLISH.get(word)

    def number(self, word: str) -> int | None:
        """Also of a word that only another language has, as a later month may be."""
        if not word.isalpha():
            return None
        return self.in_language(word) or _agreed(word, _languages())

    def alone(self, text: str) -> int | None:
        """The month, if the text is its name and no more."""
        parts = fields(text)
        return self.number(parts[0]) if len(parts) == 1 else None
