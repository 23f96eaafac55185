"""The arguments that several public functions share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from causalq.data.options import DataOptions
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.notation import state_text
from causalq.model.query import Query, Settings, make_query
from causalq.words import amount, shown

Names = str | Iterable[str]
"""One name, or several."""

Variables = str | Iterable[str] | Mapping[str, object]
"""One name, several, or a mapping from each name to one state (None for all its states)."""

DataLike = Any
"""The path of a data file, a pandas or polars frame, or a dict of columns."""


NaCodes = str | float | Iterable[str | float]
"""One more code for a missing value, or several."""


LEVEL = 0.95


def check_whole(number: object, what: str, least: int, most: int) -> None:
    if not isinstance(number, Integral) or not least <= int(number) <= most:
        raise InputError(f"{what} is {number}; it must be a whole number from {least:,} to {amount(most)}")


def check_seed(seed: object) -> None:
    if seed is not None:
        check_whole(seed, "the seed", 0, 2**128)


def refuse_without_data(**options: object) -> None:
    for name, value in options.items():
        if value is not None and value != ():
            raise InputError(f"'{name}' has no use without data; give them too, as in --data FILE")


def one_or_more(values: object) -> Iterable[object]:
    return values if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def na_in(na: NaCodes | None) -> tuple[str, ...]:
    return () if na is None else tuple(map(state_text, one_or_more(na)))


def data_in(
    data: DataLike,
    count: object,
    sheet: object,
    na: NaCodes,
    weights: object = None,
    cluster: object = None,
    missing: str = "drop",
) -> DataOptions:
    if missing not in ("drop", "available"):
        raise InputError(f"'missing' is 'drop' or 'available', not {shown(missing)}")
    keeps_gaps = missing == "available"
    return DataOptions(data, _title(count), _title(sheet), na_in(na), _title(weights), _title(cluster), keeps_gaps)


def study_in(
    data: DataLike,
    count: object,
    sheet: object,
    na: NaCodes,
    weights: object,
    cluster: object,
    missing: str,
    level: float,
) -> DataOptions | None:
    """None if there are no data, and then the rest must be left out too."""
    if data is None:
        refuse_without_data(count=count, sheet=sheet, na=na_in(na), weights=weights, cluster=cluster)
        refuse_without_data(missing=_unless(missing, "drop"), level=_unless(level, LEVEL))
        return None
    if not 0 < level < 1:
        raise InputError(f"the level is {level:g}; it must lie between 0 and 1, such as 0.95")
    return data_in(data, count, sheet, na, weights, cluster, missing)


def _unless(value: object, default: object) -> object:
    return None if value == default else value


def _title(name: object) -> str | None:
    if isinstance(name, Iterable) and not isinstance(name, str):
        raise InputError(f"the name of a column is due here, not {type(name).__name__}; put the values in the data")
    return None if name is None else str(name)


def names_in(names: Names) -> list[str]:
    if names is None:
        return []
    return [names] if isinstance(names, str) else [str(name) for name in names]


def settings_in(variables: Variables) -> Settings:
    if isinstance(variables, Mapping):
        return [(str(name), None if state is None else state_text(state)) for name, state in variables.items()]
    return [(name, None) for name in names_in(variables)]


def query_in(model: CausalModel, target: Variables, do: Variables, given: Variables) -> Query:
    """With no target, the model's default query supplies it, and the treatments too unless some are named."""
    targets, treatments = settings_in(target), settings_in(do)
    if not targets and model.target:
        targets = settings_in(model.target)
        if not treatments:
            treatments = settings_in(model.do)
    return make_query(model, targets, treatments, settings_in(given))
