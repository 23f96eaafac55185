"""Write the effect that `estimate` gives: the answer in a sentence, its tables, then what was read and assumed."""

from collections.abc import Sequence

from causalq.model.causal_model import CausalModel
from causalq.render.text.effect import write_effect_tables, write_method
from causalq.render.text.page import Page
from causalq.render.web.headline import answer_in_words
from causalq.results.effect import Effect
from causalq.results.model import core_of
from causalq.words import counted

_EDGES = 12  # lines of them
_NAMES = 12  # in one group; the list of types has them all


def write_estimate(page: Page, effect: Effect) -> None:
    assert effect.graph is not None
    for sentence in answer_in_words(effect) if effect.p is not None or effect.means else ():
        page.say(sentence.striptags(), "bold")
    write_effect_tables(page, effect)
    model = core_of(effect.graph)
    _write_data(page, effect, model)
    _write_graph(page, model)
    write_method(page, effect)


def _write_data(page: Page, effect: Effect, model: CausalModel) -> None:
    rows = effect.rows
    lines = [("defined", text) for text in model.define] + [("filter", text) for text in model.where]
    used = f"{rows['used']:,}" if "used" in rows else counted(effect.n or 0, "unit")
    complete = f", of which {rows['complete']:,} have no missing value" if "complete" in rows else ""
    lines.append(("rows", f"{rows['read']:,} read, {rows['kept']:,} kept, {used} used{complete}"))
    for kind in ("numeric", "categorical"):
        if names := [name for name, own in effect.types.items() if own == kind]:
            lines.append((kind, ", ".join(names)))  # never cut short, since each may be a wrong guess
    page.heading("Data")
    page.table(lines)
    page.say("If a type is wrong, add --numeric NAME or --categorical NAME.", "dim", "  ")


def _write_graph(page: Page, model: CausalModel) -> None:
    """Write the causes that have the same effects on one line, as a model file may."""
    graph = model.full_graph
    effects: dict[str, list[str]] = {}
    for cause, effect in graph.directed:
        if (cause, effect) not in model.waves.implied:
            effects.setdefault(cause, []).append(effect)
    causes: dict[tuple[str, ...], list[str]] = {}
    for cause, own in effects.items():
        causes.setdefault(graph.sort(own), []).append(cause)

    def group(names: Sequence[str]) -> str:
        return names[0] if len(names) == 1 else f"{{{page.names(names, _NAMES)}}}"

    lines = [f"{group(own)} -> {group(shared)}" for shared, own in causes.items()]
    lines += [f"{one} <-> {other}" for one, other in graph.bidirected]
    page.heading("Graph")
    for line in (listed := page.first(lines, _EDGES)):
        page.say(line, indent="  ", bullet="- ")
    page.more(len(lines), len(listed), "line")
    if model.description and not model.origin:
        page.say(model.description, indent="  ")
    elif model.latent:
        page.say(f"Hidden: {page.names(graph.sort(model.latent))}.", indent="  ")
