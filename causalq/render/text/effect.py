"""An effect, for the terminal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product

from causalq.model.query import notation
from causalq.render.text.page import Page, probability
from causalq.results.effect import Effect, listed, numbers, rows
from causalq.words import counted

_ROWS, _PARAMETERS = 32, 12


def write_effect(page: Page, effect: Effect) -> None:
    page.heading(str(effect.query) + ("" if effect.n is None else f", estimated from {counted(effect.n, 'unit')}"))
    if effect.p is not None:
        _write_table(page, effect)
    if effect.contrasts:
        _write_contrasts(page, effect)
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
    p, *errors = (values.ravel()[: len(labels)].tolist() for values in numbers(effect).values())
    if errors:
        lines = (
            (label, probability(value), "" if se is None else probability(se), _interval(low, high, probability))
            for label, value, se, low, high in zip(labels, p, *errors, strict=True)
        )
        page.table(lines, ("", "estimate", "std. error", _interval_title(effect)), right={1, 2})
    else:
        page.table(((label, f"= {probability(value)}") for label, value in zip(labels, p, strict=True)), gap=" ")
    page.more(listed(effect).size, len(labels), "row")


def _interval_title(effect: Effect) -> str:
    return "" if effect.level is None else f"{100 * effect.level:g}% interval"


def _interval(low: float | None, high: float | None, number: Callable[[float], str]) -> str:
    return "" if low is None else f"{number(low)} to {'infinity' if high is None else number(high)}"


def _write_contrasts(page: Page, effect: Effect) -> None:
    (target,) = effect.query.target
    states = effect.axes.get(target, ())
    # Of two outcomes, the first only mirrors the second.
    wanted = [c for c in effect.contrasts if page.whole or len(states) != 2 or c.target[target] == states[1]]
    ((treatment, reference),) = wanted[0].reference.items()
    page.heading(f"Against do({treatment}={reference})")
    shown, lines = page.first(wanted, _ROWS // 2), []
    for contrast in shown:
        label = notation(effect.query, {**contrast.do, **contrast.given, **contrast.target})
        measures = (("risk difference", contrast.difference, "{:+.4f}"), ("risk ratio", contrast.ratio, "{:#.4g}"))
        for name, found, form in measures:
            value = "undefined" if found.value is None else form.format(found.value)
            lines.append((label, name, value, _interval(found.low, found.high, form.format)))
            label = ""
    page.table(lines, ("", "", "estimate", _interval_title(effect)) if effect.level else (), right={2})
    page.more(len(wanted), len(shown), "comparison")


def _parameters(effect: Effect) -> Iterator[tuple[str, str]]:
    assert effect.q is not None and effect.model is not None
    states = effect.model.variables
    for table in effect.q:
        tails = product(*([f"{v}={state}" for state in states[v]] for v in table.tail))
        for tail, row in zip(tails, table.values, strict=True):
            heads = product(*([f"{v}={state}" for state in states[v][:-1]] for v in table.head))
            for head, value in zip(heads, row.tolist(), strict=True):
                yield f"q({', '.join(head)}{' | ' if tail else ''}{', '.join(tail)})", f"= {probability(value)}"
