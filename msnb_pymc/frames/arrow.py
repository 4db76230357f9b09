"""Arrow and Polars tables as pandas frames. The libraries are imported when one is met."""

from typing import Any

import pandas as pd

from ..errors import InputError


def _from_decimal(column: Any) -> Any:
    """Through text, which rounds to the nearest float as a direct cast does not."""
    import pyarrow as pa

    text = column.cast(pa.string())
    whole = column.type.scale == 0
    try:
        return text.cast(pa.int64() if whole else pa.float64())
    except pa.ArrowInvalid:  # an id too long for an integer
        return text


def _plain_column(column: Any) -> Any:
    """None if its cells are lists or bytes, such as shapes."""
    import pyarrow as pa

    kind = getattr(column.type, "storage_type", column.type)
    if pa.types.is_nested(kind):
        return None
    if pa.types.is_decimal(kind):
        return _from_decimal(column)
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        try:
            return column.cast(pa.large_string())
        except pa.ArrowException:
            return None
    return column


def from_arrow(table: Any) -> tuple[pd.DataFrame, list[str]]:
    """The frame, and the names of the columns that it cannot hold. Structs become a.x, a.y."""
    import pyarrow as pa

    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    left_out: list[str] = []
    for at, name in reversed(list(enumerate(table.column_names))):
        column = _plain_column(table.column(at))
        if column is None:
            table = table.remove_column(at)
            left_out.insert(0, name)
        elif column.type != table.column(at).type:
            table = table.set_column(at, name, column)
    return table.to_pandas(date_as_object=False), left_out


def to_pandas(data: object) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    import narwhals.stable.v2 as nw

    frame: Any = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise InputError("The data are a lazy frame. Collect it first, as with .collect().")
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            f"The data must be a pandas DataFrame, or a Polars or Arrow table, not "
            f"{type(data).__name__}. Read a file with msnb_pymc.read_table(path)."
        )
    if frame.implementation.is_polars():  # only an Enum's order was chosen by the user
        unordered = [name for name, kind in frame.schema.items() if kind == nw.Categorical]
        frame = frame.with_columns(nw.col(name).cast(nw.String) for name in unordered)
    return from_arrow(frame.to_arrow())[0]
