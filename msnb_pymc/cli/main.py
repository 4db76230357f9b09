"""The entry point: the commands, and what each kind of failure prints and returns."""

import gc
import io
import os
import sys
from collections.abc import Sequence

import click

from ..errors import InputError
from ..files import PartlyWritten
from . import counting, fitting, predicting, safety, surveillance
from .output import say, warnings_last


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="msnb-pymc")
def commands() -> None:
    """Count models for panels with many zeros: NB, ZINB-tau, ZINB-gamma and MSNB.

    FILE has a row for each unit and period: CSV, TSV, a workbook, Stata, SPSS, SAS, R, dbf or
    Parquet, also zipped; or - for standard input. Without FILE a command runs on a simulated
    example.

    \b
    msnb-pymc fit roads.csv --unit segment --period year \\
        --formula "crashes ~ log(aadt) + offset(log(length))" --out results

    Exit status: 0 done, 2 bad input, 1 anything else.
    """


for _command in (
    *(counting.count, fitting.fit, fitting.compare, fitting.report, fitting.select),
    *(fitting.backtest, predicting.forecast, predicting.predict, predicting.effects),
    *(predicting.simulate, safety.screen, safety.evaluate),
    *(surveillance.nowcast, surveillance.alarms),
):
    commands.add_command(_command)


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process is ours, and its imports make many objects that stay
        gc.set_threshold(50_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings_last():
            # On Windows, click would take the ~ and * of a formula for those of a path.
            status = commands.main(
                arguments, "msnb-pymc", standalone_mode=False, windows_expand_args=False
            )
            return status or 0
    except click.ClickException as error:
        error.show()
        return 2
    except InputError as error:
        say(f"Error: {error}")
        return 2
    except (KeyboardInterrupt, click.Abort):
        say("Interrupted. Earlier results are untouched.")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except PartlyWritten as error:
        say(f"Error: {error}.")
    except OSError as error:
        say(f"Error: {error}. Earlier results are untouched.")
    except MemoryError:
        say("Error: out of memory. Try fewer --draws, or fewer rows with --where.")
    return 1
