"""Count the independent units or clusters that an estimate rests on in effect, and correct for when they are few.

With shares h of an arm's weight, the *effective* number is Kish's 1 / sum(h^2). Where that is small, and far below the
plain count, the standard errors are Bell and McCaffrey's (Survey Methodology 28, 2002) for a comparison of arms.
The degrees of freedom are not theirs: each arm's mean gets Satterthwaite's, and a difference takes the fewer of two.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Mask
from causalq.data.units import Units
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query
from causalq.model.table import Array
from causalq.words import counted, listing

_FEW_CLUSTERS = 30  # with fewer, confidence intervals from the sandwich are known to be too narrow
_FEW_IN_AN_ARM = 10  # clusters, or units with a numeric outcome
_UNEVEN = ((30, 2 / 3), (100, 1 / 4))  # an effective number, and a share of the count: under both, coverage falls
_MOST_LEVERAGE = 0.999  # at 1 the residual is rounding

Tables = Sequence[Sequence[str]]  # the variables of each


class Arm(NamedTuple):
    """An arm is the rows with one state of a treatment or a condition; or all the rows, if `name` is empty."""

    name: str
    state: str
    size: float  # of its units, or its clusters
    effective: float
    freedom: float = inf  # Satterthwaite's degrees of freedom for its mean
    design_freedom: float = inf  # the clusters less the strata, over the strata of a survey that it has rows in

    def __str__(self) -> str:
        return f" with {self.name}={self.state}" if self.name else ""

    @property
    def is_uneven(self) -> bool:
        return any(self.effective < min(few, share * self.size) for few, share in _UNEVEN)


class Replication(NamedTuple):
    clusters: int | None = None  # the fewest that any table has rows from
    arms: Sequence[Arm] = ()
    inflation: Array | None = None  # of each row's influence: 1 / sqrt(1 - h) in an uneven arm
    design_freedom: float | None = None  # with strata: the clusters, or the units, less the strata

    @property
    def differs_by_arm(self) -> bool:
        return self.inflation is not None or self.design_freedom is not None

    def freedom(self, states: Mapping[str, str] | None = None) -> float:
        """Return the fewest degrees of freedom among the design and the arms that agree with some `states`."""
        states = {} if states is None else states
        arms = [arm for arm in self.arms if states.get(arm.name, arm.state) == arm.state]
        if self.design_freedom is None:
            of_design = inf if self.clusters is None else self.clusters - 1
        else:
            of_design = max(min([self.design_freedom, *(arm.design_freedom for arm in arms)]), 1.0)
        return min([of_design, *(arm.freedom for arm in arms if arm.is_uneven)])


def replication_of(model: CausalModel, query: Query, units: Units, tables: Tables) -> Replication:
    """Measure each arm. In an uneven one, a row's influence is multiplied by 1 / sqrt(1 - h), as in HC2 and CR2.

    With G clusters the factor is sqrt((1 - 1 / G) / (1 - h)), since the sandwich variance has G / (G - 1) already.
    """
    clusters = None
    strata = units.design
    design_freedom = None if strata is None else min(strata.freedom(units.complete(names)) for names in tables)
    if units.clusters is not None:
        clusters = min(len(np.unique(units.clusters[units.complete(names)])) for names in tables)
        if clusters < 2:
            raise InputError(
                "the rows that can be used are all in one cluster; standard errors need at least two clusters"
            )
    elif strata is None and model.numeric.isdisjoint(query.target) and np.ptp(units.weights) == 0:
        return Replication()  # a probability gets Wilson's interval, which is meant for few units
    arms: dict[tuple[str, str], Arm] = {}
    inflation = np.zeros(len(units))
    for name, state, rows in _arms(model, query, units, tables):
        arm, shares = _measured(name, state, units, rows)
        if arm.is_uneven:
            usual = 1 if clusters is None else 1 - 1 / clusters
            inflation[rows] = np.maximum(inflation[rows], np.sqrt(usual / (1 - shares)))
        arms[name, state] = min(arm, arms.get((name, state), arm), key=lambda each: each.effective)
    factors = np.where(inflation > 0, inflation, 1.0) if inflation.any() else None
    return Replication(clusters, list(arms.values()), factors, design_freedom)


def _arms(model: CausalModel, query: Query, units: Units, tables: Tables) -> Iterator[tuple[str, str, Mask]]:
    compared = frozenset(query.do + query.given) - model.numeric
    has_arms = any(not compared.isdisjoint(names) for names in tables)
    for names in tables:
        complete = units.complete(names)
        if not has_arms:
            yield "", "", complete
        for name in (name for name in names if name in compared):
            for number, state in enumerate(model.states[name]):
                rows = complete & (units.columns[name] == number)
                if rows.any() and (name in query.do or query.at.get(name, state) == state):
                    yield name, state, rows


def _measured(name: str, state: str, units: Units, rows: Mask) -> tuple[Arm, Array]:
    """Return an arm, and for each of its rows the share h of its weight that the row's cluster, or one unit, has.

    Satterthwaite's degrees of freedom are 1 / (sum(h^2 (1 - 2h) / (1 - h)^2) + sum(h^2 / (1 - h))^2).
    """
    total = units.mass @ rows
    if units.clusters is None:
        repeats = units.counts.compress(rows)
        h = of_rows = np.minimum(units.weights.compress(rows) / total, _MOST_LEVERAGE)
        if np.ptp(h) == 0:  # One share then stands for all, which saves much time on large data.
            h = h[:1]
            repeats = repeats.sum(keepdims=True)
    else:
        _, cluster_of = np.unique(units.clusters[rows], return_inverse=True)
        h = np.minimum(np.bincount(cluster_of, units.mass[rows]) / total, _MOST_LEVERAGE)
        repeats = np.ones(len(h))
        of_rows = h[cluster_of]
    freedom = 1 / (repeats @ (h**2 * (1 - 2 * h) / (1 - h) ** 2) + (repeats @ (h**2 / (1 - h))) ** 2)
    size = float(repeats.sum())
    effective = float(1 / (repeats @ h**2))
    of_design = inf if units.design is None else units.design.freedom(rows)
    return Arm(name, state, size, effective, max(float(freedom), 1.0), of_design), of_rows


def replication_notes(model: CausalModel, query: Query, replication: Replication) -> list[str]:
    clusters = replication.clusters
    arms = replication.arms
    noun = "unit" if clusters is None else "cluster"
    asked = [arm for arm in arms if query.at.get(arm.name, arm.state) == arm.state or arm.is_uneven]
    thin = [arm for arm in asked if arm.name and arm.size < _FEW_IN_AN_ARM and not arm.is_uneven]
    notes = []
    if thin and (clusters is not None or not model.numeric.isdisjoint(query.target)):
        notes.append(
            f"the data have only {listing((f'{counted(arm.size, noun)}{arm}' for arm in thin), 4)} in the rows that "
            "are used. So few cannot show their own spread: the standard errors are too small, perhaps by far, also in "
            "the bootstrap"
        )
    if uneven := [arm for arm in asked if arm.is_uneven]:
        sizes = (f"{counted(arm.size, noun)}{arm} count as about {rounded(arm.effective)}" for arm in uneven)
        notes.append(
            f"{'the weights' if clusters is None else 'the clusters'} are so unequal that few {noun}s carry the "
            f"answer: in effect, {listing(sizes, 4)}. The confidence intervals are widened for that, by Bell and "
            "McCaffrey's correction, unless they come from the bootstrap, which is too narrow here"
        )
    if not notes and clusters is not None and clusters < _FEW_CLUSTERS:
        notes.append(
            f"there are only {clusters} clusters; with under {_FEW_CLUSTERS}, the confidence intervals may be too "
            "narrow"
        )
    return notes


def rounded(effective: float) -> str:
    return f"{effective:.1f}" if effective < 10 else f"{effective:.0f}"
