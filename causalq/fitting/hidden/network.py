"""Fit the parts of a network that some nodes need, and choose the number of states of its hidden causes."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import sqrt
from typing import NamedTuple

import numpy as np

from causalq import progress
from causalq.data.study import Needs, Sample, Study
from causalq.data.tally import Codes
from causalq.data.units import Units, units_of
from causalq.engine.threads import blas_threads_for
from causalq.errors import InputError
from causalq.fitting.hidden.causes import FEWEST_STATES, parts_of, with_hidden_causes, with_states
from causalq.fitting.hidden.em import Climb, Em
from causalq.fitting.hidden.expectation import Expectation, TooWideError, plan_of
from causalq.fitting.layout import axes_of
from causalq.graph.walks import NOBODY, Nodes, reach
from causalq.model.causal_model import CausalModel
from causalq.model.table import Array, Table
from causalq.words import listing

STARTS = 3
_MOST_STATES = 12  # that the data may choose
_MOST_WORK = 2**11  # cells for each row and node, past which no more states are tried
_NEVER = 1e-9  # so small a probability is EM's floor, and stands for 0
_NUDGE = 0.3  # of the logarithms of the probabilities, when a state is split in two


def needs_of(model: CausalModel, nodes: Nodes, study: Study) -> Needs:
    """Say what a fit of some whole districts needs. Raises TooWideError if even complete data would not do."""
    graph = model.graph
    network = with_states(with_hidden_causes(model), study.hidden_states or FEWEST_STATES)
    within = reach(nodes, network.full_graph.parents, network.latent)
    for part in parts_of(network.full_graph, nodes, within, network.latent):
        plan_of(network.full_graph.given_parents(part), network.latent, network.sizes)
    tables = [axes_of(graph, district) for district in graph.districts if district <= nodes]
    if not study.keeps_missing:
        return Needs(tables, as_counts=True)
    # These say something of the missing values.
    others = set(graph.nodes) - graph.descendants(model.numeric.intersection(graph.nodes))
    return Needs([(name,) for name in graph.sort(NOBODY.union(*tables))], also=graph.sort(others), fills_missing=True)


class DistinctRows(NamedTuple):
    """The distinct rows of one part."""

    nodes: Nodes
    units: Units
    of_sample: Codes  # the place of each of the sample's rows among these, or -1


class PartFit(NamedTuple):
    rows: DistinctRows
    em: Em
    climbs: Sequence[Climb]  # the highest first

    @property
    def best(self) -> Climb:
        return self.climbs[0]


class Network(NamedTuple):
    """A fit. Its `model` draws the hidden causes, and `states` is None if none has to be given any."""

    model: CausalModel
    states: int | None
    parts: Sequence[PartFit]
    lacks_states: bool = False  # do the data call for more than the hidden nodes declare?

    @property
    def steps(self) -> list[Expectation]:
        return [part.em.expectation for part in self.parts]

    @property
    def log_likelihood(self) -> float:
        return sum(part.best.log_likelihood for part in self.parts)

    @property
    def parameters(self) -> int:
        return sum(step.size - step.rows for step in self.steps)

    def beats(self, poorer: Network) -> bool:
        """Say whether the deviance falls by more than its degrees of freedom, and by two of its standard deviations.

        AIC would ask for nearly twice that. But too few states bias an effect, while too many cost it little.
        """
        freedom = self.parameters - poorer.parameters
        return 2 * (self.log_likelihood - poorer.log_likelihood) > freedom + 2 * sqrt(2 * freedom)

    def probabilities(self, start: int = 0) -> list[Array]:
        """Return each part's parameters, from its best start or from a lesser one."""
        by_part = (part.climbs[min(start, len(part.climbs) - 1)].probabilities for part in self.parts)
        return [
            np.where(probabilities < _NEVER, 0.0, np.where(probabilities > 1 - _NEVER, 1.0, probabilities))
            for probabilities in by_part
        ]

    def tables(self, probabilities: Sequence[Array]) -> dict[str, Table]:
        by_part = (part.em.expectation.tables(own) for part, own in zip(self.parts, probabilities, strict=True))
        return {node: table for tables in by_part for node, table in tables.items()}

    def notes(self) -> list[str]:
        slow = [part.rows.nodes - self.model.latent for part in self.parts if not part.best.converged]
        names = listing(self.model.graph.sort(NOBODY.union(*slow)), 4)
        notes = [f"EM did not converge for {names}; fewer hidden states, or merged ones, may help"] if slow else []
        if self.lacks_states:
            notes.append(
                "the data call for more states than are declared for the hidden variables, so the numbers may be far "
                "off; take those out of 'variables', and the data will choose"
            )
        return notes


class Fitting:
    def __init__(self, sample: Sample, nodes: Nodes, seed: int) -> None:
        """Split the rows by the parts that some whole districts need.

        With missing values, those parts reach beyond the districts.
        """
        self._drawn = with_hidden_causes(sample.model)
        self._seed = seed
        within = nodes
        graph = self._drawn.full_graph
        hidden = self._drawn.latent
        measured = sample.model.graph
        columns = {} if sample.units is None else sample.units.columns
        if with_missing := frozenset(name for name, column in columns.items() if (column < 0).any()):
            unread = set(measured.nodes) - (columns.keys() & sample.model.declared)
            within = nodes.union(set(measured.random) - measured.descendants(unread))
        within = reach(within, graph.parents, hidden)
        self._unseen = (hidden | with_missing) & within
        self._rows = [self._distinct(sample, part) for part in parts_of(graph, nodes, within, self._unseen)]
        fitted = hidden.intersection(NOBODY.union(*(part.nodes for part in self._rows)))
        self._declared = fitted.intersection(sample.model.declared)
        self._are_free = fitted != self._declared

    def _distinct(self, sample: Sample, nodes: Nodes) -> DistinctRows:
        names = [v for v in self._drawn.full_graph.given_parents(nodes).nodes if v not in self._drawn.latent]
        units = sample.units
        if units is None:
            units = units_of(next(tally for axes, tally in sample.tallies.items() if set(names) <= set(axes)))
        is_used = units.complete(name for name in names if name not in self._unseen)
        if not is_used.any():
            raise InputError(f"no row has all of {listing(names, 6)}, so there is nothing to fit those tables from")
        used = Units({name: units.columns[name] for name in names}, units.mass, np.ones(len(units)), None).only(is_used)
        numbers, first_rows = used.strata(names, sample.model.sizes)
        of_sample = np.full(len(units), -1)
        of_sample[is_used] = numbers
        columns = used.only(first_rows).columns
        mass = np.bincount(numbers, used.mass).astype(float)
        return DistinctRows(nodes, Units(columns, mass, np.ones(len(mass)), None), of_sample)

    def _laid_out(self, states: int, more: int = 0) -> Network:
        """The hidden nodes that declare their states get `more`."""
        model = with_states(self._drawn, states)
        parts = []
        if more:
            wider = {name: tuple(map(str, range(model.sizes[name] + more))) for name in self._declared}
            model = model.changed(declared={**model.declared, **wider})
        for rows in self._rows:
            expectation = Expectation(model.full_graph.given_parents(rows.nodes), self._unseen, model.sizes, rows.units)
            parts.append(PartFit(rows, Em(expectation, model.latent), ()))
        return Network(model, states if self._are_free else None, parts)

    def _climbed(self, network: Network, near: Mapping[str, Table] | None = None, nudge: float = 0.0) -> Network:
        """Add one start to each part: at random, or `near` some tables, which may have one state fewer."""
        parts = []
        for place, part in enumerate(network.parts):
            if not (part.climbs and part.em.has_one_peak):
                generator = np.random.default_rng([self._seed, place, len(part.climbs)])
                start = part.em.start(generator) if near is None else part.em.near(near, generator, nudge)
                with progress.part(place, len(network.parts)), blas_threads_for(1):
                    climbs = [*part.climbs, part.em.climb(start)]
                part = part._replace(climbs=sorted(climbs, key=lambda climb: -climb.trace[-1]))
            parts.append(part)
        return network._replace(parts=parts)

    def again(self, earlier: Network) -> Network:
        """Fit once, from where a fit to like rows ended."""
        return self._climbed(self._laid_out(earlier.states or FEWEST_STATES), earlier.tables(earlier.probabilities()))

    def best(self, states: int | None) -> tuple[Network, Network | None]:
        """Return the fit, with as many `states` or as the data choose; and any fit with one more."""
        with progress.part(0, STARTS + 1):
            network = self._climbed(self._laid_out(states or FEWEST_STATES))
        with progress.part(1, STARTS + 1):
            while (richer := self._with_one_more(network)) and states is None and richer.beats(network):
                network = richer
        for start in range(1, STARTS):
            with progress.part(start + 1, STARTS + 1):
                network = self._climbed(network)
        wider = self._split(network, network.states or FEWEST_STATES, more=1) if self._declared else None
        return network._replace(lacks_states=wider is not None and wider.beats(network)), richer

    def _with_one_more(self, network: Network) -> Network | None:
        if network.states is None or network.states >= _MOST_STATES:
            return None
        return self._split(network, network.states + 1)

    def _split(self, network: Network, states: int, more: int = 0) -> Network | None:
        """Fit with further states, from where a network ended; unless that is too costly."""
        with suppress(TooWideError):
            richer = self._laid_out(states, more)
            if all(step.cells_per_row <= _MOST_WORK * len(step.families) for step in richer.steps):
                return self._climbed(richer, network.tables(network.probabilities()), _NUDGE)
        return None
