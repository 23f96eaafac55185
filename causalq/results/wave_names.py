"""Show a result's waves by their own names. It is worked out with their numbers."""

from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from typing import Any

from causalq.model.frozen import FrozenMap
from causalq.model.query import Query, time_axis
from causalq.model.time.waves import Waves, name_key
from causalq.results.deferred import with_fields
from causalq.results.sheet import Tabled, time_in

_AS_THEY_ARE = ("q", "model", "order", "regressions", "labels", "_pending")  # as in a model file
_NAMES = ("target", "do", "given", "through", "along")  # the fields that may hold the names of variables


def with_wave_names[Result: Tabled](result: Result, waves: Waves, names: tuple[str, ...]) -> Result:
    """Write `level[2]` as `level[2000]`, and the time 2 as 2000."""
    if not names:
        return result
    waves = replace(waves, names=names)
    query = result.query
    times = tuple(waves.names[int(time)] for time in query.times)

    def renamed(value: Any, field: str) -> Any:
        if field == "notes":
            return tuple(_in_a_note(note, waves) for note in value)
        if isinstance(value, str):
            return waves.by_name(value) if field in _NAMES else value
        if field == "time" and value is not None:
            return time_in(waves.names[value])
        if isinstance(value, Mapping):
            return FrozenMap({waves.by_name(name): state for name, state in value.items()})
        if type(value) is tuple:
            return tuple(renamed(each, field) for each in value)
        if is_dataclass(value):
            own = {name: renamed(part, name) for name, part in vars(value).items() if name not in _AS_THEY_ARE}
            return with_fields(value, **own | ({"times": times} if isinstance(value, Query) else {}))
        return value

    named: Result = renamed(result, "")
    if times and "axes" in vars(named):
        vars(named)["axes"] = FrozenMap({**vars(named)["axes"], time_axis(query): times})
        if not all(isinstance(name_key(time), float) for time in times):  # Words have no place along an axis.
            vars(named)["along"] = None
    return named


def _in_a_note(note: str, waves: Waves) -> str:
    """Leave the numbers in any edges and formulas that a note advises, since those go into the model."""
    text, flag, formulas = note.partition("--regression")
    return note if "->" in note else waves.pattern.sub(lambda match: waves.by_name(match[0]), text) + flag + formulas
