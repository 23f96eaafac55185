"""An effect, for the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from causalq.model.query import notation
from causalq.render.page import Page, probability
from causalq.results.effect import Effect, listed, rows

_ROWS, _PARAMETERS = 32, 12


def write_effect(page: Page, effect: Effect) -> None:
    page.heading(str(effect.query))
    if effect.p is not None:
        _write_table(page, effect)
    if effect.q is not None and effect.model is not None:
        page.heading(f"q representation of {effect.model.name}" if effect.query.given else "q representation")
        shown = page.first(_parameters(effect), _PARAMETERS)
        page.table(shown, gap=" ")
        page.more(sum(table.values.size for table in effect.q), len(shown), "parameter")
    page.heading("Elimination")
    width = f"{'at most ' if effect.width_is_bound else ''}{effect.width:.2f}"
    page.table([("order", page.names(effect.order) or "nothing to sum out"), ("binary width", width)])


def _write_table(page: Page, effect: Effect) -> None:
    labels = [notation(effect.query, states) for states in page.first(rows(effect), _ROWS)]
    values = listed(effect).ravel()[: len(labels)].tolist()
    page.table(((label, f"= {probability(p)}") for label, p in zip(labels, values, strict=True)), gap=" ")
    page.more(listed(effect).size, len(labels), "row")


def _parameters(effect: Effect) -> Iterator[tuple[str, str]]:
    assert effect.q is not None and effect.model is not None
    states = effect.model.variables
    for table in effect.q:
        tails = product(*([f"{v}={state}" for state in states[v]] for v in table.tail))
        for tail, row in zip(tails, table.values, strict=True):
            heads = product(*([f"{v}={state}" for state in states[v][:-1]] for v in table.head))
            for head, value in zip(heads, row, strict=True):
                yield f"q({', '.join(head)}{' | ' if tail else ''}{', '.join(tail)})", f"= {probability(value)}"
