"""What a learner is given, and what it gives back."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.errors import InputError
from causalq.model.table import Array

ACTIVITY = "Learning the regressions"

# From rows by inputs, to states by rows of probabilities that add to 1, or to 1 by rows of means.
Predictor = Callable[[Array], Array]


class Examples(NamedTuple):
    """The rows of one regression, split into folds."""

    inputs: Array  # rows by variables, with no missing values; a categorical one holds its state's number
    sizes: Sequence[int]  # the number of states of each input; 0 for a numeric one
    causes: int  # predictions are wanted at other values of the last so many inputs, whose terms are not shrunk
    response: Array  # state numbers, or values that are about standardised
    states: int  # of the response; 0 if it is numeric
    counts: Array  # the units that each row stands for
    weights: Array  # sampling weights, with a mean of about 1
    clusters: Codes | None
    folds: Codes  # each row's fold; a cluster is in one fold
    fold_count: int

    @property
    def mass(self) -> Array:
        """Return each row's weight in a fit, w = count * sampling weight."""
        return self.counts * self.weights

    def at(self, rows: Codes | slice) -> Examples:
        return self._replace(
            inputs=self.inputs[rows],
            response=self.response[rows],
            counts=self.counts[rows],
            weights=self.weights[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            folds=self.folds[rows],
        )

    def outside(self, fold: int) -> Codes:
        """Return the rows that train this fold's predictor."""
        rows = np.flatnonzero(self.folds != fold)
        if not len(rows):
            raise InputError("there are too few rows or clusters to learn from some and predict the others")
        return rows

    def means(self, scores: Array) -> Array:
        """Undo the link, which is the logit for an event, and none for a numeric response."""
        return 1 / (1 + np.exp(-scores.clip(-30, 30))) if self.states else scores

    def curvature(self, means: Array) -> Array:
        """Return each row's weight in a Newton step: w p (1 - p) for an event, and w for a numeric response."""
        return self.mass * means * (1 - means) if self.states else self.mass

    def loss(self, scores: Array) -> float:
        """Return sum w (log(1 + e^s) - y s) for an event with log odds s, or else sum w (y - s)^2 / 2."""
        if self.states:
            return float(self.mass @ (np.logaddexp(0, scores) - self.response * scores))
        return float(self.mass @ (self.response - scores) ** 2 / 2)
