"""Write results as the JSON of docs/json.md. A number too large for a JSON reader is null."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any

from causalq.model.query import is_plain
from causalq.results.sheet import Tabled, main_sheets, scales_of, sheets_of

Json = dict[str, Any]

_OF_FURTHER_QUESTIONS = ("among", "through", "policies", "times", "part")


def to_json(result: Any) -> Json:
    if isinstance(result, Tabled):
        return _tabled(result)
    kind = type(result).__name__
    return _OTHERS[kind](result) if kind in _OTHERS else dict(_plain(result))


def _tabled(result: Tabled) -> Json:
    whole: Json = {"identifiable": True, "query": str(result.query), **result._heading()}
    if result.n is not None:
        whole |= {key: getattr(result, key) for key in ("n", "level", "method") if hasattr(result, key)}
    whole |= {
        key: getattr(result, key)
        for key in ("estimand", "means_are_rmst", "regressions", "learner", "hidden_states", "follow_up")
        if getattr(result, key, None)
    }
    if getattr(result, "overlap", None):
        whole |= {key: list(map(_without_nulls, _plain(getattr(result, key)))) for key in ("overlap", "balance")}
    whole |= _fields(result, (key for key in ("at_risk", "events") if getattr(result, key, None)))
    whole |= {key: _plain(own) for key in ("population", "imputation") if (own := getattr(result, key, None))}
    if (graph := getattr(result, "graph", None)) is not None:
        whole |= _fields(result, ("types", "rows")) | {"edges": graph.edges}
    probabilities = sheets_of(result, of_means=False)
    means = sheets_of(result, of_means=True)
    if means.outcomes and means.differences.name:
        whole |= {"means": [], means.differences.name: []}
    whole |= {sheet.name: sheet.records() for sheet in (*probabilities, *means) if sheet}
    for sheet in scales_of(result):
        whole.setdefault(sheet.name, []).extend(sheet.records())
    return whole


def json_pieces(pieces: Iterable[Tabled]) -> Iterator[str]:
    """Yield the text of one result whose lines come in pieces. Nothing is yielded until the first piece is there."""
    for number, piece in enumerate(pieces):
        if number:
            yield f", {json.dumps(main_sheets(piece).outcomes.records(), allow_nan=False)[1:-1]}"
        else:
            yield json.dumps(to_json(piece), allow_nan=False).removesuffix("]}")
    yield "]}\n"


def _plain(value: Any) -> Any:
    """Turn a result into dicts and lists. A query has the keys of a further question only if that is asked."""
    if is_dataclass(value):
        value = {key: item for key, item in vars(value).items() if key not in _OF_FURTHER_QUESTIONS or item}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return value if value and isinstance(value[0], str) else [_plain(item) for item in value]
    return None if type(value) is int and value >= 2**900 else value


def _without_nulls(entry: Json) -> Json:
    return {name: value for name, value in entry.items() if value is not None}


def _fields(result: Any, keys: Iterable[str]) -> Json:
    return {key: _plain(getattr(result, key)) for key in keys}


def _verdict(verdict: Any) -> Json:
    keys = ["hedge", "remedies", "instruments"]
    if verdict.identifiable:
        keys = ["formula", "latex", "expression", "arbitrary", "back_door", "front_door"]
    keys += ["adjustment"] * is_plain(verdict.query)
    keys += [key for key in ("conflict", "starred", "rests_on") if getattr(verdict, key)]
    return {"identifiable": verdict.identifiable, "query": str(verdict.query)} | _fields(verdict, keys)


def _instrumental(result: Any) -> Json:
    whole: Json = _fields(result, (key for key in vars(result) if key != "notes")) | {"query": str(result.query)}
    whole |= {key: list(map(_without_nulls, whole[key])) for key in ("overlap", "balance")}
    for key in ("effects", "modification"):
        whole[key] = [dict.fromkeys(("value", "se", "low", "high")) | _without_nulls(each) for each in whole[key]]
    return {key: value for key, value in whole.items() if key == "given" or value not in (None, [])}


def _sensitivity(result: Any) -> Json:
    keys = ["breaks", "searched"]
    if result.n is not None:
        keys = [key for key in vars(result) if key not in ("query", "notes") and (key != "events" or result.events)]
    return {"identifiable": True, "query": str(result.query)} | _fields(result, keys)


def _implications(implications: Any) -> Json:
    whole = _fields(implications, ("constraints", "inequalities"))
    if implications.n is not None:
        return whole | _fields(implications, ("complete", "n"))
    for key, entries in whole.items():
        whole[key] = list(map(_without_nulls, entries))
    return whole | {"complete": implications.complete}


_OTHERS: dict[str, Callable[[Any], Json]] = {  # by name, so that no result is imported for it
    "Fit": lambda fit: _fields(fit, (key for key in vars(fit) if key not in ("model", "notes"))),
    "Implications": _implications,
    "InstrumentalEffect": _instrumental,
    "Sensitivity": _sensitivity,
    "Validation": lambda validation: {"valid": True, **_plain(validation)},
    "Verdict": _verdict,
    "Widths": lambda widths: _fields(widths, ("optimal", "best", "orders")),
}
