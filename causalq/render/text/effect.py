"""Write an effect on a page: a plain one, its natural parts, one by an instrument, or one for many cases."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

from causalq.estimators.methods import METHODS
from causalq.model.labels import Cell
from causalq.model.notation import labels_text, state_text
from causalq.model.query import Query, is_plain, mean_notation, notation, time_axis
from causalq.render.digits import Digits, Number, digits_of, formatter, probability
from causalq.render.text.estimands import (
    LATE,
    RMST,
    capitalised,
    comparison_label,
    difference_name,
    estimand_name,
    estimator_name,
    has_one_outcome,
    imputation_in_words,
    outcome_of,
    population_in_words,
)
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
from causalq.results.effect import Effect, Estimate, Modification, TargetPopulation, regime_text, weighted
from causalq.results.instrumental import InstrumentalEffect, LocalEffect, local_effects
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
        what = f"{capitalised(RMST)}: " if effect.means_are_rmst else ""
        page.heading(what + mean_notation(query, query.at) + estimated_from(effect))
        write_sheet(page, means.outcomes, digits.outcome, digits.outcome, "mean")
        if means.differences:
            _write_differences(page, effect, means.differences, digits)
    if probabilities.outcomes or not means.outcomes:
        page.heading(str(query) if means.outcomes else f"{query}{estimated_from(effect)}")
    if probabilities.outcomes:
        is_brief = query.times or effect.graph is not None
        rows = without_mirrors(page, probabilities.outcomes) if is_brief else probabilities.outcomes
        write_sheet(page, rows, probability, probability)
    has_contrasts = page.whole or page.odds_ratios or not means.outcomes or effect.follow_up
    if probabilities.differences and has_contrasts:
        _write_differences(page, effect, without_mirrors(page, probabilities.differences), digits_of(probabilities))
    for sheet in filter(None, scales_of(effect)) if page.whole or effect.modification else ():
        if sheet.name == "mean_ratios" and page.whole:
            page.heading(f"Ratio of the mean to that under {sheet[0].against}")
            ratios = [(comparison_label(line, False), line.figure()) for line in sheet]
            write_estimates(page, sheet.level, ratios, _RATIO, _RATIO)
        elif sheet.name == "modification" and (has_contrasts or not sheet[0].target):
            digits = digits_of(probabilities if sheet[0].target else means)
            _write_modification(page, effect, without_mirrors(page, sheet), digits)


def _write_differences(page: Page, effect: Effect, sheet: Sheet, digits: Digits) -> None:
    """Write each comparison with the reference: a difference of means, or a risk difference with its ratios."""
    page.heading(f"{capitalised(estimand_name(effect))} on {outcome_of(effect, sheet)}, against {sheet[0].against}")
    of_risks = bool(sheet[0].target)
    most = ROWS // 2 if of_risks else ROWS
    is_long_curve = of_risks and len(sheet.query.times) > _FEW_TIMES and not page.whole  # its end matters most
    shown = page.first(sheet.at_the_last_time() if is_long_curve else sheet, most)
    measures = [(sheet.measures[0], difference_name(effect, sheet), digits.difference)]
    measures += [("ratio", "risk ratio", _RATIO)] * of_risks
    measures += [("odds_ratio", "odds ratio", _RATIO)] * (of_risks and (page.whole or page.odds_ratios))
    with_outcome = not has_one_outcome(sheet)
    rows = []
    for line in shown:
        for place, (measure, title, number) in enumerate(measures):
            figure = line.figure(measure)
            row = ["" if place else comparison_label(line, with_outcome), title, number(figure.value)]
            if not of_risks:  # the interval of a risk difference is not its estimate plus or minus errors
                row.append("" if figure.se is None else digits.error(figure.se))
            rows.append([*row, interval(figure.low, figure.high, number)])
    header = ["", "", "estimate", *["std. error"] * (not of_risks), interval_title(sheet.level)]
    page.table(rows, header if sheet.level else (), right={2} if of_risks else {2, 3})
    page.more(len(sheet), len(shown), "comparison")


def _write_modification(page: Page, effect: Effect, sheet: Sheet, digits: Digits) -> None:
    subgroup = labels_text(sheet[0].cells["reference_given"])
    page.heading(f"Effect modification: the {difference_name(effect, sheet)}, less that where {subgroup}")
    is_long_curve = len(sheet.query.times) > _FEW_TIMES and not page.whole
    shown = page.first(sheet.at_the_last_time() if is_long_curve else sheet, ROWS // 4)
    with_outcome = not has_one_outcome(sheet)
    rows = [(comparison_label(line, with_outcome), line.figure()) for line in shown]
    write_estimates(page, sheet.level, rows, digits.difference, digits.error)
    page.more(len(sheet), len(shown), "row")
    if sheet.level and any(line.figure().value is not None and line.figure().low is None for line in shown):
        page.say("A figure with no standard error is set by the graph or a formula, not by the data.", "dim", "  ")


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
    write_population(page, result.population)
    write_overlap(page, result)
    page.blank()
    if result.events:
        page.say(f"The data have {events_in_words(result.events)}.")
    learner = f"; learner: {result.learner}" if result.learner else ""
    states = f"; {result.hidden_states} states each" if result.hidden_states else ""
    name = estimator_name(result.method, result.learner)
    page.say(f"Method: {name}{learner}{states}. It assumes {METHODS[result.method].assumes}.")
    if result.follow_up:
        page.say(result.follow_up)
    if result.imputation is not None:
        page.say(imputation_in_words(result.imputation))
    write_regressions(page, result.regressions)


def write_population(page: Page, population: TargetPopulation | None) -> None:
    if population is None:
        return
    page.heading("Target population")
    page.say(population_in_words(population), indent="  ")
    if population.covariates:
        shown = page.first(sorted(population.covariates, key=lambda row: -abs(row.difference)), 2 * _COVARIATES)
        rows = []
        for row in shown:
            number = (
                formatter(",.0f" if abs(row.everyone) >= 1000 else "#.3g") if row.state is None else "{:.1%}".format
            )
            name = row.variable if row.state is None else f"{row.variable}={row.state}"
            rows.append((name, number(row.everyone), number(row.population), f"{row.difference:+z.2f}"))
        page.table(rows, ("mean", "all units", "this population", "difference, in SDs"), right={1, 2, 3})
        page.more(len(population.covariates), len(shown), "covariate")


def write_regressions(page: Page, regressions: Sequence[str]) -> None:
    """List regressions as a model file does. YAML joins the lines of one that is wrapped."""
    if regressions:
        page.say("regressions:")
        for line in regressions:
            page.say(scalar(line), indent="  ", bullet="- ")


def write_overlap(page: Page, result: Effect | Mediation | InstrumentalEffect) -> None:
    if not result.overlap:
        return
    page.heading("Overlap (positivity)")
    shown = page.first(result.overlap, ROWS // 4)
    rows: list[tuple[str, ...]]
    if all(row.weighted_units is None for row in shown):
        rows = [(regime_text(row), amount(row.units), amount(round(row.effective_units))) for row in shown]
        page.table(rows, ("", "units", "effective sample size"), right={1, 2})
    else:
        rows = [
            (regime_text(row), *map(amount, (row.units, weighted(row), round(row.effective_units)))) for row in shown
        ]
        page.table(rows, ("", "follow it throughout", "in the thinnest step", "effective"), right={1, 2, 3})
    page.more(len(result.overlap), len(shown), "regime")
    if result.balance:
        largest = ", the largest of any comparison" if len(result.overlap) > 2 else ""
        page.heading(f"Balance, as standardised mean differences{largest}")
        worst = page.first(sorted(result.balance, key=lambda row: -abs(row.after)), _COVARIATES)
        names = (row.variable if row.state is None else f"{row.variable}={row.state}" for row in worst)
        rows = [(name, f"{row.before:+.2f}", f"{row.after:+.2f}") for name, row in zip(names, worst, strict=True)]
        page.table(rows, ("", "before", "after"), right={1, 2})
        page.more(len(result.balance), len(worst), "covariate")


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
        "Beyond the graph, this assumes cross-world independence: that only the hidden causes that are drawn link "
        f"what {mediators} would be at one value of {treatment} to what {listing(query.target)} would be at another. "
        "No experiment can check that."
    )


def outcome_label(line: Line) -> str:
    """Name what an effect is on, such as `P(y=1 | c=0)`."""
    plain = Query(line.query.target, (), line.query.given, {}, times=line.query.times)
    return (notation if line.target else mean_notation)(plain, line.states)


def parts_of(line: Line) -> list[tuple[str, Figure]]:
    titles = {"total": "total effect", "direct": "natural direct effect", "indirect": "natural indirect effect"}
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
        return f"The proportion mediated is {share.value:.1%}{limits}."
    if direct is None or indirect is None:
        return "No proportion mediated is given, since a part is undefined."
    why = "the two parts pull against each other" if direct * indirect < 0 else "the total effect may be zero"
    unsure = [part for part in ("direct", "indirect") if _holds_zero(line.figure(part))]
    if direct * indirect < 0 and len(unsure) == 1 and not _holds_zero(line.figure("total")):
        extreme = "100%" if unsure == ["direct"] else "0%"
        return f"The {unsure[0]} part may be zero, so the proportion mediated may be {extreme}."
    return f"No proportion mediated is given, since {why}."


def _holds_zero(figure: Figure) -> bool:
    return figure.low is not None and figure.high is not None and figure.low <= 0 <= figure.high


_VAST_F = 1e6


def write_instrumental(page: Page, result: InstrumentalEffect) -> None:
    query = result.query
    (x,) = query.do
    (y,) = query.target
    effects = local_effects(result)
    page.heading(
        f"{capitalised(local_estimand(result))} of {x} on {y}, by {listing(result.instruments)}, "
        f"estimated from {counted(result.n, 'unit')}"
    )
    for target in dict.fromkeys(each.target for each in effects):
        own = [each for each in effects if each.target == target]
        size = max(max(abs(each.value or 0), each.se or 0) for each in own)
        form = ".3e" if not 0.001 <= size < 1e12 else ",.4f" if size < 1000 else ",.2f"
        if query.times:
            page.heading(local_title(result, target))
        share = None if query.given or query.times else result.compliers
        _write_local(page, result, own, form, [] if share is None else [("share of compliers", *_of_a_share(share))])
        if differences := [each for each in result.modification if each.target == target]:
            page.heading(
                f"Effect modification: the effect, less that where {labels_text(differences[0].reference_given)}"
            )
            last = [each for each in differences if each.time == differences[-1].time]
            shown = differences if page.whole or len(query.times) <= _FEW_TIMES else last
            _write_local(page, result, shown, form, total=len(differences))
    page.blank()
    page.say(f"That is the change in {result.change}. It is about {result.about}.")
    _write_first_stages(page, result, effects)
    write_overlap(page, result)
    page.blank()
    if result.events:
        page.say(f"The data have {events_in_words(result.events)}.")
    title = (
        "two-stage least squares" if result.method == "regression" else estimator_name(result.method, result.learner)
    )
    learner = f"; learner: {result.learner}" if result.learner else ""
    page.say(f"Method: {title}, with an Anderson-Rubin confidence interval{learner}. It assumes {result.assumes}.")
    if result.follow_up:
        page.say(result.follow_up)
    if result.imputation is not None:
        page.say(imputation_in_words(result.imputation))
    write_regressions(page, result.regressions)


def local_estimand(result: InstrumentalEffect) -> str:
    """Only a binary instrument and treatment have compliers. With others, the number is a weighted mean of effects."""
    has_compliers = any(each.compliers is not None for each in local_effects(result))
    return LATE if has_compliers else "instrumental-variable estimate of the effect"


def local_title(result: InstrumentalEffect, target: Cell) -> str:
    """Name what an instrument's effects on one outcome are changes in."""
    if target:
        return f"Change in P({labels_text(target)})"
    return f"Change in the {RMST}" if result.query.times else f"Change in the mean of {result.query.target[0]}"


def local_label(query: Query, effect: LocalEffect | Modification) -> str:
    return labels_text({**effect.given, **({} if effect.time is None else {time_axis(query): state_text(effect.time)})})


def _write_local(
    page: Page,
    result: InstrumentalEffect,
    effects: Sequence[LocalEffect | Modification],
    form: str,
    further: Sequence[Sequence[str]] = (),
    total: int = 0,
) -> None:
    signed = formatter(f"+{form}")
    rows = []
    for each in page.first(effects, ROWS):
        limits = "unbounded" if each.low is None else interval(each.low, each.high, signed)
        errors = ("", "") if each.value is None else (formatter(form)(each.se), limits)
        rows.append((local_label(result.query, each) or "effect", signed(each.value), *errors))
    page.table([*rows, *further], ("", "estimate", "std. error", interval_title(result.level)), right={1, 2})
    page.more(total or len(effects), len(rows), "row")


def _of_a_share(share: Estimate) -> tuple[str, str, str]:
    return probability(share.value), probability(share.se), interval(share.low, share.high, probability)


def _write_first_stages(page: Page, result: InstrumentalEffect, effects: Sequence[LocalEffect]) -> None:
    def strength(value: float | None) -> str:
        return "" if value is None else f"over {_VAST_F:,.0f}" if value > _VAST_F else f"{value:,.1f}"

    page.heading("The instruments" if len(result.instruments) > 1 else "The instrument")
    facts = [("adjusted for", page.names(result.given) or "nothing")]
    subgroups = list({each.given: each for each in effects if each.target == effects[0].target}.values())  # last time
    if not result.query.given:
        facts.append(("first stage's F", strength(result.strength)))
        if result.compliers is not None and result.query.times:
            facts.append(("share of compliers", "{0} ({2})".format(*_of_a_share(result.compliers))))
        if subgroups[0].agreement is not None:
            facts.append(("p-value of agreement", p_value(subgroups[0].agreement)))
        page.table(facts)
        return
    page.table(facts)
    shown = page.first(subgroups, ROWS)
    columns = {"": [labels_text(each.given) for each in shown], "units": [amount(each.n or 0) for each in shown]}
    columns["first stage's F"] = [strength(each.strength) for each in shown]
    if any(each.compliers for each in shown):
        columns["share of compliers"] = [probability(each.compliers.value) if each.compliers else "" for each in shown]
    if any(each.agreement is not None for each in shown):
        columns["p-value of agreement"] = [p_value(each.agreement) for each in shown]
    page.blank()
    page.table(zip(*columns.values(), strict=True), list(columns), right={1, 2, 3})
    page.more(len(subgroups), len(shown), "subgroup")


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
