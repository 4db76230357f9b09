"""Sizes that are refused before memory is taken. All are far above real use."""

from .errors import InputError

FILE_BYTES = 2 * 10**9
TABLE_CELLS = 3 * 10**8
WORKBOOK_BYTES = 5 * 10**8  # unpacked
SHEET_CELLS = 15 * 10**6
PANEL_CELLS = 5 * 10**7  # units x periods
DESIGN_COLUMNS = 1000
DESIGN_VALUES = 5 * 10**8  # units x periods x columns
GROUP_LEVELS = 50_000  # of all group terms together
LEVEL_PAIRS = 5 * 10**7  # units x the square of the most levels that one unit has
SPATIAL_IN_PYMC = 5000  # units: a factory's graph holds a dense matrix of them
TRACE_VALUES = 10**9  # chains x draws x parameters
DRAWS = 10**7  # chains x draws, warm-up included
FORECAST_VALUES = 2 * 10**7  # rows of a forecast's table: units x horizons x quantiles and samples
FORECAST_STEPS = 10_000  # horizons x models, each of which is simulated in turn
FORECAST_CELLS = 10**7  # units x horizons x models, with 200 simulations or more of each
FORMULA_CHARACTERS = 20_000
FORMULA_TERMS = 300
FORMULA_NESTING = 30
COUNT = 10**9


def check(what: str, size: float, limit: int, advice: str) -> None:
    if size > limit:
        raise InputError(f"Too many {what}: {size:,.0f}, and the limit is {limit:,}. {advice}")


def check_table(rows: int, columns: int) -> None:
    check("cells in the file", rows * columns, TABLE_CELLS, "Use fewer columns.")
