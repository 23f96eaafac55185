"""The overlap and the balance that an estimator's weights give, and the notes on them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from causalq.checks.support import are_few, followers_of
from causalq.data.replication import rounded
from causalq.data.study import Sample
from causalq.data.tally import Mask
from causalq.estimators.estimator import Weights
from causalq.inference.quantities import Labels
from causalq.model.labels import Cell, Regime, cells_of
from causalq.model.notation import labels_text
from causalq.model.table import Array
from causalq.notes import Note, noted
from causalq.pipeline.estimates import Estimates
from causalq.results.effect import Balance, Overlap, regime_text, weighted
from causalq.words import amount, counted, listing, percent, whole_if_possible
lazy from causalq.checks.population import other_populations

_SOME_UNSUPPORTED = 0.02  # of the units; fewer cannot move an estimate by much
_MUCH_UNSUPPORTED = 0.2
_SMALL_ARM, _BY_CHANCE = 100, 6  # units; so small an arm has a high floor, which a few units cross by chance
_FEW_AT_A_POINT = 5  # effective units


class WeightsChecked(NamedTuple):
    overlap: tuple[Overlap, ...] = ()
    balance: tuple[Balance, ...] = ()
    notes: Sequence[Note] = ()


def checked_weights(estimates: Estimates) -> WeightsChecked:
    analysis = estimates.analysis
    regimes = estimates.regimes
    query = analysis.request.query
    estimator = analysis.estimator
    if estimator is None or not (analysis.request.shown.do or query.policies):
        return WeightsChecked()
    labels = Labels(regimes.labels, cells_of(estimator.model, query, query.given), [None], [])
    followers = followers_of(estimator.sample, estimates.estimands)
    is_defined = ~np.isnan(estimates.outcomes[0].value[..., 0]).ravel()
    notes = noted("extrapolation", _unfollowed_notes(labels, followers, is_defined))
    if (weights := estimator.weights(estimates.estimands)) is None:
        return WeightsChecked(notes=notes)
    reference = regimes.labels[0] if regimes.reference is None else regimes.reference
    overlap = _with_followers(_overlap_of(weights, labels), followers)
    balance = _balance_of(weights, labels, reference, estimator.sample, query.among)
    is_a_curve = not estimator.model.numeric.isdisjoint(query.do + query.given)
    lacks_outcomes = not estimator.sample.account.kept_missing.keys().isdisjoint(query.target)
    what = "a treatment" + " with a recorded outcome" * (lacks_outcomes and not estimator.model.ends)
    on_overlap = _overlap_notes(overlap, is_a_curve, weights.counts.sum(), what, partial(other_populations, analysis))
    return WeightsChecked(overlap, balance, notes + noted("overlap", on_overlap))


def _overlap_of(weights: Weights, labels: Labels) -> tuple[Overlap, ...]:
    units = (weights.of_rows != 0) @ weights.counts
    figures = zip(units.round(6), weights.effective, weights.capped.round(6), weights.unsupported, strict=True)
    return tuple(
        Overlap(
            do,
            given,
            whole_if_possible(float(count)),
            float(effective),
            whole_if_possible(float(capped)),
            float(share),
            through or None,
            policy,
        )
        for ((do, through, policy), given), (count, effective, capped, share) in zip(
            product(labels.regimes, labels.given), figures, strict=True
        )
    )


def _with_followers(overlap: Sequence[Overlap], followers: Array) -> tuple[Overlap, ...]:
    return tuple(
        replace(row, units=whole_if_possible(count), weighted_units=row.units) if count < row.units else row
        for row, count in zip(overlap, followers.round(6).tolist(), strict=True)
    )


def _unfollowed_notes(labels: Labels, followers: Array, is_defined: Mask) -> list[str]:
    """Say which regimes have an estimate though no unit followed them."""
    cells = compress(product(labels.regimes, labels.given), (followers == 0) & is_defined)
    named = [f"{regime}{f' given {labels_text(given)}' if given else ''}" for regime, given in cells]
    if not named:
        return []
    return [
        f"no unit in the data follows {listing(named, 4, 'or')} throughout. The estimate is pieced together from units "
        "that follow it in part, so it rests on the formulas, and on the arrows that the graph leaves out"
    ]


def _overlap_notes(
    overlap: Sequence[Overlap], is_a_curve: bool, units: float, what: str, offer: Callable[[Cell], str]
) -> Iterator[str]:
    """A point of a curve always rests on a small share of the units, so there only their number counts."""
    least = np.clip(_BY_CHANCE / units, _SOME_UNSUPPORTED, _MUCH_UNSUPPORTED)
    lacking = sorted((row for row in overlap if row.unsupported >= least), key=lambda row: -row.unsupported)
    capped = [row for row in overlap if row.capped_units > (_BY_CHANCE / 2 if weighted(row) < _SMALL_ARM else 0)]
    few = [row for row in overlap if weighted(row) and are_few(row.effective_units, weighted(row))]
    if few := [row for row in few if not is_a_curve or row.effective_units < _FEW_AT_A_POINT]:
        sizes = (
            f"the {amount(weighted(row))} for {regime_text(row)} count as about {rounded(row.effective_units)}"
            for row in few
        )
        yield (
            f"few units carry the answer: once weighted, {listing(sizes, 4)}. Do not trust the confidence "
            f"intervals{'' if lacking or is_a_curve else offer(few[0].do)}"
        )
    if lacking:
        shares = (f"{percent(row.unsupported)} of the units for {regime_text(row)}" for row in lacking)
        verdict = ", and is not to be trusted" if lacking[0].unsupported >= _MUCH_UNSUPPORTED else ""
        yield (
            f"poor overlap (positivity): some units have almost no probability of {what} ({listing(shares, 4)}), "
            "and weights like theirs are capped. For them the estimate is the regression's "
            f"extrapolation{verdict}{offer(lacking[0].do)}"
        )
    elif capped:
        counts = (f"{counted(row.capped_units, 'unit')} for {regime_text(row)}" for row in capped)
        yield f"the largest weights were capped ({listing(counts, 4)}); the regression stands in for the rest of them"


def _balance_of(
    weights: Weights, labels: Labels, reference: Regime, sample: Sample, among: Cell
) -> tuple[Balance, ...]:
    """Compare each regime's units with the reference's; or, if there is one regime, with all that it is about.

    Where a condition follows the treatment, regimes are about different units, and that difference is taken off.
    The standardised mean difference is (mean - reference's mean) / sd, before and after weighting.
    The standard deviation is pooled over the two before weighting. Among some units, it is that of those units.
    """
    mass = weights.counts * sample.rows.weights[weights.rows]
    shape = (len(labels.regimes), len(labels.given), -1)
    after = weights.of_rows.reshape(shape) * mass
    population = weights.flows.reshape(shape) * mass
    before = (after != 0) * mass
    of_the_among = mass
    for name, own in among.items():
        of_the_among = of_the_among * (sample.rows.columns[name][weights.rows] == sample.model.state_index(name, own))
    place = list(labels.regimes).index(reference)
    if len(after) == 1:
        after = np.concatenate([after, population])
        before = np.concatenate([before, population])
        place = 1
        population = np.concatenate([population, population])
    balance = []
    for name, state, values in sample.covariate_columns(weights.covariates, weights.rows):
        values = values - values.mean()
        with np.errstate(all="ignore"):
            means = _mean(values, before)
            balanced = _mean(values, after) - _mean(values, population)
            variances = _mean(values**2, before) - means**2
            pooled = _variance(values, of_the_among) if among else (variances + variances[place]) / 2
            differences = np.stack([means - means[place], balanced - balanced[place]]) / np.sqrt(pooled)
        differences = np.delete(differences, place, axis=1).reshape(2, -1)
        differences = differences[:, np.isfinite(differences).all(0)]
        if differences.size:
            first, last = (float(max(each, key=abs)) for each in differences)
            balance.append(Balance(name, first, last, state))
    return tuple(balance)


def _mean(values: Array, weights: Array) -> Array:
    return np.asarray(weights @ values / weights.sum(-1))


def _variance(values: Array, weights: Array) -> Array:
    return _mean(values**2, weights) - _mean(values, weights) ** 2
