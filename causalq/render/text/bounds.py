"""Write bounds on a page."""

import os
from dataclasses import replace

from causalq.checks.query import order_text
from causalq.model.query import mean_notation
from causalq.render.digits import digits_of
from causalq.render.text.estimands import LATE, capitalised, outcome_of
from causalq.render.text.page import Page, interval, without_mirrors, write_sheet
from causalq.results.bounds import Bounds, all_rows
from causalq.results.sheet import Line, Sheets, sheets_of
from causalq.words import counted, listing, percent

_SHARP = "These bounds are sharp: models with this graph attain both ends, so no method can narrow them."
_OUTER = "they hold, but no model was found that attains both ends, so the true range may be narrower."


def write_bounds(page: Page, bounds: Bounds, witness: str | None = None) -> None:
    query = bounds.query
    probabilities = sheets_of(bounds, of_means=False)
    means = sheets_of(bounds, of_means=True)
    source = "" if bounds.n is None else f", from {counted(bounds.n, 'unit')}"
    if bounds.curve:
        _write_curve(page, bounds, means if means.outcomes else probabilities, source)
        return
    stars = len(_sharpness(bounds)) > 1
    for sheets in (means, probabilities):
        if not sheets.outcomes:
            continue
        digits = digits_of(sheets)
        is_first = sheets.of_means or not means.outcomes
        subject = mean_notation(query, query.at) if sheets.of_means else query
        page.heading(f"Bounds on {subject}{source if is_first else ''}")
        write_sheet(page, sheets.outcomes, digits.outcome, digits.outcome, stars=stars)
        if sheets.differences and (is_first or page.whole):
            differences = without_mirrors(page, sheets.differences)
            page.heading(f"Bounds on the effect on {outcome_of(bounds, differences)}, against {differences[0].against}")
            write_sheet(page, differences, digits.difference, digits.error, stars=stars)
    page.blank()
    page.say(_kind_in_words(bounds))
    if bounds.share is not None and bounds.kind != "identified":
        page.say(f"They allow {bounds.doubt} in at most {100 * bounds.share:g}% of the units.")
    if bounds.assumptions:
        page.say(f"They assume, for every unit, that {listing(bounds.assumptions, 20)}. {orders_in_words(bounds)}")
    _write_compliers(page, bounds, means if means.compliers else probabilities)
    if witness is not None:
        page.heading("Witnesses")
        files = listing(os.path.join(witness, f"{end}.yaml") for end in ("lower", "upper"))
        page.say(
            f"{files} agree on all that is observed. Take the 'latent' section out of either, and 'causalq eid' gives "
            "its end of the difference."
        )


def _write_curve(page: Page, bounds: Bounds, sheets: Sheets, source: str) -> None:
    line = sheets.differences[len(sheets.differences) - 1]
    number = digits_of(sheets).difference
    page.heading(f"Bounds on {line.label}, less that under {line.against}{source}")
    rows = [
        (f"{each.share:.0%}", "too few", "")
        if each.lower is None
        else (f"{each.share:.0%}", interval(each.lower, each.upper, number), interval(each.low, each.high, number))
        for each in bounds.curve
    ]
    header = [
        f"units that use {bounds.doubt}",
        "bounds",
        *([f"{100 * bounds.level:g}% confidence limits"] if bounds.level else []),
    ]
    page.table((row[: len(header)] for row in rows), header, right={0})
    page.blank()
    for what, share in [("bounds", bounds.zero_at), ("limits", bounds.limits_zero_at)][: len(header) - 1]:
        if share is None:
            page.say(f"The {what} do not hold 0, however many units use that arrow.")
        else:
            page.say(
                f"The {what} hold 0 {f'once {share:.2%} of the units may use' if share else 'even without'} that arrow."
            )
    if bounds.assumptions:
        page.say(f"They assume, for every unit, that {listing(bounds.assumptions, 20)}. {orders_in_words(bounds)}")


def orders_in_words(bounds: Bounds) -> str:
    return f"The categories rise in the order {listing((order_text(*each) for each in bounds.orders.items()), 40)}."


def _kind_in_words(bounds: Bounds) -> str:
    if bounds.kind == "identified":
        return "The effect is identifiable, so the two ends meet; 'causalq eid' gives more of it."
    verdict = "The effect is not identifiable."
    if bounds.identifiable:
        verdict = "The effect is identifiable, but some strata have no data."
    sharp = _sharpness(bounds)
    if sharp == {True}:
        return f"{verdict} {_SHARP}"
    if True in sharp:
        return f"{verdict} Bounds marked * are outer bounds: {_OUTER} The others are sharp."
    return f"{verdict} These are outer bounds: {_OUTER}"


def _sharpness(bounds: Bounds) -> set[bool]:
    return {row.sharp for row in all_rows(bounds) if row.lower is not None}


def _write_compliers(page: Page, bounds: Bounds, sheets: Sheets) -> None:
    every = without_mirrors(page, sheets.compliers)
    digits = digits_of(sheets)
    instruments = every.columns.get("instrument", [])
    for instrument in dict.fromkeys(instruments):
        sheet = replace(every, places=[place for place in every.places if instruments[place] == instrument])
        first = sheet[0]
        page.heading(f"{capitalised(LATE)} on {outcome_of(bounds, sheet)}, against {first.against}")
        write_sheet(page, sheet, digits.difference, digits.error)
        page.blank()
        share = "" if first.given or first.cells["share"] is None else f", {percent(first.cells['share'])} of all"
        page.say(
            f"The compliers are the units in which {instrument} decides {treatment_in(first)}{share}. No one can tell "
            "which units they are, and the effect in the others may differ."
        )


def treatment_in(line: Line) -> str:
    """Return the one treatment in which a line differs from its reference."""
    (treatment,) = (name for name, state in line.reference.items() if line.do[name] != state)
    return treatment
