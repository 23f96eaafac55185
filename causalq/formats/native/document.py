"""Build a model from a document of format version 1: the plain data of a YAML or JSON file, or of a call in code."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from causalq.errors import InputError
from causalq.formats.builder import Builder
from causalq.formats.formulas import with_regressions
from causalq.formats.native.edge_entries import read_entries
from causalq.formats.native.tables import read_tables
from causalq.formats.native.tree import Route, Tree
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import how_to_cut, parse_cuts, with_measurements
from causalq.model.notation import EDGE_SYNTAX, definition_text, parse_definition, parse_edge, state_text
from causalq.model.numeric import Link, Numeric
from causalq.model.time.waves import EventTime, Waves
from causalq.words import choices, shown
lazy from causalq.formats.native.graph_objects import add_pair, edge_list
lazy from causalq.formats.waves.unrolling import unrolled
lazy from causalq.model.time.events import with_lasting_events

VERSION = 1
SECTIONS = (
    *("causalq", "name", "description", "waves", "define", "where", "variables", "labels", "edges", "regressions"),
    *("latent", "fixed", "selected", "q", "cpt", "open", "query", "positions"),
)


def read_document(tree: Tree) -> CausalModel:
    data = tree.data
    if not isinstance(data, Mapping):
        what = "the file is empty" if data is None else "this is not a model"
        raise tree.error((), f"{what}; write one as 'edges: [x -> y]', or as dagitty's 'dag {{ x -> y }}'")
    _check_version(tree)
    for key in data:
        if key not in SECTIONS:
            raise tree.error((key,), f"{shown(key)} is not a section; {choices(key, SECTIONS, 'sections')}")
    if data.get("waves") is None:
        return _read_unrolled(tree, Waves())
    tree, waves = unrolled(tree, _texts(tree, data.get("edges"), ("edges",)))
    if waves.ends and data.get("q") is not None:
        raise tree.error(("q",), "with events or censoring, the numbers go under 'cpt', with an event's hazard")
    return with_lasting_events(_read_unrolled(tree, waves))


def _read_unrolled(tree: Tree, waves: Waves) -> CausalModel:
    data = tree.data
    builder = Builder[Route](lambda route: tree.place(*route))
    scales, cuts, event_times, categorical = _read_variables(tree, builder)
    numeric = list(scales)
    builder.declared.update(builder.nodes)
    _read_edges(tree, builder)
    _read_marks(tree, builder)
    title = _prose(tree, "name")
    description = _prose(tree, "description")
    model = CausalModel(builder.graph(()), builder.states, name=title, description=description, origin=tree.name)
    model = model.changed(waves=waves, event_times=event_times, labels=_read_labels(tree, builder, waves))
    _read_positions(tree, builder)
    model = builder.annotated(model, ("latent",))
    model = with_measurements(model.changed(scales=scales), numeric, cuts, categorical)
    model = model.changed(define=_read_definitions(tree), where=tuple(_texts(tree, data.get("where"), ("where",))))
    lines = _texts(tree, data.get("regressions"), ("regressions",))
    places = tree._replace(data=None)
    model = with_regressions(model, [(line, partial(places.place, "regressions", i)) for i, line in enumerate(lines)])
    sections = [section for section in ("q", "cpt") if data.get(section) is not None]
    if len(sections) > 1:
        raise tree.error(("cpt",), "the model has both 'q' and 'cpt'; keep one of the two")
    if sections and numeric:
        raise tree.error(
            ("variables", numeric[0]),
            f"{numeric[0]} is numeric, and '{sections[0]}' is for categorical variables; {how_to_cut(numeric[0])}",
        )
    if event_times and (sections or waves):
        raise tree.error(
            ("variables", next(iter(event_times))),
            "the time to an event is for a model with no numbers and no waves; with waves, write 'died[t]: event'",
        )
    if data.get("open") and not sections:
        raise tree.error(("open",), "'open' is about the numbers under 'q' or 'cpt', and there are none; remove it")
    return model.changed(parameters=read_tables(tree, sections[0], model)) if sections else model


def _check_version(tree: Tree) -> None:
    if tree.data.get("causalq") is None:
        return
    version = str(tree.data["causalq"]).removesuffix(".0")
    if version != str(VERSION):
        newer = version.replace(".", "", 1).isdecimal() and float(version) > VERSION
        raise tree.error(
            ("causalq",),
            f"this file has format version {version[:20]}, and this causalq reads version {VERSION}; upgrade causalq"
            if newer
            else f"{shown(version)} is not a format version; write 'causalq: {VERSION}'",
        )


def _text(tree: Tree, value: Any, route: Route) -> str:
    if type(value) is str:
        return value
    if isinstance(value, Mapping):
        raise tree.error(route, "text is due here, not a mapping; put text that holds ': ' in quotes")
    if route[0] == "edges" and isinstance(value, list | tuple):
        raise tree.error(route, "an edge is text, such as 'a -> b', and not a list")
    if value is None or (isinstance(value, Iterable) and not isinstance(value, str)):
        raise tree.error(
            route, f"text is due here, not {'an empty entry' if value is None else 'a list'}; put it in quotes"
        )
    return state_text(value)


def _prose(tree: Tree, key: str) -> str:
    value = tree.data.get(key)
    return "" if value is None else _text(tree, value, (key,)).encode("utf-8", "replace").decode()


def _texts(tree: Tree, value: Any, route: Route) -> list[str]:
    """Return a value as a list of texts. A lone text stands for a list of one."""
    if isinstance(value, Mapping):
        raise tree.error(route, f"a list is due under {shown(route[-1])}; start each entry with '- ', or write [a, b]")
    if value is None:
        return []
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return [item if type(item) is str else _text(tree, item, (*route, i)) for i, item in enumerate(items)]


def _names(tree: Tree, builder: Builder[Route], value: Any, route: Route) -> list[str]:
    names = _texts(tree, value, route)
    for i, name in enumerate(names):
        if name not in builder.nodes:
            raise tree.error(
                (*route, i), f"{shown(name)} is not a variable; {choices(name, builder.nodes, 'variables')}"
            )
    return names


def _read_marks(tree: Tree, builder: Builder[Route]) -> None:
    for section in ("fixed", "latent", "selected"):
        for name in _names(tree, builder, tree.data.get(section), (section,)):
            builder.mark(name, section)
    query = tree.data.get("query")
    if query is None:
        return
    if not isinstance(query, Mapping) or not query.keys() <= {"do", "target"}:
        raise tree.error(("query",), "'query' holds 'do' and 'target', as in 'query: {do: [x], target: [y]}'")
    for role, mark in (("do", "exposure"), ("target", "outcome")):
        builder.marked[mark].clear()  # the section outranks the marks of a graph pasted under `edges`
        for name in _names(tree, builder, query.get(role), ("query", role)):
            builder.mark(name, mark)


def _read_definitions(tree: Tree) -> tuple[str, ...]:
    """Read a mapping from names to expressions; or a list such as `- a = a + 1`, in which a name may come twice."""
    entries = tree.data.get("define")
    if isinstance(entries, Mapping):
        return tuple(definition_text(state_text(k), _text(tree, text, ("define", k))) for k, text in entries.items())
    texts = _texts(tree, entries, ("define",))
    for i, text in enumerate(texts):
        try:
            parse_definition(text)
        except InputError as error:
            raise tree.error(("define", i), error) from None
    return tuple(texts)


def _read_labels(tree: Tree, builder: Builder[Route], waves: Waves) -> dict[str, str]:
    entries = tree.data.get("labels") or {}
    labels = {}
    if not isinstance(entries, Mapping):
        raise tree.error(("labels",), "'labels' gives variables their words, as in 'labels: {wt: weight (kg)}'")
    for key, label in entries.items():
        name = waves.whole(state_text(key)) or state_text(key)
        route = ("labels", key)
        if name not in builder.nodes and name not in waves.series:
            raise tree.error(route, f"{shown(name)} is not a variable; {choices(name, builder.nodes, 'variables')}")
        labels[name] = " ".join(_text(tree, label, route).encode("utf-8", "replace").decode().split()) or name
    return labels


def _read_positions(tree: Tree, builder: Builder[Route]) -> None:
    positions = tree.data.get("positions")
    if not positions:
        return
    if not isinstance(positions, Mapping):
        raise tree.error(("positions",), "'positions' gives each node its x and y, as in 'positions: {a: [0, 1]}'")
    for key, numbers in positions.items():
        route = ("positions", key)
        builder.position(_positioned(tree, builder, state_text(key)), _texts(tree, numbers, route), route)


def _positioned(tree: Tree, builder: Builder[Route], key: str) -> tuple[str, ...]:
    """Return the node or the edge that a key of `positions` names."""
    if key in builder.nodes:
        return (key,)
    with suppress(InputError):
        names, arrows, _ = parse_edge(str(key))
        if len(arrows) == 1 and builder.nodes.keys() >= set(names):
            left, right = names
            return left, *arrows, right
    raise tree.error(
        ("positions", key),
        f"{shown(key)} is not a variable or an edge; {choices(str(key), builder.nodes, 'variables')}",
    )


def _read_variables(
    tree: Tree, builder: Builder[Route]
) -> tuple[dict[str, Numeric], dict[str, tuple[float, ...]], dict[str, EventTime], list[str]]:
    """Add the variables to the builder, and return the numeric ones, any cuts, the event times, and the codes."""
    variables = tree.data.get("variables")
    if isinstance(variables, str):
        raise tree.error(("variables",), "'variables' must be a list of names, [a, b], or give each name its states")
    if not isinstance(variables, Mapping):
        for i, name in enumerate(_texts(tree, variables, ("variables",))):
            if name in builder.nodes:
                raise tree.error(("variables", i), f"the variable {shown(name)} is repeated; list it once")
            builder.node(name, ("variables", i))
        return {}, {}, {}, []
    numeric = {}
    cuts = {}
    event_times = {}
    categorical = []
    for key, entry in variables.items():
        name = state_text(key)
        route = ("variables", key)
        builder.node(name, route)
        if isinstance(entry, str) and entry.lower() == "numeric":
            numeric[name] = Numeric()
        elif isinstance(entry, str) and entry.lower() == "categorical":
            categorical.append(name)
        elif isinstance(entry, Mapping) and "link" in entry:
            numeric[name] = Numeric(link=_link(tree, name, entry, route))
        elif isinstance(entry, Mapping) and entry.keys() & {"time", "event"}:
            event_times[name] = _event_time(tree, name, entry, route)
        elif isinstance(entry, Mapping):
            cuts[name] = _cuts(tree, name, entry, route)
        elif entry is not None:
            builder.declare(name, _states(tree, name, entry, route), route)
    return numeric, cuts, event_times, categorical


def _event_time(tree: Tree, name: str, entry: Mapping[str, Any], route: Route) -> EventTime:
    if entry.keys() - {"censored", "entry"} != {"time", "event"}:
        raise tree.error(
            route,
            f"the time to an event names two columns, and may say what marks a censored unit, as in '{name}: "
            "{time: days, event: status, censored: 0}'",
        )
    time, event = (_text(tree, entry[key], (*route, key)) for key in ("time", "event"))
    censored = entry.get("censored")
    columns = EventTime(time, event, None if censored is None else tuple(_texts(tree, censored, (*route, "censored"))))
    if entry.get("entry") is not None:
        columns = columns._replace(entry=_text(tree, entry["entry"], (*route, "entry")))
    if len({columns.time, columns.event, columns.entry}) < 3:
        raise tree.error(route, f"the time, the event and any entry of {name} each need a column of their own")
    return columns


def _states(tree: Tree, name: str, entry: Any, route: Route) -> list[str]:
    if isinstance(entry, str) and entry in ("event", "censoring"):
        raise tree.error(
            route,
            f"'{entry}' is for a name with [t], in a model with 'waves'. For one time to an event, write "
            f"'{name}: {{time: COLUMN, event: COLUMN}}'",
        )
    if isinstance(entry, str) or not isinstance(entry, Iterable):
        raise tree.error(
            route,
            f"the states of {name} must be a list, as in [no, yes], and not {shown(entry)}; "
            "for a continuous variable, write 'numeric' or {cuts: [25, 30]}",
        )
    if isinstance(entry, set | frozenset):
        raise tree.error(route, f"the states of {name} are a set, which has no order; give them as a list")
    return _texts(tree, entry, route)


def _link(tree: Tree, name: str, entry: Mapping[str, Any], route: Route) -> Link:
    if len(entry) > 1:
        raise tree.error(route, f"{name} has a link, so it is numeric and takes nothing else; write {{link: log}}")
    link = _text(tree, entry["link"], (*route, "link"))
    if link not in ("log", "identity"):
        raise tree.error(
            route,
            f"the link of {name} must be log or identity, and not {shown(link)}; a categorical variable needs none, "
            "and gets a logistic regression",
        )
    return "log" if link == "log" else "identity"


def _cuts(tree: Tree, name: str, entry: Mapping[str, Any], route: Route) -> tuple[float, ...]:
    if entry.keys() != {"cuts"}:
        raise tree.error(
            route, f"a list is due under {shown(name)}, as in [no, yes]; or write {{cuts: [25, 30]}} or {{link: log}}"
        )
    texts = _texts(tree, entry["cuts"], (*route, "cuts"))
    try:
        return parse_cuts(name, texts)
    except InputError as error:
        raise tree.error(route, error) from None


def _read_edges(tree: Tree, builder: Builder[Route]) -> None:
    edges = tree.data.get("edges")
    # YAML folds several lines without their hyphens into one, which would read as one chain.
    if tree.name and isinstance(edges, str) and not EDGE_SYNTAX.search(edges.strip()):
        raise tree.error(("edges",), "'edges' must be a list; start each entry with a plain hyphen, as in '- a -> b'")
    if not tree.name and not isinstance(edges, str | dict | None):
        edges = _without_pairs(builder, edges)
    read_entries(builder, _texts(tree, edges, ("edges",)), tree.name)


def _without_pairs(builder: Builder[Route], edges: Any) -> Any:
    """Add the edges that Python gives as pairs or as a graph, and return the others."""
    edges = edge_list(builder, edges)
    others = []
    if not isinstance(edges, Iterable):
        raise InputError(f"the edges are a list of texts or pairs, or a networkx DiGraph; not {type(edges).__name__}")
    for i, entry in enumerate(edges):
        if isinstance(entry, tuple | list) or getattr(entry, "ndim", 0) == 1:
            add_pair(builder, entry, ("edges", i))
        else:
            others.append(entry)
    return others
