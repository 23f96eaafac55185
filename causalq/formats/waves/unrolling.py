"""Unroll the document of a model that has `waves`, so that it can be read like any other."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_edges
from causalq.formats.native.edge_entries import read_entries
from causalq.formats.native.tree import Route, Tree
from causalq.formats.waves.patterns import for_each_wave
from causalq.graph.walks import reach
from causalq.model.frozen import FrozenMap
from causalq.model.notation import quoted_in_edge, state_text
from causalq.model.time.waves import INDEX, Waves, member, name_key, waves_meant
from causalq.words import shown

_MARK = "\u01c2"  # a letter that no language of ours uses. It stands for the brackets while edges are parsed
_KIND_OF_KEY = {"event": "event", "censored": "censoring", "censoring": "censoring"}

Name = tuple[str, str | None]  # with its index


def unrolled(tree: Tree, edges: Sequence[str]) -> tuple[Tree, Waves]:
    """Return the document with an entry for each wave in place of each pattern. `edges` has its entries as texts."""
    variables = tree.data.get("variables") or {}
    entries = variables if isinstance(variables, Mapping) else dict.fromkeys(np.ravel(variables).tolist())
    names = _names(tree)
    _refuse_names(tree, names, [*edges, *map(state_text, entries)])
    written, name_of = _parsed_edges(tree, edges)
    declared = {_split(state_text(key)): entry for key, entry in entries.items()}
    waves = _waves(tree, len(names) or _count(tree), [*declared, *name_of.values()], declared)
    links = [
        (a, arrow, b, route)
        for ends, arrow in ((written.arrows, "->"), (written.arcs, "<->"))
        for (left, right), route in ends.items()
        for a, b in _pairs(tree, waves, name_of[left], arrow, name_of[right], route)
    ]
    origins: dict[Route, Route] = {("edges", place): link[-1] for place, link in enumerate(links)}
    data: dict[str, Any] = {**tree.data, "variables": {}}
    data["edges"] = [f"{quoted_in_edge(a)} {arrow} {quoted_in_edge(b)}" for a, arrow, b, _ in links]
    keys = {waves.whole(text := _whole(_split(state_text(key)))) or text: key for key in entries}
    others = [_whole(name) for name in (*declared, *name_of.values()) if name[0] not in waves.series]
    for name in _in_order(waves, others, [(a, b) for a, arrow, b, _ in links if arrow == "->"]):
        key = keys.get(name, keys.get(waves.series_of(name)))
        data["variables"][name] = (
            list(waves.states_of_an_end(waves.series_of(name))) if name in waves.ends else entries.get(key)
        )
        origins["variables", name] = ("edges",) if key is None else ("variables", key)
    for section in ("latent", "fixed", "selected"):
        marked = [_whole(name_of[name]) for name in written.marked[section]]
        data[section] = _expanded(waves, data.get(section)) + _expanded(waves, marked)
    if isinstance(data.get("query"), Mapping):
        data["query"] = {role: _expanded(waves, names) for role, names in data["query"].items()}
    for section in (section for section in ("q", "cpt") if isinstance(data.get(section), Mapping)):
        try:
            tables = list(for_each_wave(waves, data[section]))
        except InputError as error:
            raise tree.error((section,), error) from None
        data[section] = {key: value for _, key, value in tables}
        origins |= {(section, key): (section, pattern) for pattern, key, _ in tables}
    return tree._replace(data=data, origins=origins), replace(waves, names=names)


def _waves(tree: Tree, count: int, names: Sequence[Name], declared: Mapping[Name, Any]) -> Waves:
    """Find the series. Within a wave, censoring comes after the others, and events come last."""
    series = list(dict.fromkeys(name for name, index in names if "t" in (index or "")))
    if not series:
        raise tree.error(("waves",), "the model has waves, but no name has [t], as in 'level[t-1] -> level[t]'")
    if count * len(series) > limits.VARIABLES:
        raise LimitError(f"{tree.place('waves')}the model has over {limits.VARIABLES:,} variables, the limit")
    for name, index in names:
        if name in series and index is not None and index.isdecimal() and int(index) >= count:
            raise tree.error(("waves",), f"there is no {name}[{index}], since the waves are 0 to {count - 1}")
    entries = {name: declared.get((name, "t"), declared.get((name, None))) for name in series}
    kinds = {name: str(entry).lower() for name, entry in entries.items()}
    marks = {}
    for name, entry in entries.items():
        if isinstance(entry, Mapping) and entry.keys() & {*_KIND_OF_KEY, "time"}:
            kinds[name], marks[name] = _marked_end(tree, name, entry)
    series.sort(key=lambda name: (kinds[name] == "event", kinds[name] == "censoring"))
    events, censoring = (tuple(name for name in series if kinds[name] == kind) for kind in ("event", "censoring"))
    return Waves(count, tuple(series), events, censoring, marks=FrozenMap(marks))


def _marked_end(tree: Tree, series: str, entry: Mapping[str, Any]) -> tuple[str, tuple[str, ...]]:
    """Read `{event: dead}` or `{censored: 0}`: the kind of a series, and the values that end a record."""
    (key, values), *others = entry.items()
    values = values if isinstance(values, list | tuple) else [values]
    are_texts = all(value not in (None, "") and not isinstance(value, Mapping | list | tuple) for value in values)
    if others or key not in _KIND_OF_KEY or not values or not are_texts:
        raise tree.error(
            ("variables", f"{series}[t]"),
            f"with waves, name the value that ends a record: '{series}[t]: {{event: VALUE}}' for an event, or "
            f"'{series}[t]: {{censored: VALUE}}' for censoring",
        )
    return _KIND_OF_KEY[key], tuple(dict.fromkeys(map(state_text, values)))


def _count(tree: Tree) -> int:
    text = state_text(tree.data["waves"])
    if not re.fullmatch(r"[1-9]\d{0,8}", text):
        raise tree.error(
            ("waves",), f"'waves' is how many there are, such as 12, or a list of their names; not {shown(text)}"
        )
    if int(text) > limits.WAVES:
        raise LimitError(f"{tree.place('waves')}the model has {int(text):,} waves, and the limit is {limits.WAVES:,}")
    return int(text)


def _names(tree: Tree) -> tuple[str, ...]:
    """Return the names of the waves, if they are listed."""
    entries = tree.data["waves"]
    if isinstance(entries, str | Mapping | Set) or not isinstance(entries, Iterable):
        return ()
    entries = list(islice(entries, limits.WAVES + 1))
    if len(entries) > limits.WAVES:
        raise LimitError(f"{tree.place('waves')}the model lists over {limits.WAVES:,} waves, the limit")
    names = tuple("" if isinstance(each, Mapping | list | None) else state_text(each).strip() for each in entries)
    keys = list(map(name_key, names))
    if not names or any(re.search(r"^t?$|[][,=]|\.\.", name) for name in names):
        raise tree.error(
            ("waves",), "each wave needs a name, as in 'waves: [1990, 1995]'; it cannot be t, or hold [ ] , = or .."
        )
    if len(set(keys)) < len(keys):
        raise tree.error(("waves",), f"the wave {shown(Counter(names).most_common(1)[0][0])} is repeated; list it once")
    numbers = [key for key in keys if isinstance(key, float)]
    if numbers != sorted(numbers):
        raise tree.error(("waves",), "the waves are out of order; list them from the first to the last")
    return tuple(state_text(key) if isinstance(key, float) else name for key, name in zip(keys, names, strict=True))


def _refuse_names(tree: Tree, names: Sequence[str], texts: Iterable[str]) -> None:
    """In the graph a wave goes by its number. A name in its place would be read as something else."""
    number_of = Waves(names=tuple(names)).number_of
    for match in re.finditer(r"([^][\s{}]+)\[([^][]+)\]", "\n".join(texts) if names else ""):
        wave = number_of.get(name_key(match[2]))
        if wave is not None and match[2].strip() != str(wave):
            if match[2].strip() not in map(str, range(len(names))):
                advice = f"write {member(match[1], wave)} for {match[0]}"
                raise tree.error(("waves",), f"in the model a wave goes by its number, from 0; {advice}")
            raise tree.error(
                ("waves",),
                f"in {match[0]}, {match[2]} is the name of one wave and the number of another; write "
                f"'waves: {len(names)}', and number them from 0",
            )


def _split(name: str) -> Name:
    match = re.fullmatch(f"(.+?){INDEX}", name, re.DOTALL)
    return (match[1], match[2].replace(" ", "")) if match else (name, None)


def _whole(name: Name) -> str:
    return name[0] if name[1] is None else f"{name[0]}[{name[1]}]"


def _parsed_edges(tree: Tree, edges: Sequence[str]) -> tuple[Builder[Route], dict[str, Name]]:
    """Parse the edges as they are written, and return the name and the index that each of their nodes stands for."""
    indices: list[str] = []

    def hidden(match: re.Match[str]) -> str:
        if (index := match[1].replace(" ", "")) not in indices:
            indices.append(index)
        return f"{_MARK}{indices.index(index)}"

    def restored(text: str) -> str:
        return re.sub(rf"{_MARK}(\d+)", lambda match: f"[{indices[int(match[1])]}]", text)

    if any(_MARK in text for text in edges):
        raise tree.error(("edges",), f"with waves, no name can hold {_MARK}")
    texts = [re.sub(rf"(?<=\S){INDEX}", hidden, text) for text in edges]
    builder = Builder[Route](lambda at: tree.place(*at))
    try:
        read_entries(builder, texts, tree.name)
    except InputError as error:
        raise InputError(restored(str(error))) from None
    return builder, {name: _split(restored(name)) for name in builder.nodes}


def _pairs(tree: Tree, waves: Waves, left: Name, arrow: str, right: Name, route: Route) -> Iterator[tuple[str, str]]:
    """Yield the ends of each edge that a pattern stands for. One from before wave 0 is left out."""

    def at(name: Name, wave: int) -> list[tuple[str, int | None]]:
        if name[0] not in waves.series:
            return [(_whole(name), None)]
        return [(member(name[0], t), t) for t in waves_meant(name[1] or "t", wave) if 0 <= t < waves.count]

    is_pattern = any(name in waves.series and not (index or "").isdecimal() for name, index in (left, right))
    seen = set()
    for wave in range(waves.count if is_pattern else 1):
        for (a, first), (b, second) in product(at(left, wave), at(right, wave)):
            if arrow == "->" and first is not None and second is not None and first > second:
                raise tree.error(route, f"{_whole(left)} -> {_whole(right)} points back in time, as in {a} -> {b}")
            if (a, b) not in seen:
                seen.add((a, b))
                if len(seen) > limits.EDGES:
                    check_edges(len(seen), tree.place(*route))
                yield a, b


def _in_order(waves: Waves, others: Sequence[str], arrows: Sequence[tuple[str, str]]) -> list[str]:
    """List the variables that come before the waves, then wave after wave, and then those that the waves affect."""
    members = [member(series, wave) for wave in range(waves.count) for series in waves.series]
    children: dict[str, set[str]] = {name: set() for name in (*others, *members)}
    for a, b in arrows:
        children[a].add(b)
    later = reach(members, children)
    return list(dict.fromkeys([*(name for name in others if name not in later), *members, *others]))


def _expanded(waves: Waves, names: Any) -> Any:
    if isinstance(names, Mapping):
        raise InputError("a list of names is due under 'latent', 'fixed' and 'selected', and in 'query'")
    listed = [] if names is None else [names] if isinstance(names, str) else names
    return [each for name in listed for each in waves.expanded(state_text(name))]
