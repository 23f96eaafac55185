"""Get the errors of any estimator's quantities, by the delta method or the bootstrap, and the notes on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial

import numpy as np

from causalq.data.study import Study
from causalq.data.tally import Mask
from causalq.estimators.estimand import Estimand
from causalq.estimators.estimator import Estimator
from causalq.inference.intervals import critical_value
from causalq.inference.quantities import EDGE, Errors, RegimeOutcomes
from causalq.model.query import Query, notation
from causalq.model.table import Array
from causalq.words import counted, shortened

_MUCH = 1.3  # the factor by which smoothing must move a standard error to get a note


def errors_of(estimator: Estimator, estimands: Sequence[Estimand], study: Study) -> tuple[Errors, list[str]]:
    """Return the errors of the quantities of all the estimands, numbered in a row, and any note on the seed."""
    replication, count = estimator.sample.replication, sum(estimand.count for estimand in estimands)
    if not replication.differs_by_arm:
        z = np.full(count, critical_value(study.level, replication.freedom()))
    else:
        z = np.array([critical_value(study.level, replication.freedom(at)) for each in estimands for at in each.arms()])
    replicates, notes = None, list[str]()
    if study.bootstrap is not None:
        seed = estimator.seed if study.seed is None else study.seed
        replicates, notes = replicates_of(partial(_replicate, estimator, estimands), study, seed)
    return Errors(estimator.influence(estimands), study.level, z, replicates), notes


def replicates_of(draw: Callable[[int, int], Array], study: Study, seed: int | None) -> tuple[Array, list[str]]:
    """Return estimates by replicates, and any note on the seed. `draw` takes the seed and a replicate's number."""
    from causalq.inference.jobs import run_all

    assert study.bootstrap is not None
    notes = []
    if seed is None:
        seed, note = random_seed()
        notes.append(note)
    return np.array(run_all(partial(draw, seed), study.bootstrap, "Bootstrap")).T, notes


def random_seed() -> tuple[int, str]:
    seed = int(np.random.default_rng().integers(2**31))
    return seed, f"the bootstrap's seed was {seed}; give it with --seed to get the same numbers again"


def _replicate(estimator: Estimator, estimands: Sequence[Estimand], seed: int, number: int) -> Array:
    """Redraw the rows and fit again. The result depends on the seed and the number, and not on the cores."""
    refitted = copy(estimator)
    sample = refitted.sample.resampled(np.random.default_rng([seed, number]))
    if not all(sample.rows.complete(names).any() for names in refitted.needs.tables):
        return np.full(sum(estimand.count for estimand in estimands), np.nan)
    refitted.fit(sample)
    return np.concatenate([refitted.values(estimand) for estimand in estimands])


def boundary_notes(chances: RegimeOutcomes) -> Iterator[str]:
    if np.any(~_is_inside(chances) & ~np.isnan(chances.value) & (chances.variance > 0)):
        yield (
            "an estimate of 0 or 1 rests on cells with no data; its error and interval are worked out "
            "with up to half a count in each such cell"
        )


def _is_inside(chances: RegimeOutcomes) -> Mask:
    return (chances.value > EDGE) & (chances.value < 1 - EDGE)


def smoothing_notes(query: Query, chances: RegimeOutcomes) -> Iterator[str]:
    """Say so where errors that are taken at a smoothed fit are much unlike those of the data as they are."""
    if chances.errors is None or (unsmoothed := chances.errors.influence.unsmoothed) is None:
        return
    smoothed, plain = np.sqrt(chances.variance), np.sqrt(unsmoothed.covariance(chances.places, chances.places))
    ratios = np.divide(smoothed, plain, out=np.ones(plain.shape), where=_is_inside(chances) & (plain > 0))
    worst = np.unravel_index(np.abs(np.log(np.maximum(ratios, 1e-300))).argmax(), ratios.shape)
    if not 1 / _MUCH < ratios[worst] < _MUCH:
        labels, (regime, given, target) = chances.labels, map(int, worst)
        states = {**labels.regimes[regime].states(query), **labels.given[given], **labels.target[target]}
        verdict = "They are likely too wide" if ratios[worst] > 1 else "Neither is reliable"
        yield (
            "the errors and intervals are smoothed, with up to half a count in each empty cell, and here that matters: "
            f"the standard error of {shortened(notation(query, states))} is {smoothed[worst]:.2g}, and would be "
            f"{plain[worst]:.2g} without. {verdict}; fewer variables or merged states would leave fewer cells empty"
        )


def bootstrap_notes(outcomes: Sequence[RegimeOutcomes]) -> Iterator[str]:
    failed = np.any([np.isnan(each.replicates[~np.isnan(each.value)]).any(0) for each in outcomes], axis=0)
    if lost := int(failed.sum()):
        yield f"in {counted(lost, 'replicate')} of {len(failed):,} a row had no estimate; its interval uses the rest"
    if kept := sum(int(each.is_beyond_the_bootstrap.sum()) for each in outcomes):
        yield (
            f"the delta method's interval is given for {counted(kept, 'row')}, whose uncertainty lies in empty cells; "
            "the bootstrap cannot see that"
        )
