"""Put the question and its answer into sentences."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice

from markupsafe import Markup

from causalq.model.notation import is_a_range, labels_text, parse_edge, state_text
from causalq.model.query import Query, policy_axis
from causalq.render.digits import Digits, Number, in_prose, to_its_error
from causalq.render.text.bounds import orders_in_words, treatment_in
from causalq.render.text.effect import local_estimand, parts_of, share_in_words
from causalq.render.text.estimands import RMST, capitalised, estimand_name
from causalq.render.text.page import interval
from causalq.results.bounds import Bounds
from causalq.results.instrumental import InstrumentalEffect, local_effects
from causalq.results.sensitivity import Robustness
from causalq.results.sheet import Figure, Line, Sheet, Tabled, main_sheets
from causalq.words import counted, listing, printable

_MOST_SENTENCES = 3  # with more to compare than this, the first stands for them all
_MOST_SEARCHED = 1000  # lines, for one that is defined


def question_in_words(query: Query) -> Markup:
    targets = names(query.target)
    held = {variable: query.at[variable] for variable in query.given if variable in query.at}
    free = [variable for variable in query.given if variable not in held]
    start = population(query, held)
    end = phrase(", for each value of {}", names(free)) if free else Markup()
    if query.through:
        pattern = "{}how much of the effect of {} on {} passes through {}{}?"
        return sentence(pattern, start, name(query.do[0]), targets, names(query.through), end)
    if query.policies:
        return sentence("{}what would {} be under each policy{}?", start, targets, end)
    if query.do:
        return sentence("{}what is the effect of {} on {}{}?", start, names(query.do), targets, end)
    return sentence("{}what is the distribution of {}{}?", start, targets, end)


def answer_in_words(result: Tabled) -> Iterator[Markup]:
    sheets = main_sheets(result)
    outcomes, differences, compliers = sheets
    if result.query.times:
        outcomes = outcomes.at_the_last_time()
        differences = differences.at_the_last_time() if differences else differences
    digits = in_prose(sheets._replace(outcomes=outcomes, differences=differences))
    level = result.level
    if outcomes.has_bounds:
        number = digits.difference if differences else digits.outcome
        yield from _some((differences or outcomes).side_by_side(), lambda line: _bound(line, number, level), "range")
        if len(compliers.second_outcomes()) == 1:
            yield _of_compliers(compliers.second_outcomes()[0], number, level)
    elif result.query.through:
        yield from _some(differences.second_outcomes(), lambda line: _mediated(line, digits.difference, level))
    elif differences:
        measure = differences.measures[0]
        yield from _some(differences.second_outcomes(), lambda line: _compared(result, line, measure, outcomes, digits))
    else:
        noun = "mean" if sheets.of_means else "row"
        yield from _some(outcomes.side_by_side(), lambda line: _outcome(line, digits.outcome, level), noun)
    if isinstance(result, Bounds) and result.assumptions:
        assumed = printable(listing(result.assumptions))
        orders = printable(orders_in_words(result))
        yield phrase("That assumes, of every unit, that {}. {}", assumed, orders)


def _some(sheet: Sheet, in_words: Callable[[Line], Markup], noun: str = "comparison") -> list[Markup]:
    """Give a sentence for each of a few lines, or for the first of many. Those that are undefined come last."""
    measure = "direct" if "direct" in sheet.measures else sheet.measures[0]
    lines = sorted(islice(sheet, _MOST_SEARCHED), key=lambda line: line.figure(measure).value is None)
    if len(sheet) <= _MOST_SENTENCES:
        return list(map(in_words, lines))
    return [in_words(lines[0]), phrase("That is one of {}.", counted(len(sheet), noun))]


def _figure(figure: Figure, number: Number, level: float | None) -> Markup:
    if level is None or figure.low is None:
        return phrase("<b>{}</b>", number(figure.value))
    limits = interval(figure.low, figure.high, number)
    return phrase("<b>{}</b> ({:g}% confidence interval {})", number(figure.value), 100 * level, limits)


def _who_and_what(line: Line, of_rmst: bool = False) -> tuple[Markup, Markup]:
    time = state_text(line.cells["time"]) if "time" in line.cells else None
    if of_rmst and not line.target:
        return population(line.query, line.given), phrase("the {} up to time {}", RMST, time)
    when = Markup() if time is None else phrase(" at time {}", time)
    return population(line.query, line.given), outcome(line.query, line.target) + when


def _regimes(line: Line) -> tuple[Markup, Markup]:
    """Word a line's regime and its reference. The treatments that differ come first, since a long list is cut."""
    do = {variable: line.do[variable] for variable, state in line.reference.items() if line.do[variable] != state}
    do |= line.do
    return regime(do, line.policy), regime({**do, **line.reference}, line.cells.get("reference_policy"))


def _outcome(line: Line, number: Number, level: float | None) -> Markup:
    return sentence("{}{} is {}{}.", *_who_and_what(line), _figure(line.figure(), number, level), _regimes(line)[0])


def _compared(result: Tabled, line: Line, measure: str, outcomes: Sheet, digits: Digits) -> Markup:
    def value_at(states: Mapping[str, str]) -> float | None:
        return next((each.figure().value for each in outcomes if each.states == states), None)

    who, what = _who_and_what(line, getattr(result, "means_are_rmst", False))
    own, other = _regimes(line)
    difference = line.figure(measure)
    reference = line.reference if line.policy is None else {policy_axis(line.query): line.cells["reference_policy"]}
    value = value_at(line.states)
    base = value_at({**line.states, **reference})
    if value is None or difference.value is None:
        pattern = "{}the difference between {}{} and that{} is undefined; the notes say why."
        return sentence(pattern, who, what, own, other)
    if base is None:  # the reference is not in the table
        base = max(value - difference.value, 0.0) if line.target else value - difference.value
    figure = _figure(difference, digits.difference, outcomes.level)
    why = sentence("{}{} is {}{}, against {}{}.", who, what, digits.outcome(value), own, digits.outcome(base), other)
    if difference.low is not None and difference.high is not None and difference.low <= 0 <= difference.high:
        why += " The confidence interval includes zero."
    return sentence("{}: {}. {}", estimand_name(result), figure, why)


def _mediated(line: Line, signed: Number, level: float | None) -> Markup:
    query = line.query
    who, what = _who_and_what(line)
    treatment = query.do[0]
    change = phrase("setting {} to {}", name(treatment), name(line.do[treatment]))
    change += phrase(" in place of {}", name(line.reference[treatment]))
    if held := {variable: line.do[variable] for variable in query.do[1:]}:
        change += phrase(", with {},", settings(held, "held at"))
    total, direct, indirect = (_figure(figure, signed, level) for _, figure in parts_of(line))
    if line.figure("direct").value is None or line.figure("indirect").value is None:
        pattern = "{}the parts of the effect of {} on {} are undefined; the notes say why. The total is {}."
        return sentence(pattern, who, change, what, total)
    pattern = "{}{} changes {} by {}. Of that, {} passes through {}, and {} does not. {}"
    return sentence(pattern, who, change, what, total, indirect, names(query.through), direct, share_in_words(line))


def _bound(line: Line, number: Number, level: float | None) -> Markup:
    who, what = _who_and_what(line)
    own, other = _regimes(line)
    lower, upper, _, low, high, _ = line.figure()
    what += phrase("{}, less that{},", own, other) if line.reference else own
    if lower is None:
        return sentence("{}{} is undefined; the notes say why.", who, what)
    limits = (
        "" if level is None or low is None else f" ({100 * level:g}% confidence limits {interval(low, high, number)})"
    )
    return sentence("{}{} lies between <b>{}</b> and <b>{}</b>{}.", who, what, number(lower), number(upper), limits)


def _of_compliers(line: Line, signed: Number, level: float | None) -> Markup:
    pattern = "Among the compliers, in whom {} decides {}, the effect (LATE) is {}."
    figure = _figure(line.figure(), signed, level)
    return sentence(pattern, name(line.cells["instrument"]), name(treatment_in(line)), figure)


def instrument_in_words(result: InstrumentalEffect) -> Markup:
    """Give the first outcome's effect in the first few subgroups, by the last time."""
    query = result.query
    defined = [each for each in local_effects(result) if each.value is not None]
    last = {each.given: each for each in defined if each.target == defined[0].target}
    variables = (*query.do, *query.target, *query.given, *result.instruments)
    figures = []
    for effect in list(last.values())[:_MOST_SENTENCES]:
        figure = Figure(effect.value, effect.value, effect.se, effect.low, effect.high)
        where = with_names(f" where {labels_text(effect.given)}", variables) if effect.given else ""
        when = "" if effect.time is None else f" by time {state_text(effect.time)}"
        unbounded = ", and its confidence interval is unbounded" if effect.low is None else ""
        figures.append(
            phrase("{}{}{}{}", _figure(figure, to_its_error(effect.se), result.level), when, where, unbounded)
        )
    if len(last) > len(figures):
        figures.append(phrase("see below for {}", counted(len(last) - len(figures), "more subgroup")))
    change = result.change
    if query.times:  # it may name several outcomes and times
        outcome = f"P({labels_text(defined[0].target)})" if defined[0].target else f"the {RMST}"
        change = outcome + change[change.rindex(", for ") :]
    pattern = capitalised(local_estimand(result)) + ": with {} as {}, the change in {}, is {}. That is about {}."
    noun = "an instrument" if len(result.instruments) == 1 else "instruments"
    about = with_names(result.about, variables)
    return phrase(
        pattern, names(result.instruments), noun, with_names(change, variables), Markup("; ").join(figures), about
    )


def doubt_in_words(row: Robustness) -> Markup:
    pattern = "To explain {} away, a hidden confounder of {} would have to explain <b>{}</b> of the residual variance"
    what = "that" if row.part is None else f"the {row.part} effect"
    share = f"{row.value:.1%}" if row.value < 0.1 else f"{row.value:.0%}"
    return phrase(pattern + " of both.", what, names(parse_edge(row.edge)[0]), share)


# Build the parts of a sentence about a query, with the user's names set off from the words around them.

_MOST_LISTED = 6  # in one sentence; the tables and the graph have the rest


def phrase(pattern: str, *parts: object) -> Markup:
    """Fill in a pattern of trusted HTML. The parts are escaped, unless they are phrases themselves."""
    return Markup(pattern).format(*parts)


def name(text: str) -> Markup:
    return phrase("<var>{}</var>", printable(text))


def with_names(text: str, variables: Iterable[str]) -> Markup:
    """Mark the variables' names in a plain sentence."""
    known = "|".join(map(re.escape, sorted(variables, key=len, reverse=True)))
    pieces = re.split(rf"(?<![^\s(])({known})(?![^\s,.=)])", text)
    return Markup().join(name(each) if place % 2 else printable(each) for place, each in enumerate(pieces))


def joined(parts: Iterable[Markup]) -> Markup:
    *earlier, last = parts
    if len(earlier) >= _MOST_LISTED:
        earlier, last = earlier[: _MOST_LISTED - 1], phrase("{:,} more", len(earlier) - _MOST_LISTED + 2)
    return phrase("{} and {}", Markup(", ").join(earlier), last) if earlier else last


def names(texts: Iterable[str]) -> Markup:
    return joined(map(name, texts))


def settings(states: Mapping[str, str], verb: str) -> Markup:
    return joined(_setting(variable, verb, state) for variable, state in states.items())


def _setting(variable: str, verb: str, state: str) -> Markup:
    if verb == "=" and is_a_range(state):
        return phrase("{} {}", name(variable), name(state))
    return phrase("{} {} {}", name(variable), verb, name(state))


def outcome(query: Query, target: Mapping[str, str]) -> Markup:
    """Word the probability of the outcome's states; or its mean, if no states are given."""
    if target:
        return phrase("the probability of {}", settings(target, "="))
    return phrase("the mean of {}", names(query.target))


def regime(do: Mapping[str, str], policy: str | None) -> Markup:
    """Word a regime as a phrase that starts with a space, or is empty."""
    if policy is not None:
        return phrase(" under the policy {}", name(policy))
    return phrase(" with {}", settings(do, "set to")) if do else Markup()


def population(query: Query, given: Mapping[str, str]) -> Markup:
    """Word which units are meant, as a phrase that ends with a comma and a space, or is empty."""
    parts = []
    if query.among:
        parts.append(phrase("among the units in which {} anyway, ", settings(query.among, "would have been")))
    if given:
        parts.append(phrase("where {}, ", settings(given, "is")))
    return Markup().join(parts)


def sentence(pattern: str, *parts: object) -> Markup:
    text = phrase(pattern, *parts)
    return Markup(text[:1].upper()) + text[1:]


def with_labels(text: Markup, labels: Mapping[str, str]) -> Markup:
    """Put each variable's label in place of its name."""
    labelled = {
        name(each): phrase('<var title="{}">{}</var>', printable(each), printable(label))
        for each, label in labels.items()
    }
    return Markup(re.sub("<var>[^<]*</var>", lambda match: labelled.get(Markup(match[0]), match[0]), text))
