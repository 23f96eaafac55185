"""Take one subgroup's rows as a study of their own, and relate its errors to those of the whole sample."""

from dataclasses import replace
from math import sqrt

import numpy as np

from causalq.data.replication import replication_notes, replication_of
from causalq.data.study import Sample
from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.errors import InputError
from causalq.inference.influence import Influence
from causalq.model.labels import Cell
from causalq.model.query import Query
from causalq.model.table import Array


class Subgroup:
    """With no states `given`, it is the whole sample. The `query` names the arms, for the degrees of freedom."""

    def __init__(self, whole: Sample, given: Cell, query: Query) -> None:
        self.given = given
        self.sample = whole
        self.freedom = whole.replication.freedom(given)
        self.notes: list[str] = []
        self._whole = whole
        self._rows: Codes | slice = slice(None)
        self._scale = 1.0  # gives the subgroup's weights a mean of 1
        self._inflation = _inflation(whole)
        if not given:
            return
        units = whole.rows
        self._rows = rows = np.flatnonzero(members(whole, given))
        if not len(rows):
            raise InputError("the data have no units")
        self._scale = float(units.counts[rows].sum() / units.mass[rows].sum())
        columns = {name: column[rows] for name, column in units.columns.items() if name not in given}
        clusters = None if units.clusters is None else np.unique(units.clusters[rows], return_inverse=True)[1]
        own = Units(columns, units.counts[rows], units.weights[rows] * self._scale, clusters)
        own.require_complete(list(columns))
        replication = replication_of(whole.model, query, own, [list(columns)])
        self.sample = whole._replace(units=own, replication=replication)
        self.freedom = min(self.freedom, replication.freedom())
        self.notes = replication_notes(whole.model, query, replication)
        self._inflation = _inflation(self.sample)
        if (few := replication.clusters) and (many := whole.replication.clusters) and units.design is None:
            self._inflation = self._inflation * sqrt(few / (few - 1) * (many - 1) / many)  # its own G / (G - 1)

    def resampled(self, sample: Sample, generator: np.random.Generator) -> Sample:
        """Redraw the whole sample, by its design, and give these rows the counts and weights that they get in that."""
        drawn = self._whole.rows.resampled(generator)
        weights = drawn.weights[self._rows] * self._scale
        return sample._replace(units=replace(sample.rows, counts=drawn.counts[self._rows], weights=weights))

    def spread(self, influence: Array) -> Array:
        """Turn the influence of the subgroup's rows into that of all rows. The others have none."""
        whole = np.zeros((len(influence), len(self._whole.rows)))
        whole[:, self._rows] = influence * self._scale * self._inflation
        return whole

    def covariance(self, spread: Array) -> Array:
        """Return the sandwich for the influence of all rows, so that a cluster or a stratum may span subgroups."""
        places = np.arange(len(spread))
        sample = self._whole._replace(replication=self._whole.replication._replace(inflation=None))
        return Influence.of_rows(sample, spread).covariance(places[:, None], places)


def _inflation(sample: Sample) -> Array | float:
    return 1.0 if sample.replication.inflation is None else sample.replication.inflation


def members(sample: Sample, given: Cell) -> Array:
    """Return how many units each row has in a subgroup."""
    units = sample.rows
    counts = units.counts * (units.mass > 0)
    for name, state in given.items():
        counts = counts * (units.columns[name] == sample.model.state_index(name, state))
    return counts
