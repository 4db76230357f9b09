"""What a column's name says about the periods in it."""

import re

from .months import fold

_KINDS = {
    "week": r"\w*(?<!bi)weeks?|weekn\w+|wk|[kce]w|\w*woche|semanas?|semaine|settimana|vecka|uge|uke"
    r"|viikko|tydzien|se",
    "month": r"months?|\w*month|mon|mo|mes|meses|\w*monat|mois|mese|maand|miesiac",
    "quarter": r"quarters?|qtr|q|quartal|kwartaal|kvartal|trimestre",
    "year": r"\w*years?|yr|ano|anio|anno|annee|\w*jahr|jaar|rok",
}
_OTHER = r"t|time|period[eo]?|date|datum|data|fecha|day|dia|tag|biweek|fortnight"


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", fold(spaced))


def _has(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def part_of_year(name: str) -> str | None:
    """week, month or quarter, if the name says one of them."""
    said = [kind for kind in ("week", "month", "quarter") if _has(name, _KINDS[kind])]
    return said[0] if len(said) == 1 else None


def says_year(name: str) -> bool:
    return _has(name, _KINDS["year"])


def week_systems(text: str) -> list[str]:
    """List Europe's calendar weeks and the Americas' epidemiological ones, the likelier first."""
    if _has(text, r"iso|isoweek|kw|kalenderwoche|meldewoche"):
        return ["isoweek"]
    says_mmwr = _has(text, r"mmwr\w*|cdc|epi|epiw\w+|epidemiolog\w+|se|ew")
    return ["mmwr", "isoweek"] if says_mmwr else ["isoweek", "mmwr"]


def could_be_place(name: str) -> bool:
    """Of the names of periods, those that places have too: Mon, SE, Day, Goodyear."""
    return bool(re.fullmatch(r"\w{2,3}|\w+(year|jahr)s?|mese|mois", " ".join(words(name))))


def is_period_name(name: str) -> bool:
    """Whether the name is that of a time, such as t, MMWR Year or week ending; not St Mon."""
    time = "|".join([*_KINDS.values(), _OTHER])
    qualifier = r"mmwr|epi\w*|iso|cdc|calendar|current|report\w*|end\w*|start\w*|of|no|nr|number|id"
    is_code = name.isupper() and len(name) <= 2  # SE and MO are places too
    others = [word for word in words(name) if not re.fullmatch(f"{time}|{qualifier}", word)]
    return _has(name, time) and not others and not is_code and not re.search(r"\d", name)
