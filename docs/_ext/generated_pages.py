"""The pages that come from the code: the commands' flags, the Python names, and the notebooks."""

import inspect
import re
import shutil
from pathlib import Path

import click
from sphinx.application import Sphinx

import msnb_pymc
from msnb_pymc.cli.examples import example_of
from msnb_pymc.cli.flags import flags_by_purpose
from msnb_pymc.cli.main import commands

DOCS = Path(__file__).parents[1]
GENERATED = DOCS / "reference" / "generated"
TASKS = {
    "Read, count and simulate data": "read_table count example simulate",
    "Fit models": "fit fit_many load Fit",
    "Compare and interpret models": "compare Comparison select Selection predict effects paths",
    "Road safety": "screen evaluate Evaluation Evaluations",
    "Disease surveillance": "nowcast alarms forecast backtest Backtest",
    "PyMC models": "nb zinb_tau zinb_gamma msnb ZeroStateMarkovNB",
    "Pages and workbooks": "describe write_report",
    "Plots": " ".join(name for name in msnb_pymc.__all__ if name.startswith("plot_")),
    "Errors and warnings": "InputError MsnbWarning",
}


def _escaped(text: str) -> str:
    return re.sub(r"([|*_<$\[])", r"\\\1", text)


def _command_page(name: str, command: click.Command) -> str:
    context = click.Context(command, info_name=f"msnb-pymc {name}")
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    example = inspect.cleandoc("\n" + example_of(name))
    parts = [f"# {name}", _escaped(inspect.cleandoc(command.help or ""))]
    parts += [f"```text\n{usage}\n```", "For example:", f"```sh\n{example}\n```"]
    for title, rows in flags_by_purpose(command, context).items():
        definitions = (f"`{flag}`\n: {_escaped(text)}" for flag, text in rows)
        parts += [f"## {title}", *definitions]
    return "\n\n".join(parts) + "\n"


def _commands_page() -> str:
    names = sorted(commands.commands)
    rows = [
        f"| [`{name}`]({name}.md) | {commands.commands[name].get_short_help_str(200)} |"
        for name in names
    ]
    return "\n".join(
        [
            *("# Command line", "", "Each is run as `msnb-pymc COMMAND`.", ""),
            *("| command | what it does |", "| --- | --- |", *rows, ""),
            *("```{toctree}", ":hidden:", "", *names, "```", ""),
        ]
    )


def _python_page() -> str:
    if missing := set(msnb_pymc.__all__) - set(" ".join(TASKS.values()).split()):
        raise LookupError(f"Give {', '.join(sorted(missing))} a place in TASKS.")
    lines = ["Python", "======", "", "These are all the public names of ``msnb_pymc``.", ""]
    lines += [".. currentmodule:: msnb_pymc", ""]
    for title, names in TASKS.items():
        lines += [title, "-" * len(title), "", ".. autosummary::", "   :toctree: api"]
        lines += ["   :nosignatures:", "", *(f"   {name}" for name in names.split()), ""]
    return "\n".join(lines)


def _write_pages(app: Sphinx, config: object) -> None:
    notebooks = DOCS / "notebooks"
    for folder in (GENERATED, notebooks):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(DOCS.parent / "notebooks", notebooks, ignore=shutil.ignore_patterns(".*"))
    GENERATED.mkdir()
    pages = {f"{name}.md": _command_page(name, one) for name, one in commands.commands.items()}
    pages |= {"commands.md": _commands_page(), "python.rst": _python_page()}
    for name, text in pages.items():
        (GENERATED / name).write_text(text, encoding="utf-8")


def _link_to_copies(app: Sphinx, name: str, source: list[str]) -> None:
    """In the repository the notebooks are beside the manual, and on the site inside it."""
    source[0] = source[0].replace("](../../notebooks/", "](../notebooks/")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", _write_pages)
    app.connect("source-read", _link_to_copies)
    return {"parallel_read_safe": True}
