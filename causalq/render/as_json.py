"""Results as the JSON of docs/commands.md. A number too large for a JSON reader is null."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from causalq.results.bounds import Bounds
    from causalq.results.constraints import Implications
    from causalq.results.effect import Effect
    from causalq.results.fit import Fit
    from causalq.results.structure import Parameterization, Validation, Widths
    from causalq.results.verdict import Verdict

Json = dict[str, Any]


def effect_json(effect: Effect) -> Json:
    q = None
    if effect.q is not None:
        q = [{"head": table.head, "tail": table.tail, "values": table.values.ravel().tolist()} for table in effect.q]
    found: Json = {
        "identifiable": True,
        "query": str(effect.query),
        "order": effect.order,
        "width": effect.width,
        "width_is_bound": effect.width_is_bound,
        "q": q,
        "table": None if effect.p is None else _table(effect),
    }
    if effect.n is not None:
        found |= {"n": effect.n, "level": effect.level, "method": effect.method}
    if effect.regressions:
        found["regressions"] = effect.regressions
    if effect.contrasts:
        found["contrasts"] = _plain(effect.contrasts)
    if effect.means:
        found |= {"means": _plain(effect.means), "mean_differences": _plain(effect.mean_differences)}
    return found


def _table(effect: Effect) -> list[Json]:
    from causalq.results.effect import numbers, rows

    query = effect.query
    roles = {"do": query.do, "given": query.given, "target": query.target}
    table: list[Json] = [{role: {v: at[v] for v in names} for role, names in roles.items()} for at in rows(effect)]
    for name, values in numbers(effect).items():
        for row, value in zip(table, values.ravel().tolist(), strict=True):
            row[name] = value
    return table


def _plain(value: Any) -> Any:
    """A result as dicts and lists."""
    if is_dataclass(value) or isinstance(value, Mapping):
        return {key: _plain(item) for key, item in (value if isinstance(value, Mapping) else vars(value)).items()}
    if isinstance(value, tuple):
        return value if value and isinstance(value[0], str) else [_plain(item) for item in value]
    return None if type(value) is int and value >= 2**900 else value


def bounds_json(found: Bounds) -> Json:
    def applies(key: str, value: object) -> bool:
        if key in ("reference", "target"):
            return bool(value)
        return found.n is not None or key not in ("low", "high")

    def entries(rows: Iterable[object]) -> list[Json]:
        return [{key: value for key, value in _plain(row).items() if applies(key, value)} for row in rows]

    whole: Json = {"identifiable": found.identifiable, "query": str(found.query), "method": found.method}
    whole |= {"assumptions": found.assumptions, "table": entries(found.table), "contrasts": entries(found.contrasts)}
    if found.n is not None:
        whole |= {"n": found.n, "level": found.level}
    if found.means:
        whole |= {"means": entries(found.means), "mean_differences": entries(found.mean_differences)}
    if found.compliers:
        whole["compliers"] = _plain(found.compliers)
    if found.complier_means:
        whole["complier_means"] = _plain(found.complier_means)
    return whole


def fit_json(fit: Fit) -> Json:
    return {key: _plain(value) for key, value in vars(fit).items() if key not in ("model", "notes")}


def verdict_json(verdict: Verdict) -> Json:
    found: Json = {"identifiable": verdict.identifiable, "query": str(verdict.query)}
    keys = (
        ("hedge", "remedies", "instruments")
        if verdict.hedge
        else ("formula", "latex", "expression", "arbitrary", "back_door", "front_door")
    )
    return found | {key: _plain(getattr(verdict, key)) for key in keys}


def implications_json(found: Implications) -> Json:
    whole: Json = {"constraints": _plain(found.constraints), "inequalities": _plain(found.inequalities)}
    if found.n is not None:
        return whole | {"complete": found.complete, "n": found.n}
    for key, entries in whole.items():
        whole[key] = [{name: value for name, value in entry.items() if value is not None} for entry in entries]
    return whole | {"complete": found.complete}


def validation_json(validation: Validation) -> Json:
    return {"valid": True, **_plain(validation)}


def parameters_json(found: Parameterization) -> Json:
    return {**_plain(found)}


def widths_json(found: Widths) -> Json:
    return {"optimal": found.optimal, "best": _plain(found.best), "orders": _plain(found.orders)}
