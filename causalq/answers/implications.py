"""List, and test, what a graph implies."""

from dataclasses import replace
from typing import NamedTuple

from causalq import progress
from causalq.data.study import Needs, Study
from causalq.data.subsample import Subsample
from causalq.diagnostics.instrumental import instrumental_p_value
from causalq.diagnostics.premises import Premises, Tests, complete_cases, margin_of, tests_of
from causalq.errors import LimitError
from causalq.graph.walks import Nodes, around
from causalq.identify.constraints import Implied, implied_by, may_imply_inequalities
from causalq.identify.inequalities import Instrumental, instrumental_inequalities
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import require_states
from causalq.results.fit import Constraint, Implications, Inequality
from causalq.words import counted, whole_if_possible
lazy from causalq.data.reader import read_sample
lazy from causalq.diagnostics.independence import independence_p_value
lazy from causalq.diagnostics.verma import verma_p_value


def listed_constraints(model: CausalModel) -> Implications:
    constraints = tuple(public_constraint(model, constraint) for constraint in implied_by(model.graph))
    inequalities = tuple(public_inequality(model, each) for each in instrumental_inequalities(model.graph))
    return Implications(constraints, complete=not may_imply_inequalities(model.graph), inequalities=inequalities)


def tested_constraints(model: CausalModel, study: Study) -> Implications:
    implied = implied_by(model.graph)

    with_states = tuple(name for name in model.graph.nodes if name not in model.numeric)
    if not with_states:
        require_states(model, model.graph.nodes, "table to test")
    sample = read_sample(study, model, Needs([with_states], as_counts=True, may_be_numeric=lambda: with_states))
    model = sample.model
    tally = sample.tallies[with_states]
    units = sample.account.units
    notes = list(sample.notes)
    tested = []
    for done, constraint in enumerate(implied):
        progress.report("Testing the constraints", done / len(implied))
        if not model.numeric.isdisjoint(_scope(model, constraint)):
            p_value = None
        elif constraint.do:
            p_value = verma_p_value(model.graph, tally, constraint, model.sizes)
        else:
            p_value = independence_p_value(tally, constraint, model.sizes)
        tested.append(replace(public_constraint(model, constraint), p_value=p_value))
    inequalities = []
    for inequality in instrumental_inequalities(model.graph):
        has_states = model.numeric.isdisjoint(
            (inequality.instrument, inequality.treatment, inequality.target, *inequality.given)
        )
        p_value = instrumental_p_value(tally, inequality, model.sizes) if has_states else None
        inequalities.append(replace(public_inequality(model, inequality), p_value=p_value))

    untested = sum(each.p_value is None for each in tested) + sum(each.p_value is None for each in inequalities)
    if untested:
        why = "a numeric variable needs cuts for that, or " if model.numeric else ""
        notes.append(f"{counted(untested, 'constraint')} could not be tested: {why}the data are too thin for the table")
    complete = not may_imply_inequalities(model.graph)
    return Implications(holm(tested), whole_if_possible(units), tuple(notes), complete, holm(inequalities))


def _scope(model: CausalModel, constraint: Implied) -> Nodes:
    """Return the variables that the test of a constraint reads."""
    if constraint.do:
        return constraint.district | around(constraint.district, model.graph.parents)
    return constraint.given | {constraint.target}


def public_constraint(model: CausalModel, implied: Implied) -> Constraint:
    given, do, free_of = map(model.graph.sort, (implied.given, implied.do, implied.free_of))
    return Constraint("verma" if do else "independence", (implied.target,), given, do, free_of)


def public_inequality(model: CausalModel, implied: Instrumental) -> Inequality:
    return Inequality(implied.instrument, implied.treatment, implied.target, model.graph.sort(implied.given))


def holm[Tested: (Constraint, Inequality)](tested: list[Tested]) -> tuple[Tested, ...]:
    """Sort tests by p-value, with the untested last, and adjust them by Holm's method.

    Of m p-values, the i-th smallest becomes the largest of min(1, (m - j + 1) p_j) over j <= i.
    """
    ranked = sorted((c.p_value, i) for i, c in enumerate(tested) if c.p_value is not None)
    adjusted: list[Tested] = []
    worst = 0.0
    for place, (p, i) in enumerate(ranked):
        worst = max(worst, min(1.0, p * (len(ranked) - place)))
        adjusted.append(replace(tested[i], adjusted_p_value=worst))
    return tuple(adjusted + [each for each in tested if each.p_value is None])


# List what the graph implies for the data, and test it for a report.


class Checks(NamedTuple):
    """These are a graph's claims, with p-values adjusted in each list. Without data, all constraints are `others`."""

    premises: tuple[Constraint, ...] = ()  # the answer rests on these
    others: tuple[Constraint, ...] = ()
    inequalities: tuple[Inequality, ...] = ()
    harmless: tuple[
        Constraint, ...
    ] = ()  # further ones, which are only about causes whose distribution is not modelled
    tested: bool = False
    left_out: tuple[str, ...] = ()  # the variables that no test read
    cut_short: bool = False  # more is implied than could be listed or tested
    thinned: bool = False  # some tests saw only a random share of the units


def listed_checks(model: CausalModel) -> Checks:
    try:
        implications = listed_constraints(model)
    except LimitError:
        return Checks(cut_short=True)
    return Checks(others=implications.constraints, inequalities=implications.inequalities)


def tested_checks(model: CausalModel, premises: Premises) -> Checks:

    audited = audit(premises)
    sample = premises.sample
    needed, others = (
        holm([replace(public_constraint(model, each), p_value=p) for each, p in tests.p_values])
        for tests in (audited.premises, audited.others)
    )
    graph = model.graph
    roots = {name for name in graph.nodes if not graph.parents[name] and not graph.spouses[name]}
    free = roots - premises.fitted - premises.query.do if premises.fitted else set()

    def is_harmless(claim: Constraint) -> bool:
        return free.issuperset(claim.target + claim.given + claim.do)

    return Checks(
        harmless=tuple(filter(is_harmless, others)),
        premises=needed,
        others=tuple(each for each in others if not is_harmless(each)),
        inequalities=holm([replace(public_inequality(model, each), p_value=p) for each, p in audited.inequalities]),
        tested=True,
        left_out=tuple(name for name in model.graph.nodes if name not in sample.names),
        cut_short=audited.premises.cut_short or audited.others.cut_short,
        thinned=sample.is_thinned,
    )


# Run every test of the graph that a report lists, at a bounded cost, on the subsample that an answer kept.


class Audit(NamedTuple):
    premises: Tests  # the constraints that the answer rests on
    others: Tests
    inequalities: list[tuple[Instrumental, float | None]]


def audit(premises: Premises) -> Audit:
    margin = margin_of(premises)
    sample = premises.sample
    others = frozenset(margin.random) - premises.fitted
    inequalities = [(inequality, _p_value(inequality, sample)) for inequality in instrumental_inequalities(margin)]
    return Audit(tests_of(margin, premises.fitted, sample), tests_of(margin, others, sample), inequalities)


def _p_value(inequality: Instrumental, sample: Subsample) -> float | None:
    instrument, treatment, target, given = inequality
    tally = complete_cases(sample, (instrument, treatment, target, *sorted(given)))
    return None if tally is None else instrumental_p_value(tally, inequality, sample.states)
