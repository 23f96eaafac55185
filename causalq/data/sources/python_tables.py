"""Read tables given in Python: pandas, polars and Arrow frames, and dicts of columns. Only polars is imported."""

from collections.abc import Iterable, Mapping, Sequence, Set, Sized
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from causalq.data.batch import Coding, Wanted
from causalq.data.sources.frames import Frames, cell_text, enum_codings, series_of
from causalq.errors import InputError
from causalq.words import shown

_ROW_PLACE = "row {} of the data: ".format  # counted from 0, as Python does


def from_python(data: Any, wanted: Wanted) -> Frames:
    if isinstance(data, pl.LazyFrame | pl.DataFrame):
        schema = data.collect_schema()
        frames = data.collect_batches() if isinstance(data, pl.LazyFrame) else [data]
        return Frames(schema.names(), frames, "", _ROW_PLACE, enum_codings(schema))
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        named = [(str(name), column) for name, column in data.items()]
    elif hasattr(data, "column_names") and hasattr(data, "columns"):
        named = list(zip(data.column_names, data.columns, strict=True))
    elif isinstance(data, Mapping):
        usable = {str(name): column for name, column in data.items() if wanted.requires(str(name)) or _is_list(column)}
        named = _aligned([(name, _one_column(name, column)) for name, column in usable.items()])
    else:
        kind = type(data).__name__
        raise InputError(f"data must be a path, a pandas, polars or Arrow frame, or a dict of columns; not {kind}")
    header: list[str] = []
    series = {}
    codings = {}
    for name, column in named:
        try:
            series[str(len(header))] = _series(column, wanted.holds_numbers(name))
        except (ValueError, TypeError, OverflowError, pl.exceptions.PolarsError) as error:
            if wanted.requires(name):
                raise InputError(f"the column {shown(name)} of the data holds neither texts nor numbers") from error
            continue
        codings[len(header)] = _coding(column)
        header.append(name)
    return Frames(header, [pl.DataFrame(series)], "", _ROW_PLACE, codings)


def _is_list(column: Any) -> bool:
    return isinstance(column, Sized) and not isinstance(column, str | bytes | Set) and getattr(column, "ndim", 1) == 1


def _one_column(name: str, column: Any) -> Any:
    if getattr(column, "ndim", 1) == 2 and column.shape[1] == 1:
        return column.iloc[:, 0] if hasattr(column, "iloc") else np.ravel(column)
    if not _is_list(column):
        raise InputError(f"the column {shown(name)} of the data must be a list, with one value for every row")
    return column


def _aligned(named: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Join the columns whose rows have labels, which are pandas Series and dicts, by those labels, as pandas does."""
    labelled = [column for _, column in named if _has_labels(column)]
    if all(_same_labels(labelled[0], other) for other in labelled[1:]):
        named = [(name, list(column.values()) if isinstance(column, Mapping) else column) for name, column in named]
        if len({len(column) for _, column in named}) > 1:
            raise InputError("the columns of the data differ in length; give each a list, with one value for every row")
        return named
    for name, column in named:
        if not _has_labels(column) or len(set(column.keys())) < len(column):
            raise InputError(
                f"the columns of the data differ in their index, and {shown(name)} has "
                f"{'a label twice' if _has_labels(column) else 'none'}, so its rows cannot be matched; "
                "put them in one data frame"
            )
    labels = list(dict.fromkeys(label for column in labelled for label in column.keys()))  # noqa: SIM118
    return [(name, _at_labels(column, labels)) for name, column in named]


def _has_labels(column: Any) -> bool:
    return isinstance(column, Mapping) or hasattr(column, "iloc")


def _same_labels(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping) or isinstance(other, Mapping):
        return list(one.keys()) == list(other.keys())
    return bool(one.index.equals(other.index))


def _at_labels(column: Any, labels: Sequence[object]) -> Any:
    return [column.get(label) for label in labels] if isinstance(column, Mapping) else column.reindex(labels)


def _arrow(column: Any) -> Any:
    """Return the Arrow array that a column is, or that pandas keeps it in, or None if there is none."""
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):
        return getattr(column, "array", column).__arrow_array__()
    return column if hasattr(column, "to_pylist") else None


def _coding(column: Any) -> Coding:
    dtype: Any = getattr(column, "dtype", None)
    if (array := _arrow(column)) is not None and hasattr(array.type, "ordered"):
        categories = (value for chunk in getattr(array, "chunks", [array]) for value in chunk.dictionary.to_pylist())
        return _categorical(dict.fromkeys(categories), array.type.ordered)
    if hasattr(dtype, "ordered"):
        return _categorical(dtype.categories, dtype.ordered)
    return enum_codings(pl.Schema({"": dtype})).get(0, Coding()) if isinstance(column, pl.Series) else Coding()


def _categorical(categories: Iterable[object], is_ordered: bool) -> Coding:
    if is_ordered:
        return Coding(list(map(cell_text, categories)), is_categorical=True)
    return Coding(levels=[cell_text(value) for value in categories if value is not None], is_categorical=True)


def _series(column: Any, holds_numbers: bool) -> pl.Series:
    if isinstance(column, pl.Series):
        return column
    if (array := _arrow(column)) is not None:
        is_plain = str(array.type).startswith(("int", "uint", "float", "double")) and not array.null_count
        return pl.Series(array.to_numpy()) if is_plain else _from_values(array.to_pylist(), holds_numbers)
    if hasattr(column, "factorize"):
        return _from_pandas(column, holds_numbers)
    if isinstance(column, np.ndarray) and column.dtype.kind != "O":
        return _from_numpy(column)
    return _from_values(list(column), holds_numbers)


def _from_pandas(column: Any, holds_numbers: bool) -> pl.Series:
    """Convert a pandas column without `polars.from_pandas`, which needs pyarrow."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return _from_numpy(column.to_numpy())
    if column.dtype.kind == "f":
        return _from_numpy(column.to_numpy(na_value=np.nan))
    with suppress(TypeError):  # cells that hold lists
        codes, values = column.factorize()
        distinct = _from_values([*values, None], holds_numbers)
        return distinct.gather(codes % len(distinct))  # a missing value is -1, the last entry
    return _from_values(list(column), holds_numbers)


def _from_numpy(column: np.ndarray[Any, Any]) -> pl.Series:
    values = np.ma.getdata(column)
    kind = column.dtype.kind
    if kind in "biu" or (kind == "f" and column.dtype.itemsize in (4, 8)):
        series = pl.Series(values.astype(values.dtype.newbyteorder("="), copy=False), nan_to_null=True)
    elif kind == "f":
        series = pl.Series(values.astype(str)).cast(pl.Float64).fill_nan(None)
    elif kind == "M":
        series = pl.Series(values.astype("datetime64[us]"))
    else:
        series = pl.Series(np.char.decode(values, errors="replace") if kind == "S" else values.astype(str))
    return series.set(pl.Series(np.ma.getmaskarray(column)), None) if np.ma.is_masked(column) else series


def _from_values(values: Sequence[object], holds_numbers: bool) -> pl.Series:
    if holds_numbers and not set(map(type, values)) <= {int, float, type(None)}:
        values = [_unmistakable(value) for value in values]
    return series_of(values)


def _unmistakable(value: object) -> object:
    """Write a number with an exponent, so that a stored 1.125 cannot be taken for a typed thousand."""
    if not isinstance(value, Real | Decimal) or isinstance(value, bool):
        return value
    return f"{float(str(value)) if isinstance(value, np.floating | Decimal) else float(value):.16e}"
