"""The question and its answer, in sentences."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

from markupsafe import Markup

from causalq.model.query import Query, policy_axis
from causalq.render.highlights import parts_of_mediation, probabilities_of, ranges_of
from causalq.render.text.effect import risks_compared
from causalq.render.text.figures import form_of_means, form_of_risks, formatter, interval, second_outcomes
from causalq.render.text.mediation import share_in_words
from causalq.render.text.page import probability
from causalq.render.web.phrases import name, names, outcome, phrase, population, regime, sentence, settings
from causalq.results.bounds import Bound, Bounds, ComplierEffect
from causalq.results.effect import Contrast, Effect, Estimate, Mean, MeanDifference, states_of
from causalq.results.mediation import Mediation, NaturalEffect
from causalq.words import counted, listing, printable

Row = TypeVar("Row")
Number = Callable[[float | None], str]

_MOST_SENTENCES = 3  # with more to compare than this, the first stands for them all


def question_in_words(query: Query) -> Markup:
    targets = names(query.target)
    held = {variable: query.at[variable] for variable in query.given if variable in query.at}
    free = [variable for variable in query.given if variable not in held]
    start = population(query, held)
    end = phrase(", for each state of {}", names(free)) if free else Markup()
    if query.through:
        pattern = "{}how much of the effect of {} on {} passes through {}{}?"
        return sentence(pattern, start, name(query.do[0]), targets, names(query.through), end)
    if query.policies:
        return sentence("{}what would {} be under each policy{}?", start, targets, end)
    if query.do:
        return sentence("{}what is the effect of {} on {}{}?", start, names(query.do), targets, end)
    return sentence("{}what is the distribution of {}{}?", start, targets, end)


def answer_in_words(result: Effect | Bounds | Mediation) -> list[Markup]:
    if isinstance(result, Bounds):
        return list(_of_bounds(result))
    if isinstance(result, Mediation):
        _, effects, form = parts_of_mediation(result)
        return _some(effects, lambda each: _of_mediation(result, each, formatter(f"+{form}")), "comparison")
    if result.mean_differences:
        return _some(result.mean_differences, lambda each: _compared_means(result, each), "comparison")
    if result.means:
        return _some(result.means, lambda each: _one_mean(result, each), "mean")
    if result.contrasts:
        return _some(second_outcomes(result.contrasts), lambda each: _compared_risks(result, each), "comparison")
    return _of_probabilities(result)


def _some(every: Sequence[Row], in_words: Callable[[Row], Markup], noun: str, total: int | None = None) -> list[Markup]:
    total = len(every) if total is None else total
    if total <= _MOST_SENTENCES:
        return list(map(in_words, every))
    return [in_words(every[0]), phrase("That is the first of {}.", counted(total, noun))]


def _figure(found: Estimate, number: Number, level: float | None) -> Markup:
    if level is None or found.low is None:
        return phrase("<b>{}</b>", number(found.value))
    limits = interval(found.low, found.high, number)
    return phrase("<b>{}</b> ({:g}% interval {})", number(found.value), 100 * level, limits)


def _doubt(found: Estimate) -> str:
    if found.low is not None and found.high is not None and found.low <= 0 <= found.high:
        return " The interval includes zero."
    return ""


def _one_figure(query: Query, states: Mapping[str, str], figure: Markup, of_mean: bool) -> Markup:
    def those(variables: Sequence[str]) -> dict[str, str]:
        return {variable: states[variable] for variable in variables}

    what = outcome(query, {} if of_mean else those(query.target))
    how = regime(those(query.do), states[policy_axis(query)] if query.policies else None)
    return sentence("{}{} is {}{}.", population(query, those(query.given)), what, figure, how)


def _one_mean(effect: Effect, mean: Mean) -> Markup:
    figure = _figure(mean, formatter(form_of_means(each.value for each in effect.means)), effect.level)
    return _one_figure(effect.query, states_of(effect.query, mean), figure, of_mean=True)


def _of_probabilities(effect: Effect) -> list[Markup]:
    def in_words(row: tuple[dict[str, str], Estimate]) -> Markup:
        states, found = row
        return _one_figure(effect.query, states, _figure(found, probability, effect.level), of_mean=False)

    first, total = probabilities_of(effect, _MOST_SENTENCES)
    return _some(first, in_words, "row", total)


def _compared_risks(effect: Effect, contrast: Contrast) -> Markup:
    value = effect.probability(states_of(effect.query, contrast))
    signed = formatter(form_of_risks(risks_compared(effect)))
    other = None
    if value is not None and contrast.difference.value is not None:
        other = max(value - contrast.difference.value, 0.0)
    values = probability(value), probability(other)
    return _compared(effect, contrast, contrast.target, values, contrast.difference, signed)


def _compared_means(effect: Effect, difference: MeanDifference) -> Markup:
    states, form = states_of(effect.query, difference), form_of_means(mean.value for mean in effect.means)
    value = next(mean.value for mean in effect.means if states_of(effect.query, mean) == states)
    other = None if value is None or difference.value is None else value - difference.value
    values = formatter(form)(value), formatter(form)(other)
    return _compared(effect, difference, {}, values, difference, formatter(f"+{form}"))


def _compared(
    effect: Effect,
    row: Contrast | MeanDifference,
    target: Mapping[str, str],
    values: tuple[str, str],
    difference: Estimate,
    signed: Number,
) -> Markup:
    who, what = population(effect.query, row.given), outcome(effect.query, target)
    own, other = regime(row.do, row.policy), regime({**row.do, **row.reference}, row.reference_policy)
    if difference.value is None:
        return sentence(
            "{}the difference between {}{} and that{} is undefined; the notes say why.", who, what, own, other
        )
    figure = _figure(difference, signed, effect.level)
    pattern = "{}{} is {}{}, against {}{}: a difference of {}.{}"
    return sentence(pattern, who, what, values[0], own, values[1], other, figure, _doubt(difference))


def _of_mediation(found: Mediation, effect: NaturalEffect, signed: Number) -> Markup:
    query = found.query
    treatment = query.do[0]
    change = phrase("setting {} to {}", name(treatment), name(effect.do[treatment]))
    change += phrase(" in place of {}", name(effect.reference[treatment]))
    if held := {variable: effect.do[variable] for variable in query.do[1:]}:
        change += phrase(", with {},", settings(held, "held at"))
    total, direct, indirect = (
        _figure(part, signed, found.level) for part in (effect.total, effect.direct, effect.indirect)
    )
    return sentence(
        "{}{} changes {} by {}. Of that, {} passes through {}, and {} does not. {}",
        population(query, effect.given),
        change,
        outcome(query, effect.target),
        total,
        indirect,
        names(query.through),
        direct,
        share_in_words(effect),
    )


def _of_bounds(found: Bounds) -> Iterator[Markup]:
    outcomes, differences, compliers, form = ranges_of(found)
    number = formatter(f"+{form}" if differences else form)
    yield from _some(differences if differences else outcomes, lambda row: _one_bound(found, row, number), "range")
    if len(compliers) == 1:
        yield _of_compliers(found, compliers[0], number)
    if found.assumptions:
        yield phrase("That assumes, of every unit, that {}.", printable(listing(found.assumptions)))


def _one_bound(found: Bounds, row: Bound, number: Number) -> Markup:
    who, what = population(found.query, row.given), outcome(found.query, row.target) + regime(row.do)
    if row.reference:
        what += phrase(", less that{},", regime({**row.do, **row.reference}))
    if row.lower is None:
        return sentence("{}{} is undefined; the notes say why.", who, what)
    limits = ""
    if found.level is not None and row.low is not None:
        limits = f" ({100 * found.level:g}% limits {interval(row.low, row.high, number)})"
    return sentence(
        "{}{} lies between <b>{}</b> and <b>{}</b>{}.", who, what, number(row.lower), number(row.upper), limits
    )


def _of_compliers(found: Bounds, row: ComplierEffect, signed: Number) -> Markup:
    (treatment,) = (variable for variable, state in row.reference.items() if row.do[variable] != state)
    pattern = "Among the units in which {} decides {}, the difference is {}."
    return sentence(pattern, name(row.instrument), name(treatment), _figure(row, signed, found.level))
