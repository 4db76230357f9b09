"""Tables as files in which a user's text stays text."""

import re

import pandas as pd

from .. import display

_ACTIVE = tuple("=+-@\t\r")
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "τ": r"$\tau$",
    "γ": r"$\gamma$",
    "χ": r"$\chi$",
    "λ": r"$\lambda$",
    "²": "$^2$",
    "±": r"$\pm$",
    "–": "--",
    "†": r"$\dagger$",
    "*": "{*}",
    "\n": " ",
}


def _inert(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    if isinstance(value, str) and value.startswith(_ACTIVE):
        is_number = re.fullmatch(r"-[\d.]+(e[-+]\d+)?( (± [\d.]+|\[[-+\d.e, ]*\]))?†?", value)
        return value if is_number else f"'{value}"
    return value


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index() if table.index.name else table


def to_csv(table: pd.DataFrame) -> bytes:
    """UTF-8, with the index if it has a name."""
    table = _flat(table).copy()
    for name, column in table.items():
        if column.dtype.kind not in "ifbM":
            table[name] = pd.Series(map(_inert, column), table.index, object)  # 99 stays 99
        elif column.dtype.kind == "f" and name == "count":
            table[name] = column.astype("Int64")
    return table.rename(columns=_inert).to_csv(index=False, lineterminator="\n").encode()


def _latex(text: object) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in str(text))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)


def _latex_cell(text: str) -> str:
    """An interval stands above and below, as in the paper."""
    if match := re.fullmatch(r"(\S+) \[(\S+), (\S+)\](†?)", text):
        value, low, high, mark = map(_latex, match.groups())
        return rf"{value}{mark}$_{{\mbox{{\tiny {low}}}}}^{{\mbox{{\tiny {high}}}}}$"
    return _latex(text)


def _latex_float(caption: str, cells: pd.DataFrame, notes: list[str]) -> list[str]:
    head = " & ".join(["", *map(_latex, cells.columns)]) + r" \\"
    body = [
        " & ".join([_latex(name), *map(_latex_cell, row)]) + r" \\"
        for name, row in cells.iterrows()
    ]
    return [
        rf"\begin{{table}}\centering\scriptsize\caption{{{_latex(caption)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'r' * cells.shape[1]}}}",
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}}"),
        *(rf"\par\smallskip {_latex(note)}" for note in notes),
        r"\end{table}",
    ]


def to_latex(title: str, table: pd.DataFrame, notes: list[str]) -> str:
    """Floats that need booktabs and graphicx. A wide table is continued in a second one."""
    cells, lines = display.formatted(table), []
    caption, width = re.sub(r"^Table \d+\. ", "", title), 5 if table.shape[1] <= 5 else 4
    for first in range(0, cells.shape[1], width):
        part = cells.iloc[:, first : first + width]
        part = part[(part != display.BLANK).any(axis=1)]
        if first:
            lines.append(r"\addtocounter{table}{-1}")
        lines += _latex_float(f"{caption} (continued)" if first else caption, part, notes)
    return "\n".join(lines) + "\n"


def in_all_formats(title: str, table: pd.DataFrame, notes: list[str]) -> dict[str, bytes]:
    """By file suffix."""
    page = f'<!doctype html>\n<meta charset="utf-8">\n{display.as_html(title, table, notes)}\n'
    return {
        ".txt": (display.as_text(title, table, notes) + "\n").encode(),
        ".csv": to_csv(table),
        ".tex": to_latex(title, table, notes).encode(),
        ".html": page.encode(),
    }
