"""Write an effect on a page: a plain one, its natural parts, one by an instrument, or one for many cases."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

from causalq.estimators.methods import METHODS
from causalq.model.notation import labels_text
from causalq.model.query import Query, is_plain, mean_notation, notation
from causalq.render.digits import Digits, Number, digits_of, formatter, probability
from causalq.render.text.page import (
    ROWS,
    Page,
    estimated_from,
    events_in_words,
    interval,
    interval_title,
    p_value,
    without_mirrors,
    write_estimates,
    write_sheet,
)
from causalq.results.cases import Cases
from causalq.results.deferred import is_pending
from causalq.results.effect import Effect, regime_text, weighted
from causalq.results.instrumental import InstrumentalEffect
from causalq.results.mediation import Mediation
from causalq.results.sheet import Figure, Line, Sheet, Sheets, main_sheets, scales_of, sheets_of
from causalq.words import amount, counted, listing
lazy from causalq.formats.native.yaml_file import scalar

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
    query = effect.query
    probabilities = sheets_of(effect, of_means=False)
    means = sheets_of(effect, of_means=True)
    if means.outcomes:
        digits = digits_of(means)
        page.heading(mean_notation(query, query.at) + estimated_from(effect))
        write_sheet(page, means.outcomes, digits.outcome, digits.outcome, "mean")
        if means.differences:
            page.heading(f"Difference from {means.differences[0].against}")
            write_sheet(page, means.differences, digits.difference, digits.error, "difference")
    if probabilities.outcomes or not means.outcomes:
        page.heading(str(query) if means.outcomes else f"{query}{estimated_from(effect)}")
    if probabilities.outcomes:
        rows = without_mirrors(page, probabilities.outcomes) if query.times else probabilities.outcomes
        write_sheet(page, rows, probability, probability)
    if probabilities.differences and (page.whole or not means.outcomes or effect.follow_up):
        _write_contrasts(page, without_mirrors(page, probabilities.differences), digits_of(probabilities).difference)
    for sheet in filter(None, scales_of(effect)) if page.whole else ():
        if sheet.name == "mean_ratios":
            page.heading(f"Ratio of the mean to that under {sheet[0].against}")
            write_sheet(page, sheet, _RATIO, _RATIO)
        else:
            _write_modification(page, sheet, digits_of(probabilities if sheet[0].target else means))


def _write_modification(page: Page, sheet: Sheet, digits: Digits) -> None:
    first = sheet[0]
    noun = "Risk difference" if first.target else "Difference"
    subgroup = labels_text(first.cells["reference_given"])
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
    method = METHODS[result.method]
    learner = f" (learner: {result.learner})" if result.learner else ""
    states = f" ({result.hidden_states} states each)" if result.hidden_states else ""
    page.say(f"Method: {method.title}{learner}{states}, which assumes {method.assumes}.")
    if result.follow_up:
        page.say(result.follow_up)
    write_regressions(page, result.regressions)


def write_regressions(page: Page, regressions: Sequence[str]) -> None:
    """List regressions as a model file does. YAML joins the lines of one that is wrapped."""
    if regressions:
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
    shown = page.first(sheet, ROWS // 2)
    rows = []
    if len(sheet.query.times) > _FEW_TIMES and not page.whole:  # a curve's end matters most
        shown = list(sheet.at_the_last_time())[: ROWS // 2]
    measures = [("difference", "risk difference", signed), ("ratio", "risk ratio", _RATIO)]
    if page.whole:
        measures.append(("odds_ratio", "odds ratio", _RATIO))
    for line in shown:
        for measure, title, number in measures:
            label = line.label if measure == "difference" else ""
            figure = line.figure(measure)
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


_EFFECTS = 6  # each takes some lines


def across_worlds(query: Query) -> str:
    treatment = query.do[0]
    mediators = listing(query.through)
    return (
        f"Beyond the graph, this assumes independence across worlds: that only the hidden causes that are drawn tie "
        f"what {mediators} would be at one state of {treatment} to what {listing(query.target)} would be at another. "
        "No experiment can check that."
    )


def outcome_label(line: Line) -> str:
    """Name what an effect is on, such as `P(y=1 | c=0)`."""
    plain = Query(line.query.target, (), line.query.given, {}, times=line.query.times)
    return (notation if line.target else mean_notation)(plain, line.states)


def parts_of(line: Line) -> list[tuple[str, Figure]]:
    titles = {"total": "total", "direct": "natural direct", "indirect": "natural indirect"}
    return [(title, line.figure(part)) for part, title in titles.items()]


def write_mediation(page: Page, mediation: Mediation) -> None:
    write_mediation_tables(page, mediation)
    page.blank()
    page.say(across_worlds(mediation.query))
    write_method(page, mediation)


def write_mediation_tables(page: Page, mediation: Mediation) -> None:
    query = mediation.query
    source = estimated_from(mediation)
    page.heading(f"The effect of {query.do[0]} on {listing(query.target)} through {listing(query.through)}{source}")
    if mediation.means:
        _write_part(page, sheets_of(mediation, of_means=True))
    if mediation.table and (page.whole or not mediation.means):
        _write_part(page, sheets_of(mediation, of_means=False))


def _write_part(page: Page, sheets: Sheets) -> None:
    effects = without_mirrors(page, sheets.differences)
    digits = digits_of(sheets)
    shown = page.first(effects, _EFFECTS)
    for line in shown:
        page.heading(f"Change in {outcome_label(line)}: do({labels_text(line.do)}) against {line.against}")
        write_estimates(page, effects.level, parts_of(line), digits.difference, digits.error)
        page.say(share_in_words(line), indent="  ")
    page.more(len(effects), len(shown), "comparison")
    page.heading("Each outcome")
    write_sheet(page, without_mirrors(page, sheets.outcomes), digits.outcome, digits.outcome)


def share_in_words(line: Line) -> str:
    share = line.figure("share")
    direct = line.figure("direct").value
    indirect = line.figure("indirect").value
    if share.value is not None:
        limits = "" if share.low is None else f" ({interval(share.low, share.high, '{:z.1%}'.format)})"
        return f"The share mediated is {share.value:.1%}{limits}."
    if direct is None or indirect is None:
        return "No share mediated is given, since a part is undefined."
    why = "the two parts pull against each other" if direct * indirect < 0 else "the total effect may be zero"
    unsure = [part for part in ("direct", "indirect") if _holds_zero(line.figure(part))]
    if direct * indirect < 0 and len(unsure) == 1 and not _holds_zero(line.figure("total")):
        extreme = "100%" if unsure == ["direct"] else "0%"
        return f"The {unsure[0]} part may be zero, so the share mediated may be {extreme}."
    return f"No share mediated is given, since {why}."


def _holds_zero(figure: Figure) -> bool:
    return figure.low is not None and figure.high is not None and figure.low <= 0 <= figure.high


_VAST_F = 1e6


def write_instrumental(page: Page, result: InstrumentalEffect) -> None:
    (x,) = result.query.do
    (y,) = result.query.target
    (effect,) = result.effects
    instruments = listing(result.instruments)
    units = counted(result.n, "unit")
    page.heading(f"The effect of {x} on {y}, by {instruments}, estimated from {units}")
    size = max(abs(effect.value or 0), effect.se or 0)
    form = ".3e" if not 0.001 <= size < 1e12 else ",.4f" if size < 1000 else ",.2f"
    signed = formatter(f"+{form}")
    limits = "unbounded" if effect.low is None else interval(effect.low, effect.high, signed)
    rows = [("effect", signed(effect.value), formatter(form)(effect.se), limits)]
    if (share := result.compliers) is not None:
        limits = interval(share.low, share.high, probability)
        rows.append(("share of compliers", probability(share.value), probability(share.se), limits))
    page.table(rows, ("", "estimate", "std. error", interval_title(result.level)), right={1, 2})
    page.blank()
    page.say(f"That is the change in {result.change}. It is about {result.about}.")
    page.heading("The instruments" if len(result.instruments) > 1 else "The instrument")
    strength = f"over {_VAST_F:,.0f}" if result.strength > _VAST_F else f"{result.strength:,.1f}"
    facts = [("adjusted for", page.names(result.given) or "nothing"), ("first stage's F", strength)]
    page.table(facts if result.agreement is None else [*facts, ("p-value of agreement", p_value(result.agreement))])
    write_overlap(page, result)
    page.blank()
    title = "two-stage least squares" if result.method == "regression" else "doubly robust"
    learner = f" (learner: {result.learner})" if result.learner else ""
    page.say(f"Method: {title}{learner}, with Anderson and Rubin's interval. It assumes {result.assumes}.")
    write_regressions(page, result.regressions)


def write_cases(page: Page, pieces: Cases | Iterable[Cases]) -> None:
    """Write the first cases. Every piece is run, so that the count and the notes are of them all."""
    rows: list[list[str]] = []
    cases = total = 0
    for piece in [pieces] if isinstance(pieces, Cases) else pieces:
        sheets = main_sheets(piece)
        cases = cases + len(piece.case)
        total = total + len(sheets.outcomes)
        if page.whole or len(rows) < ROWS:
            number = digits_of(sheets).outcome
            rows += [_row(line, piece, number) for line in page.first(sheets.outcomes, ROWS - len(rows))]
    short = replace(piece.query, given=("case",))
    title = (mean_notation if sheets.of_means else notation)(short, short.at)
    page.heading(f"{title}, for {counted(cases, 'case')}{estimated_from(piece)}")
    header = ["case", "", "mean" if sheets.of_means else "p"]
    page.table(rows, header if piece.n is None else [*header, interval_title(piece.level)], right={0, 2})
    page.more(total, len(rows), "row")


def _row(line: Line, piece: Cases, number: Number) -> list[str]:
    figure = line.figure()
    states = line.states
    row = [str(line.cells["case"]), labels_text({name: states[name] for name in piece.axes}), number(figure.value)]
    return row if piece.n is None else [*row, interval(figure.low, figure.high, number)]
