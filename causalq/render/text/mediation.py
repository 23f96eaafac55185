"""Natural effects, on a page."""

from __future__ import annotations

from collections.abc import Sequence

from causalq.model.notation import labels_text
from causalq.model.query import Query, mean_notation, notation
from causalq.render.digits import Digits, digits_of
from causalq.render.text.effect import write_method
from causalq.render.text.figures import ROWS, interval, without_mirrors, write_estimates
from causalq.render.text.page import Page
from causalq.results.effect import Estimate
from causalq.results.mediation import Mediation, NaturalEffect, NestedOutcome
from causalq.words import counted, listing

_EFFECTS = 6  # each takes some lines


def across_worlds(query: Query) -> str:
    treatment, mediators = query.do[0], listing(query.through)
    return (
        f"Beyond the graph, this assumes independence across worlds: that only the hidden causes that are drawn tie "
        f"what {mediators} would be at one state of {treatment} to what {listing(query.target)} would be at another. "
        "No experiment can check that."
    )


def effect_label(query: Query, effect: NaturalEffect) -> str:
    plain, states = Query(query.target, (), query.given, {}), {**effect.given, **effect.target}
    return notation(plain, states) if effect.target else mean_notation(plain, states)


def outcome_label(query: Query, row: NestedOutcome) -> str:
    plain, states = Query(query.target, query.do, query.given, {}), {**row.do, **row.given, **row.target}
    label = notation(plain, states) if row.target else mean_notation(plain, states)
    return f"{label.removesuffix(')')}, {', '.join(query.through)} as if {labels_text(row.through)})"


def parts_of(effect: NaturalEffect) -> list[tuple[str, Estimate]]:
    return [("total", effect.total), ("natural direct", effect.direct), ("natural indirect", effect.indirect)]


def write_mediation(page: Page, found: Mediation) -> None:
    write_mediation_tables(page, found)
    page.blank()
    page.say(across_worlds(found.query))
    if found.method is not None:
        write_method(page, found.method, found.regressions)


def write_mediation_tables(page: Page, found: Mediation) -> None:
    query = found.query
    source = "" if found.n is None else f", estimated from {counted(found.n, 'unit')}"
    page.heading(f"The effect of {query.do[0]} on {listing(query.target)} through {listing(query.through)}{source}")
    if found.means:
        _write_part(page, found, found.mean_effects, found.means, digits_of(found, of_means=True))
    if found.table and (page.whole or not found.means):
        effects, rows = without_mirrors(page, found.effects), without_mirrors(page, found.table)
        _write_part(page, found, effects, rows, digits_of(found, of_means=False))


def _write_part(
    page: Page, found: Mediation, effects: Sequence[NaturalEffect], rows: Sequence[NestedOutcome], digits: Digits
) -> None:
    query, shown = found.query, page.first(effects, _EFFECTS)
    for effect in shown:
        versus = f"do({labels_text(effect.do)}) against do({labels_text(effect.reference)})"
        page.heading(f"Change in {effect_label(query, effect)}: {versus}")
        write_estimates(page, found.level, parts_of(effect), digits.difference, digits.error)
        page.say(share_in_words(effect), indent="  ")
    page.more(len(effects), len(shown), "comparison")

    page.heading("Each outcome")
    listed = page.first(rows, ROWS)
    outcomes = [(outcome_label(query, row), row) for row in listed]
    write_estimates(page, found.level, outcomes, digits.outcome, digits.outcome)
    page.more(len(rows), len(listed), "row")


def share_in_words(effect: NaturalEffect) -> str:
    share, direct, indirect = effect.share, effect.direct.value, effect.indirect.value
    if share.value is not None:
        limits = "" if share.low is None else f" ({interval(share.low, share.high, '{:.1%}'.format)})"
        return f"The share mediated is {share.value:.1%}{limits}."
    if direct is None or indirect is None:
        return "No share mediated is given, since a part is undefined."
    why = "the two parts pull against each other" if direct * indirect < 0 else "the total effect may be zero"
    return f"No share mediated is given, since {why}."
