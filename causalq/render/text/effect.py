"""Write an effect on a page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING

from causalq.estimators.methods import METHODS
from causalq.model.notation import labels_text
from causalq.model.query import is_plain, mean_notation
from causalq.render.digits import Digits, Number, digits_of, formatter, probability
from causalq.render.text.figures import (
    ROWS,
    estimated_from,
    events_in_words,
    interval,
    interval_title,
    without_mirrors,
    write_sheet,
)
from causalq.render.text.page import Page
from causalq.results.deferred import is_pending
from causalq.results.effect import Effect
from causalq.results.overlap import regime_text, weighted
from causalq.results.sheet import Sheet, scales_of, sheets_of
from causalq.words import amount, counted

if TYPE_CHECKING:
    from causalq.results.instrumental import InstrumentalEffect
    from causalq.results.mediation import Mediation

_COVARIATES = 3  # the least balanced
_FEW_TIMES = 3
_PARAMETERS = 12  # of q, without --all
_RATIO = formatter("#.4g")


def write_effect(page: Page, effect: Effect) -> None:
    write_effect_tables(page, effect)
    write_method(page, effect)
    if page.whole:
        _write_joint(page, effect)
    elif is_pending(effect):
        page.heading("Elimination")
        page.table([_largest(effect)])
    elif is_plain(effect.query) and (effect.method is None or METHODS[effect.method].fits_the_graph):
        _write_joint(page, effect)


def write_effect_tables(page: Page, effect: Effect) -> None:
    query, chances, means = effect.query, sheets_of(effect, of_means=False), sheets_of(effect, of_means=True)
    if means.outcomes:
        digits = digits_of(means)
        page.heading(mean_notation(query, query.at) + estimated_from(effect))
        write_sheet(page, means.outcomes, digits.outcome, digits.outcome, "mean")
        if means.differences:
            page.heading(f"Difference from {means.differences[0].against}")
            write_sheet(page, means.differences, digits.difference, digits.error, "difference")
    if chances.outcomes or not means.outcomes:
        page.heading(str(query) if means.outcomes else f"{query}{estimated_from(effect)}")
    if chances.outcomes:
        rows = without_mirrors(page, chances.outcomes) if query.times else chances.outcomes
        write_sheet(page, rows, probability, probability)
    if chances.differences and (page.whole or not means.outcomes or effect.follow_up):
        _write_contrasts(page, without_mirrors(page, chances.differences), digits_of(chances).difference)
    for sheet in filter(None, scales_of(effect)) if page.whole else ():
        if sheet.name == "mean_ratios":
            page.heading(f"Ratio of the mean to that under {sheet[0].against}")
            write_sheet(page, sheet, _RATIO, _RATIO)
        else:
            _write_modification(page, sheet, digits_of(chances if sheet[0].target else means))


def _write_modification(page: Page, sheet: Sheet, digits: Digits) -> None:
    first = sheet[0]
    noun, subgroup = "Risk difference" if first.target else "Difference", labels_text(first.cells["reference_given"])
    page.heading(f"{noun} from {first.against}, less that where {subgroup}")
    write_sheet(page, sheet, digits.difference, digits.error)
    if sheet.level and any(line.figure().value is not None and line.figure().low is None for line in sheet):
        page.say("A figure with no error is set by the graph or a formula; the data did not show it.", "dim", "  ")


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


def write_method(page: Page, result: Effect | Mediation) -> None:
    if result.method is None:
        return
    write_overlap(page, result)
    page.blank()
    if result.events:
        page.say(f"The data have {events_in_words(result.events)}.")
    method, learner = METHODS[result.method], f" (learner: {result.learner})" if result.learner else ""
    states = f" ({result.hidden_states} states each)" if result.hidden_states else ""
    page.say(f"Method: {method.title}{learner}{states}, which assumes {method.assumes}.")
    if result.follow_up:
        page.say(result.follow_up)
    write_regressions(page, result.regressions)


def write_regressions(page: Page, regressions: Sequence[str]) -> None:
    """List regressions as a model file does. YAML joins the lines of one that is wrapped."""
    if regressions:
        from causalq.formats.native.yaml_file import scalar

        page.say("regressions:")
        for line in regressions:
            page.say(scalar(line), indent="  ", bullet="- ")


def write_overlap(page: Page, result: Effect | Mediation | InstrumentalEffect) -> None:
    if not result.overlap:
        return
    page.heading("Overlap")
    shown = page.first(result.overlap, ROWS // 4)
    rows: list[tuple[str, ...]]
    if all(row.weighted_units is None for row in shown):
        rows = [(regime_text(row), amount(row.units), amount(round(row.effective_units))) for row in shown]
        page.table(rows, ("", "units", "effective"), right={1, 2})
    else:
        rows = [
            (regime_text(row), *map(amount, (row.units, weighted(row), round(row.effective_units)))) for row in shown
        ]
        page.table(rows, ("", "follow it throughout", "in the thinnest step", "effective"), right={1, 2, 3})
    page.more(len(result.overlap), len(shown), "regime")
    if result.balance:
        largest = ", the largest of any comparison" if len(result.overlap) > 2 else ""
        page.heading(f"Balance, as standardised differences{largest}")
        worst = page.first(sorted(result.balance, key=lambda row: -abs(row.after)), _COVARIATES)
        names = (row.variable if row.state is None else f"{row.variable}={row.state}" for row in worst)
        rows = [(name, f"{row.before:+.2f}", f"{row.after:+.2f}") for name, row in zip(names, worst, strict=True)]
        page.table(rows, ("", "before", "after"), right={1, 2})
        page.more(len(result.balance), len(worst), "covariate")


def _write_contrasts(page: Page, sheet: Sheet, signed: Number) -> None:
    page.heading(f"Against {sheet[0].against}")
    shown, rows = page.first(sheet, ROWS // 2), []
    if len(sheet.query.times) > _FEW_TIMES and not page.whole:  # a curve's end matters most
        shown = list(sheet.at_the_last_time())[: ROWS // 2]
    measures = [("difference", "risk difference", signed), ("ratio", "risk ratio", _RATIO)]
    if page.whole:
        measures.append(("odds_ratio", "odds ratio", _RATIO))
    for line in shown:
        for measure, title, number in measures:
            label, figure = line.label if measure == "difference" else "", line.figure(measure)
            rows.append((label, title, number(figure.value), interval(figure.low, figure.high, number)))
    page.table(rows, ("", "", "estimate", interval_title(sheet.level)) if sheet.level else (), right={2})
    page.more(len(sheet), len(shown), "comparison")


def _parameters(effect: Effect) -> Iterator[tuple[str, str]]:
    assert effect.q is not None and effect.model is not None
    states = effect.model.variables
    for table in effect.q:
        tails = product(*([f"{v}={state}" for state in states[v]] for v in table.tail))
        for tail, row in zip(tails, table.values, strict=True):
            heads = product(*([f"{v}={state}" for state in states[v][:-1]] for v in table.head))
            for head, value in zip(heads, row.tolist(), strict=True):
                yield f"q({', '.join(head)}{' | ' if tail else ''}{', '.join(tail)})", probability(value)
