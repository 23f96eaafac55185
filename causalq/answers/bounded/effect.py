"""Bound an effect, and give the bounds in the user's terms."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace

from causalq.answers.bounded.rows import Blanks, blanks_for, complier_effects, from_effect, from_ends
from causalq.answers.effect import effect_from
from causalq.answers.saving import save_witnesses
from causalq.bounding.assumptions import Monotone, has_detour
from causalq.bounding.choice import Bounding, best_bounds
from causalq.bounding.compliers import instrumented
from causalq.bounding.consistency import Breach, NoBoundsError, check_others
from causalq.bounding.ends import Goal
from causalq.bounding.kernels import Kernels, ModelKernels
from causalq.bounding.sample import SampleKernels
from causalq.bounding.witness import witnesses
from causalq.checks.notes import checked, sample_notes
from causalq.checks.query import default_treatment_notes, order_notes
from causalq.data.replication import replication_of
from causalq.data.study import LEVEL, Needs, Sample
from causalq.errors import InputError, LimitError
from causalq.estimators.estimator import with_parents
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.hedge import NodeQuery, find_hedge, relevant
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.measurements import how_to_cut
from causalq.model.notation import quoted
from causalq.model.query import Query, affected_conditions, nodes_of
from causalq.notes import texts_of
from causalq.pipeline.analysis import Analysis, analysis_of, sample_for
from causalq.pipeline.request import Request
from causalq.pipeline.run import estimate
from causalq.questions.intervention import Bounded
from causalq.results.bounds import Bounds, all_rows
from causalq.words import listing, whole_if_possible


def bounds_analysis(model: CausalModel, request: Request) -> Analysis:
    """Read the data for bounds. An identifiable effect reads what `eid` does, and keeps what a program would need."""
    query = request.query
    districts = _districts(model, request)
    known = _known(model, query, districts)
    if request.rolled is not None:
        raise NoBoundsError("bounds take no event's time, and no whole series; name single waves, as in --do 'drug[0]'")
    if numeric := model.graph.sort(model.numeric.intersection(query.do + query.given)):
        raise NoBoundsError(
            f"{model.place}{numeric[0]} is numeric, and bounds need it to be categorical; {how_to_cut(numeric[0])}"
        )
    if find_hedge(model.graph, nodes_of(query)) is None:
        return analysis_of(model, request, spare=known)
    if request.study is not None and (request.study.missing == "impute" or request.study.imputed is not None):
        raise NoBoundsError(
            "bounds cannot be pooled over imputations; give the original data, with --missing available"
        )
    if request.study is not None and (timed := model.graph.sort(known & model.ends)):
        raise NoBoundsError(f"{timed[0]} ends a unit's record, and bounds cannot allow for that")
    if affected := affected_conditions(model, query):
        raise NoBoundsError(
            f"a treatment may affect {listing(affected)}, and bounds need subgroups that it does not; leave that out "
            "of --given, or make it an outcome"
        )
    question = Bounded(model.graph, query, NOBODY)
    fitted = NOBODY.union(*districts)
    if request.study is None:
        return Analysis(model, request, question)
    _require_states(model, query, known)
    needs = Needs(
        _tables(model, districts),
        also=list(known),
        of_means=request.means,
        may_be_hidden=known.difference(query.target, query.do, query.given),
    )
    return Analysis(model, request, question, sample_for(model, question, request, needs, fitted), fitted)


def bounds_of(analysis: Analysis, needs_witness: bool = True) -> tuple[Bounds, list[Breach]]:
    """Return the bounds, and what the sample breaks by chance. A witness that is not needed may fail with a note.

    An identifiable effect gets the numbers of `eid`. A program then still tests what is assumed, and fills any gaps.
    """
    model = analysis.model
    request = analysis.request
    districts = _districts(model, request)
    points = None
    if not isinstance(analysis.question, Bounded):
        found = checked(estimate(analysis))
        points = from_effect(effect_from(analysis, found), found.notes)
        is_needed = bool(request.assumptions) or request.witness is not None
        if not is_needed and all(len(nodes) == 1 for nodes in districts) and _is_defined(points):
            return points, []
        if obstacle := _obstacle(analysis, _known(model, request.query, districts)):
            if is_needed:
                raise InputError(f"{obstacle}; leave out --assume and --witness, since the effect is identifiable")
            return points, []
        if analysis.sample is not None:
            sample = _complete(analysis.sample, request, districts)
            analysis = Analysis(model, request, analysis.question, sample, NOBODY.union(*districts))
    return _by_programs(analysis, districts, points, needs_witness)


def _is_defined(bounds: Bounds) -> bool:
    return all(row.lower is not None for row in all_rows(bounds))


def _obstacle(analysis: Analysis, known: Nodes) -> str | None:
    """Say why no program can be set up for an identifiable effect, if none can."""
    graph = analysis.model.graph
    sample = analysis.sample
    if numeric := graph.sort(analysis.model.numeric & known):
        return f"{numeric[0]} is numeric"
    if sample is not None and (absent := graph.sort(known.difference(sample.rows.columns))):
        return f"the data have no categorical column for {listing(absent)}"
    return None


def _complete(sample: Sample, request: Request, districts: list[Nodes]) -> Sample:
    """Leave out the rows with a gap in a variable that was read only to spare, unless gaps are kept."""
    assert request.study is not None
    model = sample.model
    units = sample.rows
    if not request.study.keeps_missing:
        units = replace(units, counts=units.counts * units.complete(_known(model, request.query, districts)))
    replication = replication_of(model, request.query, units, _tables(model, districts))
    return sample._replace(units=units, replication=replication)


def _districts(model: CausalModel, request: Request) -> list[Nodes]:
    """Return the districts whose numbers the bounds, the tests of the assumptions and any witness need."""
    graph = model.graph
    query = request.query
    if request.witness is not None:
        return list(graph.districts)
    nodes = relevant(graph, NodeQuery(frozenset(query.target + query.given), frozenset(query.do)))
    nodes = nodes.union(assumption.effect for assumption in request.assumptions)
    nodes = nodes.union(*(instrument.question.nodes for instrument in instrumented(model, query, request.assumptions)))
    return [district for district in graph.districts if not district.isdisjoint(nodes)]


def _known(model: CausalModel, query: Query, districts: list[Nodes]) -> Nodes:
    return with_parents(model, NOBODY.union(*districts)).union(query.do)


def _tables(model: CausalModel, districts: list[Nodes]) -> list[tuple[str, ...]]:
    return [model.graph.sort(with_parents(model, district)) for district in districts]


def _require_states(model: CausalModel, query: Query, known: Nodes) -> None:
    if not (numeric := model.graph.sort(model.numeric & known)):
        return
    if numeric[-1] in query.target:
        raise NoBoundsError(
            f"{model.place}{numeric[-1]} is numeric, and bounds are on the probabilities of categories, with no "
            f"--mean; {how_to_cut(numeric[-1])}"
        )
    others = shlex.quote(",".join(map(quoted, model.graph.sort(model.numeric.difference(query.target)))))
    raise NoBoundsError(
        f"{model.place}{numeric[0]} is numeric, and bounds need categorical variables. Hide it with --latent {others}, "
        f"and the bounds still hold; or {how_to_cut(numeric[0])}"
    )


def _by_programs(
    analysis: Analysis, districts: list[Nodes], points: Bounds | None, needs_witness: bool
) -> tuple[Bounds, list[Breach]]:
    """Return the bounds from linear programs, and any breaches. `points` has an identifiable effect's numbers."""
    model = analysis.with_states
    request = analysis.request
    sample = analysis.sample
    query = request.query
    assumptions = request.assumptions
    level = LEVEL if request.study is None else request.study.level
    kernels = ModelKernels(model, request.memory) if sample is None else SampleKernels(sample)
    kernels.doubt = request.doubt
    blanks = blanks_for(model, request)
    if request.witness is not None:
        blanks.one_contrast()
    bounding = None
    if points is None or not (_is_defined(points) or affected_conditions(model, query)):
        goal = Goal(query, blanks.regimes.questions, request.means, blanks.quantities, level, request.memory)
        known = frozenset(model.graph.nodes) if sample is None else _known(model, query, districts)
        bounding = best_bounds(kernels, goal, assumptions, known)

    others = [district for district in districts if bounding is None or district.isdisjoint(bounding.checked)]
    breaches, untested = check_others(kernels, others, assumptions)
    if bounding is None:
        assert points is not None
        result = points
    else:
        result = from_ends(query, blanks, bounding, identifiable=points is not None)
        result = replace(result, notes=(*default_treatment_notes(model, query), *texts_of(sample_notes(analysis))))
    candidates = list(instrumented(model, query, assumptions))
    result = complier_effects(result, kernels, candidates, level, request)
    instruments = {row.instrument for row in (*result.compliers, *result.complier_mean_differences)}
    in_use = [each.assumption for each in candidates if each.assumption.cause in instruments]
    used = [each for each in assumptions if each in in_use or (bounding is not None and each in bounding.assumptions)]
    unused = [each for each in assumptions if each not in used and each not in untested]
    notes = [*result.notes, *notes_on(model, result, bounding, used, unused, untested, breaches), *kernels.fit_notes()]
    if request.doubt is not None and bounding is not None and not bounding.has_doubt:
        notes.append(f"the share that uses {request.doubt} does not narrow these bounds; they hold however many do")
    if sample is not None and bounding is not None:
        result = replace(result, n=whole_if_possible(float(sample.rows.counts.sum())), level=level)
    if request.witness is not None:
        try:
            _save_witnesses(kernels, request, blanks, result, bounding)
        except LimitError as error:
            if needs_witness:
                raise
            notes.append(str(error))
    if bounding is not None:
        if breaches:
            result = _not_sharp(result)
        if bounding.broken is not None:
            breaches.append(bounding.broken)
    orders = FrozenMap({name: model.states[name] for each in used for name in (each.effect, each.cause)})
    notes += order_notes(model, orders, "what is assumed takes")
    result = replace(result, assumptions=tuple(map(str, used)), orders=orders, notes=tuple(dict.fromkeys(notes)))
    return result, breaches


def _not_sharp(bounds: Bounds) -> Bounds:
    table, contrasts, means, differences = (
        tuple(replace(row, sharp=False) for row in rows)
        for rows in (bounds.table, bounds.contrasts, bounds.means, bounds.mean_differences)
    )
    return replace(bounds, table=table, contrasts=contrasts, means=means, mean_differences=differences)


def _save_witnesses(
    kernels: Kernels, request: Request, blanks: Blanks, result: Bounds, bounding: Bounding | None
) -> None:
    (contrast,) = result.mean_differences if result.means else result.contrasts
    if contrast.lower is None:
        raise InputError("there is no witness, since the condition never occurs")
    assert request.witness is not None
    bounder = None if bounding is None else bounding.bounder
    models = witnesses(kernels, bounder, blanks.one_contrast(), request.assumptions)
    save_witnesses(models, request.query, request.witness)


# Word the notes that go with bounds.

_TOO_LARGE = {
    "relaxed": "the whole program is too large, so these bounds are from a looser one",
    "graph-free": "the program is too large, so these are the bounds that need no graph",
}


def notes_on(
    model: CausalModel,
    result: Bounds,
    bounding: Bounding | None,
    used: Sequence[Monotone],
    unused: Sequence[Monotone],
    untested: Sequence[Monotone],
    broken: Sequence[Breach],
) -> Iterator[str]:
    """Yield the notes on some bounds. `broken` has the breaches in districts that the bounds do not come from."""
    if bounding is not None:
        yield from _on_the_program(model, result, bounding)
    if broken:
        what = listing(breach.words for breach in broken)
        yield f"the sample breaks {what}, by no more than sampling error can explain; it is used as it is"
    if unused:
        yield f"these bounds do not use {_listed(unused)}"
    if untested:
        yield f"{_listed(untested)} is too costly to use or to test here, and was passed over"
    for assumption in used:
        if has_detour(model, assumption):
            yield (
                f"'{assumption}' is taken to hold of the arrow itself, with the other parents of {assumption.effect} "
                f"held, and not of all the paths from {assumption.cause} together"
            )


def _listed(assumptions: Sequence[Monotone]) -> str:
    return listing(f"'{assumption}'" for assumption in assumptions)


def _on_the_program(model: CausalModel, result: Bounds, bounding: Bounding) -> Iterator[str]:
    if bounding.kind in _TOO_LARGE:
        yield f"{_TOO_LARGE[bounding.kind]}. They are valid; fewer states or fewer parents may give tighter ones"
    if bounding.broken is not None:
        yield (
            f"the sample breaks {bounding.broken.words}, by no more than sampling error can explain. The bounds are "
            "those of the nearest distribution that does not, and may be too narrow; go by the confidence limits"
        )
    if bounding.unobserved:
        yield (
            f"the data do not show {listing(model.graph.sort(bounding.unobserved))} in some strata that matter, so the "
            "bounds allow anything there"
        )
    if any(row.lower is None for row in (*result.table, *result.means)):
        yield "a row whose condition never occurs is undefined"
