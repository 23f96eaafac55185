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
from causalq.words import amount

Names = str | Iterable[str]
"""One name, or several."""

Variables = str | Iterable[str] | Mapping[str, object]
"""One name, several, or a mapping from each name to one state (None for all its states)."""

DataLike = Any
"""The path of a data file, a pandas or polars frame, or a dict of columns."""


NaCodes = str | float | Iterable[str | float]
"""One more code for a missing value, or several."""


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


def na_in(na: NaCodes | None) -> tuple[str, ...]:
    if na is None:
        return ()
    codes = na if isinstance(na, Iterable) and not isinstance(na, str) else [na]
    return tuple(map(state_text, codes))


def data_in(data: DataLike, count: object, sheet: object, na: NaCodes) -> DataOptions:
    return DataOptions(data, None if count is None else str(count), None if sheet is None else str(sheet), na_in(na))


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
