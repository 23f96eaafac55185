"""Roll the document of a model with waves up again, so that a pattern stands for all that is alike in each wave."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from causalq.graph.mixed import Edge, Graph
from causalq.model.notation import parse_key, quoted_in_edge
from causalq.model.time.waves import Waves, member, name_key, rolled_formulas
from causalq.words import whole_if_possible


def rolled(document: Mapping[str, Any], graph: Graph, waves: Waves) -> dict[str, Any]:
    """`graph` is that of the document, without the arrows that events imply."""
    whole = {key: value for key, value in document.items() if key in ("causalq", "name", "description")}
    whole |= {
        "waves": list(map(_plain, waves.names)) or waves.count,
        **document,
        "variables": _variables(document["variables"], waves),
    }
    edges = [*_edges(graph.directed, "->", waves), *_edges(graph.bidirected, "<->", waves)]
    whole["edges"] = edges
    if "regressions" in document:
        lines = list(dict.fromkeys(document["regressions"]))  # each wave of a pooled formula has the same line
        named = Counter(waves.series_of(line.partition(" ~ ")[0].strip('"')) for line in lines)
        is_whole = all(named[series] in (0, waves.count) for series in waves.series)
        whole["regressions"] = rolled_formulas(waves, lines) if is_whole else lines
    for section in document.keys() & {"latent", "fixed", "selected"}:
        whole[section] = waves.rolled(document[section])
    if "query" in document:
        whole["query"] = {role: waves.rolled(names) for role, names in document["query"].items()}
    if "cpt" in document:
        whole["cpt"] = _tables(document["cpt"], waves)
    return whole


def _plain(name: str) -> str | float:
    return whole_if_possible(key) if isinstance(key := name_key(name), float) else name


def _variables(variables: Any, waves: Waves) -> dict[str, Any]:
    entries = variables if isinstance(variables, Mapping) else dict.fromkeys(variables)
    kinds: dict[str, Any] = dict.fromkeys(waves.event_series, "event")
    kinds |= dict.fromkeys(waves.censoring_series, "censoring")
    for series, values in waves.marks.items():
        kinds[series] = {"event" if series in waves.event_series else "censored": list(values)}
    whole = {name: entry for name, entry in entries.items() if name not in waves.place_of}
    for series in waves.series:
        own = {name: kinds.get(series, entries[name]) for name in waves.members(series)}
        whole[f"{series}[t]"] = usual = own[member(series, waves.count - 1)]
        whole |= {name: entry for name, entry in own.items() if entry != usual}
    return whole


def _edges(edges: Sequence[Edge], arrow: str, waves: Waves) -> Iterator[str]:
    """Yield a pattern for the edges between two series at one lag, or at every lag, if none of them is missing."""
    groups: dict[tuple[str, str, int | None], list[Edge]] = {}
    for a, b in edges:
        lag = waves.place_of[b][1] - waves.place_of[a][1] if {a, b} <= waves.place_of.keys() else None
        groups.setdefault((waves.series_of(a), waves.series_of(b), lag), []).append((a, b))

    def is_whole(a: str, b: str, lag: int | None) -> bool:
        return len(groups.get((a, b, lag), ())) == waves.count - abs(lag or 0)

    def text(name: str, index: str = "t") -> str:
        if name not in waves.series:
            return quoted_in_edge(name)
        return f"{name}[{index}]" if quoted_in_edge(name) == name else f'{quoted_in_edge(name)[:-1]}[{index}]"'

    at_every_lag: dict[Edge, bool] = {}
    for (a, b, lag), own in groups.items():
        if lag and (a, b) not in at_every_lag:
            at_every_lag[a, b] = waves.count > 2 and all(is_whole(a, b, k) for k in range(1, waves.count))
        if lag and at_every_lag[a, b]:
            yield from [f"{text(a, '<t')} {arrow} {text(b)}"] * (lag == 1)
        elif is_whole(a, b, lag) and (len(own) > 1 or waves.count <= 2):
            yield f"{text(a, f't{-lag:+}' if lag else 't')} {arrow} {text(b)}"
        else:
            yield from (f"{quoted_in_edge(left)} {arrow} {quoted_in_edge(right)}" for left, right in own)


def _tables(tables: Mapping[str, Any], waves: Waves) -> dict[str, Any]:
    """Give each series that has all its tables the last one as a pattern, and keep those that differ from it."""
    whole = dict[str, Any]()
    of_series = dict[str, dict[str, tuple[str, Any]]]()
    for key, value in tables.items():
        series, wave = waves.place_of.get(parse_key(key)[0][0], ("", 0))
        labelled = (
            {waves.relative(label, wave): row for label, row in value.items()} if isinstance(value, dict) else value
        )
        of_series.setdefault(series, {})[key] = waves.relative(key, wave), labelled
    for series, own in of_series.items():
        *_, pattern = own.values()
        others = [key for key in own if own[key] != pattern]
        if series and len(others) + 1 < len(own) == waves.count:
            whole |= {key: tables[key] for key in others} | dict([pattern])
        else:
            whole |= {key: tables[key] for key in own}
    return whole
