"""The learner that needs no tuning.

In each fold it fits three penalised regressions: a plain one, one with splines, and one that searches for nonlinear
terms, steps and interactions. They are stacked, and boosted trees fit what the stack leaves:

    link(E[y | x]) = sum_k share_k regression_k(x) + sum_m share_m trees_m(x)

The held-out rows of all folds together choose the shares. A categorical response is learned one state at a time. Where
all the inputs are categorical, a prediction is then moved towards the mean of its own cell. `cross_fit` is the entry.
"""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
lazy from sklearn.ensemble import HistGradientBoostingRegressor
lazy from threadpoolctl import ThreadpoolController

from causalq import progress
from causalq.data.tally import Codes
from causalq.estimators.nuisance.examples import ACTIVITY, Examples, Predictor
from causalq.estimators.nuisance.penalised import (
    FEW,
    Features,
    Formula,
    PenalisedRegression,
    Term,
    TermSearch,
    design_of,
)
from causalq.model.table import Array

# Three regressions in each fold, and the stack of them that best predicts the held-out rows.

SEARCHED_ROWS = 30_000  # of more rows, about so many choose the terms, which are then fitted to all
BATCH_ROWS = 4096


class Scorer(NamedTuple):
    """A fitted formula. It holds the inputs within `ends`, so that a far outlier is not extrapolated to."""

    basis: Features
    ends: tuple[Array, Array]
    strongest: list[int]  # inputs
    formula: Formula

    def __call__(self, inputs: Array) -> Array:
        terms = list(self.formula)
        coefficients = np.array(list(self.formula.values()))
        scores = np.empty(len(inputs))
        for rows in batches(len(inputs)):
            scores[rows] = coefficients @ design_of(terms, self.basis.columns(inputs[rows].clip(*self.ends)))
        return scores


def regressions(examples: Examples, random: np.random.Generator) -> list[Scorer]:
    """Stack the plain, spline and searched fits of each fold. Above `SEARCHED_ROWS` rows, use only the last."""
    is_large = len(examples.folds) > SEARCHED_ROWS
    searched = sampled(examples, random) if is_large else examples
    basis = Features(searched, random)
    columns = basis.columns(searched.inputs)
    table = np.empty((len(searched.folds), len(basis.shapes)), np.float32)
    for k, shape in enumerate(basis.shapes):
        table[:, k] = shape.of(columns)
    choices = []
    for fold in range(examples.fold_count):
        progress.report(ACTIVITY, fold / examples.fold_count)
        training = examples.at(examples.outside(fold))
        rows = searched.outside(fold)
        model = PenalisedRegression(searched.at(rows), columns.take(rows, axis=1), basis.plain)
        plain = model.formula()
        smooth = copy(model)
        search = TermSearch(model, basis, table[rows])
        search.run(rounds=5)  # Before the splines, which would blur a step.
        if basis.smooth:
            smooth.extend(basis.smooth)
            model.extend(basis.smooth)
            search.run(rounds=1)
        if is_large:
            model.fit(training, partial(designs, training, basis, model.terms))
        scorer = partial(Scorer, basis, ends_of(training, basis), strongest_inputs(model))
        choices.append([scorer(formula) for formula in (plain, smooth.formula(), model.formula())])
    return [scorers[-1] for scorers in choices] if is_large else mixed(examples, choices)


def mixed(examples: Examples, choices: list[list[Scorer]]) -> list[Scorer]:
    """Stack the fits, with the shares in fifths that have the least held-out loss. All folds get the same shares."""
    held_out = np.empty((3, len(examples.folds)))
    for fold, scorers in enumerate(choices):
        rows = examples.folds == fold
        held_out[:, rows] = [scorer(examples.inputs[rows]) for scorer in scorers]
    grid = [np.array([5 - a - b, a, b]) / 5 for a in range(6) for b in range(6 - a)]
    shares = min(grid, key=lambda shares: examples.loss(shares @ held_out))
    mixtures = []
    for scorers in choices:
        formula: Formula = defaultdict(float)
        for k in np.flatnonzero(shares):
            for term, coefficient in scorers[k].formula.items():
                formula[term] += shares[k] * coefficient
        mixtures.append(scorers[0]._replace(formula=formula))
    return mixtures


def sampled(examples: Examples, random: np.random.Generator) -> Examples:
    """Draw rows at random, and add some of each rare state of the response and of the causes."""
    order = random.permutation(len(examples.folds))
    chosen = [order[:SEARCHED_ROWS]]
    places = range(len(examples.sizes) - examples.causes, len(examples.sizes))
    causes = [examples.inputs[:, place] for place in places if examples.sizes[place]]
    for values in [*causes, examples.response] if examples.states else causes:
        shuffled = values[order]
        states = np.unique(values)
        chosen += [order[shuffled == state][: 1 + SEARCHED_ROWS // 8 // len(states)] for state in states]
    return examples.at(np.unique(np.concatenate(chosen)))


def batches(rows: int) -> list[slice]:
    return [slice(start, start + BATCH_ROWS) for start in range(0, rows, BATCH_ROWS)]


def designs(examples: Examples, basis: Features, terms: list[Term]) -> Iterator[tuple[Examples, Array]]:
    for rows in batches(len(examples.folds)):
        yield examples.at(rows), design_of(terms, basis.columns(examples.inputs[rows]))


def ends_of(examples: Examples, basis: Features) -> tuple[Array, Array]:
    margin = np.full(len(examples.sizes), np.inf)
    margin[basis.numeric] = basis.spread[:, 0]
    return examples.inputs.min(axis=0) - margin, examples.inputs.max(axis=0) + margin


def strongest_inputs(model: PenalisedRegression) -> list[int]:
    """Return the causes, and then the few inputs whose terms have the most evidence."""
    count = len(model.examples.sizes)
    strength = np.zeros(len(model.columns))
    for term, value in zip(model.terms, model.strength(), strict=True):
        strength[[shape.column for shape in term]] += value
    strength[count - model.examples.causes : count] = np.inf
    return [int(i) for i in np.argsort(-strength[:count], kind="stable")[:FEW]]


# Boosted trees for what a regression leaves, added in stages for as long as they predict the held-out rows better.

STAGES = 6  # at most
BINS = 64
SETTINGS = {"max_iter": 10, "learning_rate": 0.2, "max_depth": 4, "max_leaf_nodes": 8, "min_samples_leaf": 10}
MOST_ROWS = 200_000


class Trees:
    """One fold's trees. They see the regression's score, and the inputs that are strongest in it."""

    def __init__(self, used: list[int], inputs: Array, scores: Array) -> None:
        self.used = used
        self.edges = [
            np.unique(np.sort(values)[np.arange(1, BINS) * len(values) // BINS])
            for values in self._seen(inputs, scores)
        ]
        self.stages: list[tuple[float, Any]] = []

    def _seen(self, inputs: Array, scores: Array) -> list[Array]:
        return [scores, *(inputs[:, i] for i in self.used)]

    def binned(self, inputs: Array, scores: Array) -> Codes:
        pairs = zip(self.edges, self._seen(inputs, scores), strict=True)
        return np.column_stack([np.searchsorted(edges, values).astype(np.uint8) for edges, values in pairs])

    def improved(self, inputs: Array, scores: Array) -> Array:
        if not self.stages:
            return scores
        bins = self.binned(inputs, scores)
        return sum((share * stage.predict(bins) for share, stage in self.stages), scores)


def boost(examples: Examples, scorers: list[Scorer], random: np.random.Generator) -> list[Trees]:
    """Return each fold's trees, given its regression."""
    if len(examples.folds) > MOST_ROWS:
        examples = examples.at(np.sort(random.choice(len(examples.folds), MOST_ROWS, replace=False)))
    folds = range(examples.fold_count)
    scores = np.array([scorer(examples.inputs) for scorer in scorers])
    forests = [Trees(scorers[k].strongest, examples.inputs, scores[k]) for k in folds]
    bins = [forests[k].binned(examples.inputs, scores[k]) for k in folds]
    own = examples.folds, np.arange(len(examples.folds))
    for done in range(STAGES):
        stages = []
        moves = np.zeros_like(scores)
        for k in folds:
            progress.report(ACTIVITY, (done + k / len(folds)) / STAGES)
            rows = examples.outside(k)
            stages.append(newton_trees(examples.at(rows), bins[k][rows], scores[k, rows]))
            moves[k] = stages[k].predict(bins[k])
        losses = {share: examples.loss(scores[own] + share * moves[own]) for share in (0, 0.5, 1, 1.5)}
        share = min(losses, key=losses.__getitem__)
        if not share:
            break
        for k in folds:
            forests[k].stages.append((share, stages[k]))
        scores += share * moves
        if share < 1 or losses[share] > losses[0] * (1 - min(0.02, 300 / len(examples.folds))):
            break
    return forests


def newton_trees(examples: Examples, bins: Codes, scores: Array) -> Any:
    """Fit the working residuals by weighted least squares. For an event they are about (y - p) / (p (1 - p))."""
    means = examples.means(scores)
    weights = examples.curvature(means) + 1e-4 * examples.mass
    residuals = examples.mass * (examples.response - means) / weights
    trees = HistGradientBoostingRegressor(l2_regularization=10, early_stopping=False, random_state=0, **SETTINGS)
    return trees.fit(bins, residuals, sample_weight=weights if np.ptp(weights) else None)


CELL_PRIOR = 100  # a prediction is worth so many units, beside those of its own cell


def cross_fit(examples: Examples, seed: int) -> list[Predictor]:
    """Return a predictor for each fold, trained without that fold's rows."""
    if examples.states == 1:
        return [lambda inputs: np.ones((1, len(inputs)))] * examples.fold_count
    events = range(examples.states) if examples.states > 2 else [1]
    learned = []
    with thread_pools().limit(limits=1):
        for done, state in enumerate(events):
            response = (examples.response == state).astype(float) if examples.states else examples.response
            with progress.part(done, len(events)):
                learned.append(learn(examples._replace(response=response), np.random.default_rng(seed)))
    return [partial(predict, examples.states, parts) for parts in zip(*learned, strict=True)]


@cache
def thread_pools() -> Any:
    """Return the pools of threads, to hold them to one: it adds in one order, and is the quickest on small data."""
    import sklearn.ensemble  # noqa: F401  (a pool is seen only once it is loaded)

    return ThreadpoolController()


def predict(states: int, parts: tuple[Predictor, ...], inputs: Array) -> Array:
    with thread_pools().limit(limits=1):
        means = np.array([part(inputs) for part in parts])
    if states == 2:
        return np.vstack([1 - means, means])
    return means / means.sum(axis=0) if states else means


def learn(examples: Examples, random: np.random.Generator) -> list[Predictor]:
    """Return for each fold the function that gives the mean of a numeric response, or an event's probability."""
    with progress.part(0, 2):
        scorers = regressions(examples, random)
    with progress.part(1, 2):
        forests = boost(examples, scorers, random)
    link = examples.at(np.arange(0)).means  # It keeps no rows alive.

    def predictor(fold: int) -> Predictor:
        def means(inputs: Array) -> Array:
            return link(forests[fold].improved(inputs, scorers[fold](inputs)))

        return with_cells(examples.at(examples.outside(fold)), means) if all(examples.sizes) else means

    return [predictor(fold) for fold in range(examples.fold_count)]


def with_cells(examples: Examples, means: Predictor) -> Predictor:
    """Where all inputs are categorical, move a prediction towards the mean of its own cell, as the cell fills.

    The result is (n mean + k prediction) / (n + k), for the cell's effective sample size n, and k = `CELL_PRIOR`.
    """
    cells, cell_of = np.unique(cell_keys(examples.inputs), return_inverse=True)
    mass = np.bincount(cell_of, examples.mass)
    observed = np.bincount(cell_of, examples.mass * examples.response) / mass
    units = mass**2 / np.bincount(cell_of, examples.mass * examples.weights)

    def blended(inputs: Array) -> Array:
        keys = cell_keys(inputs)
        places = np.searchsorted(cells, keys).clip(max=len(cells) - 1)
        seen = units[places] * (cells[places] == keys)
        blend: Array = (seen * observed[places] + CELL_PRIOR * means(inputs)) / (seen + CELL_PRIOR)
        return blend

    return blended


def cell_keys(inputs: Array) -> Codes:
    """Hash each row of states to 64 bits."""
    multipliers = np.random.default_rng(0).integers(2**64, size=inputs.shape[1], dtype=np.uint64)
    keys: Codes = inputs.astype(np.uint64) @ multipliers
    return keys
