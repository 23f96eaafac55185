"""Say what the data lack for an answer: units in a stratum, or units like those that it is about."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from causalq.data.replication import Arm, rounded
from causalq.data.study import Sample
from causalq.data.tally import Mask
from causalq.data.units import Units, units_of
from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import EmptyStrata
from causalq.model.causal_model import CausalModel
from causalq.model.labels import NO_STATES
from causalq.model.notation import labels_text, setting_text
from causalq.model.policy import NATURAL, Rule
from causalq.model.table import ROW, Array
from causalq.notes import Note, noted
from causalq.pipeline.estimates import Estimates
from causalq.questions.intervention import Intervention
from causalq.words import amount, listing, percent

_FEW_ALIKE = (100, 1 / 5)  # an effective number, and a share of the arm's own: under both, a note is given
_MOST_SUBGROUPS = 64  # times regimes, that are each looked at by themselves
_MOST_COMPARED = 20  # pairs of a treatment and a table whose strata are looked at
_LARGE = 4  # variables in a district
_EXPLAINING = ("undefined", "unseen inputs", "collinear", "separation")  # the kinds that say why a row is undefined
_NEVER_OCCURS = "a row whose condition never occurs is undefined"
_WHY_UNDEFINED = {  # by back end
    "tables": "a row that is conditional on values that never occur together has no estimate",
    "chain": "a row is undefined where the data have no units like those that it needs",
    None: _NEVER_OCCURS,
}


def support_notes(estimates: Estimates, so_far: Sequence[Note]) -> Iterator[Note]:
    """Say which strata are empty or thin; and why a row is undefined, unless one of the notes `so_far` does."""
    analysis = estimates.analysis
    estimands = estimates.estimands
    estimator = analysis.estimator
    assert estimator is not None and analysis.route is not None
    is_undefined = bool(np.isnan(estimates.values).any())
    if empty := estimator.empty_strata(estimands):
        yield _empty_strata_note(estimator.sample, empty)
    elif empty is not None and not (is_undefined and analysis.route.back_end):
        yield from noted("few units", _thin_strata_notes(estimator.sample, estimands, estimator.needs.tables))
    if not is_undefined or (analysis.method == "likelihood" and isinstance(estimands[0].question, Intervention)):
        # The exact answer from the fitted model says why.
        return
    is_explained = bool(empty) or any(note.kind in _EXPLAINING for note in so_far)
    if analysis.route.back_end == "tables" and any(map(estimator.lacks_a_condition, estimands)):
        yield Note("undefined", _NEVER_OCCURS)
    elif not is_explained:
        yield Note("undefined", _WHY_UNDEFINED[analysis.route.back_end])


class Aim(NamedTuple):
    """A treatment is set to one `state` in the units that have some states of their own.

    Those are the `conditions`, and the `earlier` treatments as the same regime sets them.
    """

    treatment: str
    state: int
    conditions: tuple[tuple[str, int], ...]
    earlier: tuple[tuple[str, int], ...]
    among: int | None  # the state that those units would have had anyway

    def subgroup(self, model: CausalModel) -> str:
        states = {name: model.states[name][state] for name, state in self.conditions}
        return f" given {labels_text(states)}" if states else ""


def aims_of(model: CausalModel, estimands: Iterable[Estimand]) -> dict[str, list[Aim]]:
    """List what is asked of each treatment with states, except a state that the units had anyway."""
    aims: dict[str, dict[Aim, None]] = {}
    for estimand in estimands:
        query = estimand.question.query
        graph = model.graph
        treatments = [name for name in query.do if name not in model.numeric and name not in model.ends]
        unaffected = set(query.given) - graph.descendants(query.do) - model.numeric - model.ends
        for cell in estimand.cells() if len(estimand.asked_conditions) <= _MOST_SUBGROUPS else [NO_STATES]:
            named = {**query.at, **cell}
            at = {name: model.state_index(name, named[name]) for name in named.keys() & {*treatments, *unaffected}}
            conditions = tuple((name, at[name]) for name in query.given if name in at)
            for name in treatments:
                earlier = tuple((v, at[v]) for v in graph.sort(graph.parents[name].intersection(treatments, at)))
                among = model.state_index(name, query.among[name]) if name in query.among else None
                states = [at[name]] if name in at else range(model.sizes[name])
                own = (Aim(name, state, conditions, earlier, among) for state in states if state != among)
                aims.setdefault(name, {}).update(dict.fromkeys(own))
    return {name: list(own) for name, own in aims.items()}


def having(units: Units, states: Iterable[tuple[str, int]]) -> Mask:
    """Mark the rows that have some states, as far as those were read."""
    of_each = (units.columns[name] == state for name, state in states if name in units.columns)
    return np.asarray(np.all([units.mass > 0, *of_each], axis=0))


def matched_arm(model: CausalModel, aim: Aim, units: Units, probabilities: Array, scale: float = 1.0) -> Arm | None:
    """Weight the units with one state of a treatment to resemble those aimed at, and return their arm if few count.

    `probabilities` is rows by the treatment's states. A unit's weight is 1 / P(state); or, for an effect among those
    with some state, P(that state) / P(state). The data have `scale` times as many units as these.
    """
    treatment = aim.treatment
    state = aim.state
    rows = having(units, [(treatment, state), *aim.conditions, *aim.earlier]) & (probabilities[:, state] > 0)
    wanted = 1.0 if aim.among is None else probabilities[rows, aim.among]
    counts = scale * units.counts[rows]
    weights = units.weights[rows]
    matched = weights * wanted / probabilities[rows, state]
    if not matched.any():
        return None
    before, after = (float((counts @ each) ** 2 / (counts @ each**2)) for each in (weights, matched))
    if not are_few(after, before):
        return None
    return Arm(treatment, model.states[treatment][state] + aim.subgroup(model), round(counts.sum()), after)


def are_few(effective: float, units: float) -> bool:
    few, share = _FEW_ALIKE
    return effective < min(few, share * units)


def few_alike(arms: Sequence[Arm]) -> str:
    sizes = (f"the {amount(arm.size)}{arm} count as about {rounded(arm.effective)}" for arm in arms)
    return f"few units carry the answer: weighted to resemble those that it is about, {listing(sizes, 4)}"


def followers_of(sample: Sample, estimands: Sequence[Estimand]) -> Array:
    """Count, for each regime and subgroup, the units whose treatments were all as it sets them.

    With one treatment, or with treatments in two worlds, that says nothing new, and the count is NaN.
    """
    model = sample.model
    counts = list[float]()
    for estimand in estimands:
        query = estimand.question.query
        rules = estimand.question.rules
        cells = estimand.cells()
        read = set() if sample.units is None else sample.units.columns.keys() - model.numeric - model.ends
        treatments = read.intersection(query.do, model.graph.ancestors(query.target))
        if len(treatments) < 2 or query.among or query.through or len(cells) > _MOST_SUBGROUPS:
            counts += [np.nan] * len(cells)
            continue
        units = sample.rows
        by_rules = [_follow(model, units, name, rules[name]) for name in treatments.intersection(rules)]
        for cell in cells:
            named = {**query.at, **cell}
            states = (
                (v, model.state_index(v, named[v])) for v in read.intersection(named, {*treatments, *query.given})
            )
            counts.append(float(units.counts @ np.all([having(units, states), *by_rules], axis=0)))
    return np.array(counts)


def _follow(model: CausalModel, units: Units, treatment: str, rule: Rule) -> Mask:
    """Mark the rows whose treatment is one that a rule could have given them."""
    if not units.columns.keys() >= set(rule.inputs):
        return units.complete([treatment])
    states = {NATURAL if v == treatment else v: rule.places(v, units.columns[v]).clip(0) for v in rule.inputs}
    sizes = {treatment: model.sizes[treatment], ROW: len(units)}
    probabilities = rule.table(model).at_rows(states).spread(list(sizes), sizes)
    is_possible: Mask = probabilities[units.columns[treatment], np.arange(len(units))] > 0
    return is_possible & units.complete([treatment, *rule.inputs])


def has_own_units(
    sample: Sample, estimands: Sequence[Estimand], tables: Sequence[Sequence[str]], in_subgroups: bool = True
) -> bool:
    """Say whether each subgroup has units in each arm, as a method needs that takes nothing from other subgroups."""
    units = sample.rows
    for treatment, aims in aims_of(sample.model, estimands).items():
        for names in (names for names in tables if treatment in names):
            complete = units.complete(names)
            if not all(
                (complete & having(units, [(treatment, aim.state), *aim.conditions * in_subgroups])).any()
                for aim in aims
            ):
                return False
    return True


def _thin_strata_notes(sample: Sample, estimands: Sequence[Estimand], tables: Iterable[tuple[str, ...]]) -> list[str]:
    """Note the arms in which few units count, where a state's probability is its share of its stratum in a table."""
    model = sample.model
    arms = dict[Aim, Arm]()
    do = aims_of(model, estimands)
    pairs = ((treatment, names) for names in tables if len(names) > 2 for treatment in names if treatment in do)
    for treatment, names in islice(pairs, _MOST_COMPARED):
        later = model.graph.descendants((treatment,))
        if len(later.intersection(names)) in (1, len(names)):
            continue
        units = units_of(sample.tallies[names]) if sample.units is None else sample.units
        units = units.only(units.complete(names))
        strata, first_rows = units.strata([name for name in names if name not in later], model.sizes)
        mass = np.zeros((len(first_rows), model.sizes[treatment]))
        np.add.at(mass, (strata, units.columns[treatment]), units.mass)
        probabilities = (mass / mass.sum(1, keepdims=True))[strata]
        for aim in do[treatment]:
            if (arm := matched_arm(model, aim, units, probabilities)) is not None:
                arms.setdefault(aim, arm)
    return [f"{few_alike(list(arms.values()))}. So the confidence intervals may be too narrow"] if arms else []


def _empty_strata_note(sample: Sample, gaps: Sequence[EmptyStrata]) -> Note:
    model = sample.model
    nobody = "no unit with complete data" if sample.account.has_missing else "no unit in the data"
    cells = (cell for gap in gaps for cell in gap.examples)
    texts = dict.fromkeys(setting_text((v, model.states[v][cell[v]]) for v in model.graph.sort(cell)) for cell in cells)
    configurations = listing((f"({text})" for text in texts), 4, "or")
    if len(texts) > 4:  # the examples are not all that there are
        configurations = listing([*(f"({text})" for text in list(texts)[:3]), "others like them"], last="or")
    share = max(gap.share for gap in gaps)
    at_least = "at least " if len(gaps) > 1 and 0 < share < 1 else ""
    strata = f"Such strata hold {at_least}{percent(share)} of the units"
    if not share:
        strata = "Those strata have no units at all"
    advice = "" if any(gap.has_unseen_state for gap in gaps) else "; --method regression extrapolates to them"
    named = (name for gap in gaps for cell in gap.examples for name in cell)
    if advice and not model.numeric and any(len(model.graph.district_of.get(v, ())) >= _LARGE for v in named):
        advice = "; for so large a district, use --method hidden-causes"
    text = f"{nobody} has {configurations}, so the rows that depend on that have no estimate. {strata}{advice}"
    return Note("undefined", text, names_a_method=bool(advice))
