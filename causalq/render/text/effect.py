"""An effect, on a page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

from causalq.model.notation import labels_text
from causalq.model.query import is_plain, mean_notation, notation
from causalq.render.digits import digits_of, formatter, probability
from causalq.render.text.figures import ROWS, interval, interval_title, without_mirrors, write_estimates
from causalq.render.text.page import Page
from causalq.results.deferred import is_pending
from causalq.results.effect import Contrast, Effect, Mean, MeanDifference, listed, numbers, rows, states_of
from causalq.words import counted

_PARAMETERS = 12  # of q, without --all
_METHODS = {
    "likelihood": "Method: maximum likelihood, which assumes nothing beyond the graph as drawn.",
    "frequencies": "Method: frequencies, which assumes nothing beyond the graph.",
    "regression": "Method: regression, which assumes the graph, and that these formulas are right.",
}


def write_effect(page: Page, effect: Effect) -> None:
    write_effect_tables(page, effect)
    if effect.method is not None:
        write_method(page, effect.method, effect.regressions)
    if page.whole:
        _write_joint(page, effect)
    elif is_pending(effect):
        page.heading("Elimination")
        page.table([_largest(effect)])
    elif is_plain(effect.query) and effect.method in (None, "likelihood"):
        _write_joint(page, effect)


def write_effect_tables(page: Page, effect: Effect) -> None:
    query = effect.query
    source = "" if effect.n is None else f", estimated from {counted(effect.n, 'unit')}"
    if effect.means:
        page.heading(mean_notation(query, query.at) + source)
        _write_means(page, effect)
    if effect.mean_differences:
        _write_mean_differences(page, effect)
    if not effect.means:
        page.heading(f"{query}{source}")
    elif effect.p is not None:
        page.heading(str(query))
    if effect.p is not None:
        _write_table(page, effect)
    if effect.contrasts and (page.whole or not effect.means):
        _write_contrasts(page, effect)


def _largest(effect: Effect) -> tuple[str, str]:
    assert effect.largest_table is not None
    return "largest table", counted(effect.largest_table, "cell")


def _write_joint(page: Page, effect: Effect) -> None:
    query = effect.query
    if effect.q is not None and effect.model is not None:
        page.heading(f"q representation of {effect.model.name}" if query.given else "q representation")
        shown = page.first(_parameters(effect), _PARAMETERS)
        page.equations(shown)
        page.more(sum(table.values.size for table in effect.q), len(shown), "parameter")
    page.heading("Elimination")
    order = page.names(effect.order) if effect.order else "nothing to sum out"
    width = f"at most {effect.width:.2f}" if effect.width_is_bound else f"{effect.width:.2f}"
    lines = [("order", order), ("binary width", width)]
    page.table(lines if effect.largest_table is None else [*lines, _largest(effect)])


def write_method(page: Page, method: str, regressions: Sequence[str]) -> None:
    """The regressions are written as a section of a model file; YAML joins the lines of one that is wrapped."""
    page.blank()
    page.say(_METHODS[method])
    if regressions:
        from causalq.formats.native.yaml_file import scalar

        page.say("regressions:")
        for line in regressions:
            page.say(scalar(line), indent="  ", bullet="- ")


def _write_means(page: Page, effect: Effect) -> None:
    shown, number = page.first(effect.means, ROWS), digits_of(effect, of_means=True).outcome
    write_estimates(page, effect.level, [(_mean_label(effect, mean), mean) for mean in shown], number, number)
    page.more(len(effect.means), len(shown), "mean")


def _write_mean_differences(page: Page, effect: Effect) -> None:
    page.heading(f"Difference from {reference_text(effect.mean_differences[0])}")
    shown, digits = page.first(effect.mean_differences, ROWS), digits_of(effect, of_means=True)
    rows = [(_mean_label(effect, found), found) for found in shown]
    write_estimates(page, effect.level, rows, digits.difference, digits.error)
    page.more(len(effect.mean_differences), len(shown), "difference")


def _mean_label(effect: Effect, mean: Mean | MeanDifference) -> str:
    return mean_notation(effect.query, states_of(effect.query, mean))


def reference_text(entry: Contrast | MeanDifference) -> str:
    if entry.reference_policy is not None:
        return f"the policy '{entry.reference_policy}'"
    return f"do({labels_text(entry.reference)})"


def _write_table(page: Page, effect: Effect) -> None:
    labels = [notation(effect.query, states) for states in page.first(rows(effect), ROWS)]
    p, *errors = (values.ravel()[: len(labels)].tolist() for values in numbers(effect).values())
    if errors:
        lines = (
            (label, probability(value), "" if se is None else probability(se), interval(low, high, probability))
            for label, value, se, low, high in zip(labels, p, *errors, strict=True)
        )
        page.table(lines, ("", "estimate", "std. error", interval_title(effect.level)), right={1, 2})
    else:
        page.equations(zip(labels, map(probability, p), strict=True))
    page.more(listed(effect).size, len(labels), "row")


def _write_contrasts(page: Page, effect: Effect) -> None:
    wanted = without_mirrors(page, effect.contrasts)
    page.heading(f"Against {reference_text(wanted[0])}")
    shown, lines = page.first(wanted, ROWS // 2), []
    signed = digits_of(effect, of_means=False).difference
    for contrast in shown:
        label = notation(effect.query, states_of(effect.query, contrast))
        measures = (("risk difference", contrast.difference, signed), ("risk ratio", contrast.ratio, formatter("#.4g")))
        for name, found, number in measures:
            lines.append((label, name, number(found.value), interval(found.low, found.high, number)))
            label = ""
    page.table(lines, ("", "", "estimate", interval_title(effect.level)) if effect.level else (), right={2})
    page.more(len(wanted), len(shown), "comparison")


def _parameters(effect: Effect) -> Iterator[tuple[str, str]]:
    assert effect.q is not None and effect.model is not None
    states = effect.model.variables
    for table in effect.q:
        tails = product(*([f"{v}={state}" for state in states[v]] for v in table.tail))
        for tail, row in zip(tails, table.values, strict=True):
            heads = product(*([f"{v}={state}" for state in states[v][:-1]] for v in table.head))
            for head, value in zip(heads, row.tolist(), strict=True):
                yield f"q({', '.join(head)}{' | ' if tail else ''}{', '.join(tail)})", probability(value)
