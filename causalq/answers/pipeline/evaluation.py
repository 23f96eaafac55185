"""Evaluate an analysis in each regime, to get labelled quantities and the notes on them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from causalq.answers.notes import query_notes, zero_notes
from causalq.answers.pipeline.from_data import OUT_OF_RANGE, runs_on_data
from causalq.checks.support import followers_of
from causalq.checks.weights import balance_of, overlap_notes, overlap_of, unfollowed_notes, with_followers
from causalq.estimators.estimand import Estimand, chances_among
from causalq.estimators.uncertainty import bootstrap_notes, boundary_notes, smoothing_notes
from causalq.inference.quantities import Difference, Errors, Labels, RegimeOutcomes
from causalq.model.frozen import FrozenMap
from causalq.model.labels import NO_STATES, cells_of
from causalq.model.table import Array
from causalq.model.time.waves import rolled_formulas, rolled_notes
from causalq.pipeline.analysis import Analysis, sample_notes
from causalq.pipeline.from_model import Runs, runs_on_model
from causalq.pipeline.regimes import Regimes
from causalq.results.overlap import Balance, Overlap
from causalq.words import whole_if_possible


class Evaluation(NamedTuple):
    analysis: Analysis
    regimes: Regimes
    runs: Runs
    chances: RegimeOutcomes | None  # None for a numeric target
    means: RegimeOutcomes | None  # None unless they were asked for
    overlap: tuple[Overlap, ...] = ()
    balance: tuple[Balance, ...] = ()
    last: Evaluation | None = None  # of a curve: the evaluation at its last time, whose notes it takes
    more_notes: Sequence[str] = ()
    follow_up: Mapping[str, Any] = {}  # the fields that say how the units were followed

    def about(self, differences: Sequence[Difference]) -> dict[str, Any]:
        """Return the fields that say how a result came about, and every note on it and on its `differences`."""
        analysis, waves = self.analysis, self.analysis.model.waves
        own = self._notes(differences) if self.last is None else self.last._notes(self.last._differences())
        notes = list(dict.fromkeys([*own, *self.more_notes]))
        fields: dict[str, Any] = {"notes": tuple(rolled_notes(waves, notes) if waves else notes), **self.follow_up}
        fields["labels"] = FrozenMap(analysis.with_states.labels)
        if analysis.sample is not None and analysis.estimator is not None and self.runs.errors is not None:
            fields |= {"n": whole_if_possible(analysis.sample.account.units), "level": self.runs.errors.level}
            formulas = analysis.estimator.regressions
            fields |= {"method": analysis.method, "regressions": tuple(rolled_formulas(waves, formulas))}
            fields |= {"learner": analysis.estimator.learner, "overlap": self.overlap, "balance": self.balance}
            fields["hidden_states"] = analysis.estimator.hidden_states
        return fields

    @property
    def borrowing_note(self) -> str | None:
        estimator = self.analysis.estimator
        return None if estimator is None else estimator.borrowing_note(self.runs.estimands)

    def _differences(self) -> list[Difference]:
        compared, reference = self.regimes.compared, self.regimes.reference
        outcomes = (each for each in (self.means, self.chances) if each is not None)
        return [each[compared] - each[reference] for each in outcomes] if compared and reference is not None else []

    def _notes(self, differences: Sequence[Difference]) -> Iterator[str]:
        analysis, errors = self.analysis, self.runs.errors
        yield from query_notes(analysis.model, analysis.with_states, analysis.request)
        yield from sample_notes(analysis)
        yield from filter(None, [self.borrowing_note])
        yield from self.runs.notes
        yield from overlap_notes(self.overlap)
        if errors is None:
            return
        if analysis.estimator is not None:
            outcomes = [each for each in (self.chances, self.means) if each is not None]
            yield from analysis.estimator.misfit_notes(self.runs.estimands, [*differences, *outcomes])
            if analysis.sample is not None and analysis.sample.uncut is not None:
                from causalq.checks.cuts import cut_notes

                yield from cut_notes(analysis, self.regimes, self.runs, differences or outcomes)
        if self.chances is not None:
            if OUT_OF_RANGE not in self.runs.notes:
                yield from boundary_notes(self.chances)
            yield from smoothing_notes(analysis.request.query, self.chances)
        if errors.replicates is not None:
            yield from bootstrap_notes([each for each in (self.chances, self.means) if each is not None])
        if any(difference.is_forced.any() for difference in differences):
            yield from zero_notes(analysis.model, analysis.question.query, analysis.question.reads)


def evaluate(analysis: Analysis, regimes: Regimes) -> Evaluation:
    questions = regimes.questions(analysis.question)
    if analysis.estimator is None or analysis.sample is None:
        runs = runs_on_model(analysis.model, questions, analysis.request)
    else:
        analysis.estimator.fit(analysis.sample)
        runs = runs_on_data(analysis.estimator, questions, analysis.request)
    evaluation = Evaluation(analysis, regimes, runs, *labelled(runs.estimands, regimes, runs.values, runs.errors))
    query, estimator = analysis.request.query, analysis.estimator
    if estimator is None or not analysis.request.with_notes or not (analysis.request.shown.do or query.policies):
        return evaluation
    labels = Labels(regimes.labels, cells_of(estimator.model, query, query.given), [])
    followers, outcomes = followers_of(estimator.sample, runs.estimands), evaluation.chances or evaluation.means
    assert outcomes is not None
    notes = unfollowed_notes(labels, followers, ~np.isnan(outcomes.value[..., 0]).ravel())
    evaluation = evaluation._replace(runs=runs._replace(notes=[*runs.notes, *notes]))
    if (weights := estimator.weights(runs.estimands)) is None:
        return evaluation
    reference = regimes.labels[0] if regimes.reference is None else regimes.reference
    balance = balance_of(weights, labels, reference, estimator.sample, query.among)
    return evaluation._replace(overlap=with_followers(overlap_of(weights, labels), followers), balance=balance)


def labelled(
    estimands: Sequence[Estimand], regimes: Regimes, values: Array, errors: Errors | None
) -> tuple[RegimeOutcomes | None, RegimeOutcomes | None]:
    """Sort the quantities of some estimands, which are numbered in a row, into their chances and their means."""
    model, query = estimands[0].model, estimands[0].question.query
    is_chance = chances_among(estimands)

    def outcomes(of_chances: bool) -> RegimeOutcomes | None:
        places = np.flatnonzero(is_chance == of_chances)
        if not len(places):
            return None
        targets = cells_of(model, query, query.target) if of_chances else [NO_STATES]
        labels = Labels(regimes.labels, cells_of(model, query, query.given), targets)
        places = places.reshape(list(map(len, labels)))
        return RegimeOutcomes(labels, places, values[places], errors, of_chances)

    return outcomes(of_chances=True), outcomes(of_chances=False)
