"""An effect from data: fit the districts that the query needs, run EID, and put intervals on the rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causalq.answers.contrasts import Comparison, comparison_for, contrasts
from causalq.answers.exact import answer
from causalq.answers.job import prepare
from causalq.data.options import Data
from causalq.data.subsample import Subsample
from causalq.data.tally import Tally
from causalq.diagnostics.premises import rejected_premises, rejection_note, variables_to_test
from causalq.estimators import delta, intervals
from causalq.estimators.intervals import Interval
from causalq.fitting.fitted import Fits, convergence_notes, fit_tallies, tallies_for, with_both_fits
from causalq.identify.hedge import NodeQuery, star_graph
from causalq.model.causal_model import CausalModel
from causalq.model.notation import setting_text
from causalq.model.query import Query, free_axes, nodes_of, notation
from causalq.model.table import Array
from causalq.results.effect import Effect, frozen, listed
from causalq.words import counted, listing, shortened, whole_if_possible

_EDGE = 1e-12
_MUCH = 1.3  # the factor by which smoothing must move a standard error to get a note


@dataclass(frozen=True)
class Sampled:
    """The data, and how their uncertainty is to be worked out."""

    data: Data
    level: float
    bootstrap: int | None
    seed: int | None


def estimate(
    model: CausalModel,
    query: Query,
    joint: NodeQuery,
    order: Sequence[str] | None,
    memory: float,
    reference: object,
    how: Sampled,
) -> Effect:
    graph, star = model.graph, star_graph(model.graph, joint)
    tallies = tallies_for(model, dict.fromkeys(graph.district_of[node] for node in star.random))
    whole = [Tally(graph.sort({v for tally in tallies.values() for v in tally.names}))] if how.bootstrap else []
    from causalq.data.reader import count_into

    also = [v for v in query.do + query.given if v not in model.declared]
    question, fitted = nodes_of(query), frozenset[str]().union(*tallies)
    subsample = Subsample(variables_to_test(graph, fitted, question))
    model, units, notes = count_into([*tallies.values(), *whole], how.data, model, also, query.target, subsample)
    if rejections := rejected_premises(graph, fitted, question, subsample):
        notes.append(rejection_note(graph, question, rejections))
    comparison = comparison_for(model, query, reference)
    fits = fit_tallies(model, tallies)
    job = prepare(with_both_fits(model, fits, star.districts), query, joint, order, memory, "table")
    estimand = delta.Estimand(model, query, job.plan, job.source.at)
    estimand.check_size(job.rows, memory)
    p, unseen = delta.estimates(estimand, fits)
    effect = answer(job, name_open_rows=not unseen)
    shape = listed(effect).shape
    p = np.where(np.isnan(p), np.nan, np.ma.filled(listed(effect), np.nan).ravel())
    notes += [*convergence_notes(model, fits), *effect.notes, *_unseen_notes(model, unseen)]
    rows, compared = _intervals(estimand, fits, p, comparison, how, whole, notes)
    undefined = np.isnan(p).reshape(shape)
    p, se, low, high = (frozen(part.reshape(shape), undefined) for part in rows)
    return replace(
        effect,
        p=p,
        se=se,
        low=low,
        high=high,
        contrasts=contrasts(model, query, comparison, *compared) if comparison else (),
        n=whole_if_possible(units),
        level=how.level,
        notes=tuple(notes),
    )


def _intervals(
    estimand: delta.Estimand,
    fits: Fits,
    p: Array,
    comparison: Comparison | None,
    how: Sampled,
    whole: list[Tally],
    notes: list[str],
) -> tuple[Interval, list[Interval]]:
    """The intervals of the rows; and of their differences and ratios, if there is a comparison."""
    partners = comparison.partners if comparison else np.arange(len(p))
    smoothed, variance, covariance = delta.variances(estimand, fits, partners if comparison else None)
    rows = intervals.wilson(p, smoothed, variance, how.level)
    correlation = np.clip(covariance / np.maximum(np.sqrt(variance * variance[partners]), 1e-300), -1.0, 1.0)
    compared = [combine(rows, rows.take(partners), correlation) for combine in (intervals.difference, intervals.ratio)]
    on_boundary = ((p < _EDGE) | (p > 1 - _EDGE)) & (variance > 0)
    if on_boundary.any():
        notes.append(
            "an estimate of 0 or 1 rests on cells with no data; its error and interval are worked out "
            "with up to half a count in each such cell"
        )
    if any(fit.has_empty_cells for fit in fits.values()):
        notes += _smoothing_notes(estimand, fits, rows)
    if not how.bootstrap:
        return rows, compared
    from causalq.estimators.bootstrap import Replicate, percentile
    from causalq.estimators.workers import run_all

    seed = int(np.random.default_rng().integers(2**31)) if how.seed is None else how.seed
    notes += [f"the bootstrap's seed was {seed}; give it with --seed to get the same numbers again"] * (
        how.seed is None
    )
    drawn = np.array(run_all(Replicate(estimand, list(fits), whole[0], seed), how.bootstrap, "Bootstrap"))
    if lost := int(np.isnan(drawn[:, ~np.isnan(p)]).any(1).sum()):
        notes.append(
            f"in {counted(lost, 'replicate')} of {how.bootstrap:,} a row had no estimate; its interval uses the rest"
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        redrawn = (drawn, drawn - drawn[:, partners], drawn / drawn[:, partners])
    empty_cells = any(fit.has_empty_cells for fit in fits.values())
    (rows, kept), *others = (
        percentile(values, fallback, how.level, empty_cells)
        for values, fallback in zip(redrawn, (rows, *compared), strict=True)
    )
    if kept.any():
        notes.append(
            f"the delta method's interval is given for {counted(int(kept.sum()), 'row')}, whose uncertainty lies in "
            "empty cells; the bootstrap cannot see that"
        )
    return rows, [interval for interval, _ in others]


def _unseen_notes(model: CausalModel, unseen: list[dict[str, int]]) -> list[str]:
    found = Counter(setting_text((v, model.states[v][cell[v]]) for v in model.graph.sort(cell)) for cell in unseen)
    configurations = listing((f"({text})" for text in found), 6, "or")
    return [f"no unit in the data has {configurations}, so the rows that depend on that have no estimate"] * bool(found)


def _smoothing_notes(estimand: delta.Estimand, fits: Fits, rows: Interval) -> list[str]:
    """Errors are taken at a smoothed fit. Say so where that makes them much unlike those of the data as they are."""
    plain = np.sqrt(delta.variances(estimand, fits, None, "probe")[1])
    inside = (rows.value > _EDGE) & (rows.value < 1 - _EDGE) & (plain > 0)
    ratios = np.divide(rows.se, plain, out=np.ones(len(plain)), where=inside)
    row = int(np.abs(np.log(np.maximum(ratios, 1e-300))).argmax())
    if 1 / _MUCH < ratios[row] < _MUCH:
        return []
    model, query = estimand.model, estimand.query
    axes = free_axes(query)
    cell = np.unravel_index(row, [model.sizes[v] for v in axes])
    label = notation(query, {**query.at, **{v: model.states[v][i] for v, i in zip(axes, cell, strict=True)}})
    return [
        f"the errors and intervals are smoothed, with up to half a count in each empty cell, and here that matters: "
        f"the standard error of {shortened(label)} is {rows.se[row]:.2g}, and would be {plain[row]:.2g} without. "
        + ("They are likely too wide; " if ratios[row] > 1 else "Neither is reliable; ")
        + "fewer variables or merged states would leave fewer cells empty"
    ]
