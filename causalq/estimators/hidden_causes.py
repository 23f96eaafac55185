"""Estimate by EM over hidden causes with few states."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, pairwise
from math import log2

import numpy as np

from causalq.data.study import Sample, Study
from causalq.data.tally import Codes, Mask
from causalq.engine.gradient import Tape
from causalq.engine.threads import blas_threads_for
from causalq.estimators.estimand import Estimand, GivenKernels, Products, Readout, SignedTape, added_up
from causalq.estimators.estimator import Estimator
from causalq.fitting.hidden.causes import FEWEST_STATES
from causalq.fitting.hidden.expectation import Family
from causalq.fitting.hidden.network import STARTS, Fitting, Network, PartFit, needs_of
from causalq.fitting.hidden.support import unsupported
from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, distances
from causalq.inference.influence import Influence, batches, sandwich
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import require_states
from causalq.model.table import BATCH, Array
from causalq.notes import Note, noted
from causalq.planning.plan import Plan, largest_table
from causalq.planning.width import Width
from causalq.questions.question import KernelKey, Product, Question

_BATCH_CELLS = 2**23  # quantities times rows or cells, at a time
_NOTICEABLE, _MUCH, _TOO_MUCH = 0.05, 0.2, 0.4  # of a quantity's range, that rests on rows of tables with no units


class HiddenCauses(Estimator):
    seed: int
    _network: Network

    def __init__(self, model: CausalModel, question: Question, study: Study) -> None:
        super().__init__(model, question, study)
        require_states(model, model.numeric & self.needs.names, "table to fit")
        self.needs = needs_of(model, self.fitted, study)
        self.seed = study.seed or 0
        self._asked_states = study.hidden_states
        self._is_fitted = False
        self._plans: dict[tuple[int | None, Graph], list[Plan]] = {}

    def fit(self, sample: Sample, reusing: Estimator | None = None) -> None:
        """A bootstrap keeps the number of states, and starts from the fit to all the rows."""
        super().fit(sample)
        fitting = Fitting(sample, self.fitted, self.seed)
        if self._is_fitted:
            self._network = fitting.again(self._network)
        else:
            self._network, self._richer = fitting.best(self._asked_states)
        query = self.question.query
        self.hidden_states = self._network.states
        self._is_fitted = True
        graph = self._network.model.full_graph
        from_query = distances(query.target + query.do + query.given, graph.parents, graph.children)
        self._errors = [PartErrors(part, from_query) for part in self._network.parts]
        moved = self.model.graph.descendants(self.question.ruled.union(query.do))
        steps = self._network.steps
        self._unsupported = [unsupported(self._network.model, step, moved) for step in steps]
        self._unseen_in: dict[Estimand, Array] = {}

    def _plans_in(self, network: Network, estimand: Estimand) -> list[Plan]:
        key = network.states, estimand.question.products[0].graph
        if key not in self._plans:
            self._plans[key] = plans_in(network.model, estimand)
        return self._plans[key]

    def _at(self, estimand: Estimand, probabilities: Sequence[Array], network: Network | None = None) -> InNetwork:
        network = network or self._network
        return InNetwork(estimand, network, probabilities, self._plans_in(network, estimand))

    def check_cost(self, estimand: Estimand) -> None:
        estimand.plans = self._plans_in(self._network, estimand)
        estimand.check_gradients()

    def elimination(self) -> tuple[tuple[str, ...], Width]:
        own = (plans for (states, _), plans in self._plans.items() if states == self._network.states)
        plan = max((plan for plans in own for plan in plans), key=largest_table)
        return tuple(name for name in plan.order if name in self.model.graph), Width(log2(largest_table(plan)), True)

    def _batch(self, estimand: Estimand) -> int:
        cells = sum(step.size + len(step.units) for step in self._network.steps)
        return max(int(_BATCH_CELLS / (estimand.size + cells)), 1)

    def _unseen(self, estimand: Estimand, run: InNetwork | None = None) -> Array:
        """Return the share of each quantity's range that rests on rows of tables with no units."""
        if estimand not in self._unseen_in:
            reach = np.zeros(estimand.count)
            if any(shares.any() for shares in self._unsupported):
                run = run or self._at(estimand, self._network.probabilities())
                for some in batches(estimand.count, self._batch(estimand)):
                    by_part = zip(self._errors, run.gradients(some), self._unsupported, strict=True)
                    reach[some] = sum(errors.reach_of_unseen(slopes, shares) for errors, slopes, shares in by_part)
            self._unseen_in[estimand] = reach / estimand.ranges.clip(1e-300)
        return self._unseen_in[estimand]

    def values(self, estimand: Estimand) -> Array:
        run = self._at(estimand, self._network.probabilities())
        return np.where(self._unseen(estimand, run) > _TOO_MUCH, np.nan, run.readout.values)

    def _values_in(self, network: Network, estimands: Sequence[Estimand], start: int = 0) -> Array:
        return np.concatenate(
            [self._at(each, network.probabilities(start), network).readout.values for each in estimands]
        )

    def _shortfall(self, estimands: Sequence[Estimand], influence: Influence) -> Array:
        """Return how far one more state moves each quantity, where that is a sign of bias, and counts as an error.

        It is if two states are not enough, or if the move is more than a standard error.
        """
        if self._richer is None:
            return np.zeros(1)
        moves = np.nan_to_num(self._values_in(self._richer, estimands) - self._values_in(self._network, estimands))
        if self.hidden_states != FEWEST_STATES or self._richer.beats(self._network):
            return moves
        places = np.arange(len(moves))
        return np.asarray(moves * (moves**2 > influence.covariance(places, places)))

    def _guesswork(self, estimands: Sequence[Estimand]) -> Array:
        """Return a further error for each quantity that rests much on no units, which could move it by some r.

        That is r / sqrt(6), as if the fit and the truth each lay anywhere within that reach.
        """
        shares = np.concatenate([self._unseen(each) for each in estimands])
        return np.asarray((shares > _MUCH) * shares * np.concatenate([each.ranges for each in estimands]) / np.sqrt(6))

    def influence(self, estimands: Sequence[Estimand]) -> Influence:
        runs = [self._at(estimand, [errors.probabilities for errors in self._errors]) for estimand in estimands]
        starts = np.cumsum([0, *(estimand.count for estimand in estimands)])

        def blocks(some: Codes) -> Iterator[Array]:
            own = (some[(start <= some) & (some < end)] - start for start, end in pairwise(starts))
            by_run = [run.gradients(places) for run, places in zip(runs, own, strict=True) if len(places)]
            with blas_threads_for(1):
                by_part = [each.influence(np.vstack(g)) for each, *g in zip(self._errors, *by_run, strict=True)]
            of_rows = [f for f, _ in by_part]
            of_cells = [f for _, f in by_part]
            rows = [part.rows for part in self._network.parts]
            if self.sample.units is None:  # the parts' scores are uncorrelated
                return iter([*(f * np.sqrt(own.units.mass) for f, own in zip(of_rows, rows, strict=True)), *of_cells])
            padded = [(np.pad(f, ((0, 0), (0, 1))), own.of_sample) for f, own in zip(of_rows, rows, strict=True)]
            return sandwich(self.sample, lambda at: np.sum([f[:, of[at]] for f, of in padded], 0), len(some), of_cells)

        count = int(starts[-1])
        batch = self._batch(estimands[0])
        shortfall = self._shortfall(estimands, Influence(count, blocks, batch))
        guesswork = self._guesswork(estimands)

        def further(some: Codes) -> Iterator[Array]:
            if shortfall.any():
                yield shortfall[some, None]
            if guesswork.any():
                yield guesswork[some, None] * (some[:, None] == np.flatnonzero(guesswork))

        influence = Influence(count, lambda some: chain(blocks(some), further(some)), batch)
        influence.centre = np.concatenate([run.readout.values for run in runs])
        return influence

    def own_notes(self, estimands: Sequence[Estimand]) -> list[Note]:
        notes = noted("convergence", self._network.notes())
        unseen = max(self._unseen(each).max() for each in estimands)
        rests = "on a combination of values that no unit in the data has"
        if unseen > _TOO_MUCH:
            notes.append(Note("undefined", f"a row is undefined where it rests much {rests}"))
        elif unseen > _NOTICEABLE:
            notes.append(Note("extrapolation", f"up to {unseen:.0%} of an estimate's range rests {rests}"))
        if self._richer is not None and self._richer.beats(self._network):
            text = f"the data call for more than {self.hidden_states} hidden states; leave out --hidden-states"
            notes.append(Note("convergence", text))
        return notes

    def rivals(self, estimands: Sequence[Estimand]) -> Iterator[Array]:
        return (self._values_in(self._network, estimands, start) for start in range(1, STARTS))


def plans_in(network: CausalModel, estimand: Estimand) -> list[Plan]:
    graph = estimand.question.rewired(network.full_graph)
    return [estimand.plan_in(graph, network.sizes, product) for product in estimand.question.products]


class InNetwork:
    def __init__(
        self, estimand: Estimand, network: Network, probabilities: Sequence[Array], plans: Sequence[Plan]
    ) -> None:
        self._network = network
        self._runs: list[tuple[Products, Mapping[KernelKey, Mapping[str, int]]]] = []
        question = estimand.question
        model = estimand.model
        tables = network.tables(probabilities)
        joints = []
        for product, plan in zip(question.products, plans, strict=True):
            kernel_of = _kernels_of(product, plan)
            ruled = question.ruled.intersection(plan.graph.random)
            nodes = {KernelKey(frozenset((node,))): node for node in plan.graph.random if node not in ruled}
            sees = {key: question.sees(product.key_of(kernel_of[node]), model) for key, node in nodes.items()}
            names = {key: question.renaming(key.nodes) for key in nodes}
            kernels = {key.nodes: tables[node].at(sees[key]).renamed(names[key]) for key, node in nodes.items()}
            kernels |= {frozenset((name,)): question.rule(name, model) for name in ruled}
            tape = Tape(plan, GivenKernels(plan.graph, estimand.sizes_in(product, network.model.sizes), kernels))
            at = {name: model.state_index(name, state) for name, state in product.at.items()}
            signed = SignedTape(tape, product.sign, at, {key.nodes: key for key in nodes})
            self._runs.append((Products([signed], names, (), model.sizes), sees))
            joints.append((tape.joint.at(at), product.sign))
        self.readout = Readout(estimand, added_up(joints, question.query.target))

    def gradients(self, quantities: Codes) -> list[Array]:
        """Return, for each part, some quantities by its parameters."""
        steps = self._network.steps
        gradients = [np.zeros((len(quantities), step.size)) for step in steps]
        homes = {each.node: (each, own) for step, own in zip(steps, gradients, strict=True) for each in step.families}
        for run, sees in self._runs:
            for key, adjoint in run.gradients(self.readout.derivatives(quantities)).items():
                family, of_part = homes[next(iter(key.nodes))]
                at = sees[key]
                whole = np.zeros((len(quantities), *family.shape))
                free = [BATCH, *(axis for axis in family.axes if axis not in at)]
                whole[(slice(None), *(at.get(axis, slice(None)) for axis in family.axes))] = adjoint.aligned(free)
                of_part[:, family.place] += whole.reshape(len(quantities), -1)
        return gradients


def _kernels_of(product: Product, plan: Plan) -> dict[str, Nodes]:
    """A hidden node acts on one kernel of the product, and sees what that does."""
    kernel_of = dict(product.graph.district_of)
    for node in (node for node in reversed(plan.graph.random) if node not in kernel_of):
        kernel_of[node] = kernel_of[next(iter(plan.graph.children[node]))]
    return kernel_of


# The influence of each row on some quantities, through one part of a fitted network.
#
# The tables are not unique, but an identifiable quantity is the same along their flat directions. With g its gradient
# for their logits, and s a row's score, that row's influence is s' J^-1 g. J is the sum of s s' over the units, with
# one more unit in each row of each table. Far from the query, J is taken as it would be if nothing were hidden.

_FEWEST_NEAR, _MOST_NEAR = 100, 1200  # parameters whose scores are taken together
_UNITS_EACH = 10  # of those; with fewer, the sum of s s' is far from its mean
_PIECE = 2**20  # rows times parameters


class PartErrors:
    """`probabilities` has the parameters with that one unit, so that none is 0."""

    def __init__(self, part: PartFit, distances: Mapping[str, int]) -> None:
        self._step = part.em.expectation
        self._distances = distances
        self._units = self._step.totals(part.best.counts) + 1
        self.probabilities: Array = (part.best.counts + part.em.centre) / self._units

    @cached_property
    def _near(self) -> list[Family]:
        room = np.clip(self._step.units.mass.sum() / _UNITS_EACH, _FEWEST_NEAR, _MOST_NEAR)
        near = []
        families = self._step.families if len(self._step.families) > 1 else []
        for family in sorted(families, key=lambda family: self._distances.get(family.node, len(self._distances))):
            if (size := int(self._is_free[family.place].sum())) <= room:
                near.append(family)
                room -= size
        return near

    @cached_property
    def _is_free(self) -> Mask:
        """Mark all the cells of each row of a table but its likeliest."""
        order = np.lexsort((-self.probabilities, self._step.row_of))
        is_free = np.ones(self._step.size, bool)
        is_free[order[np.diff(self._step.row_of[order], prepend=-1) > 0]] = False
        return is_free

    @cached_property
    def _information(self) -> tuple[Codes, Array]:
        """Return the places of the parameters that are near, and J for those."""
        step = self._step
        mass = self._step.units.mass
        every = np.arange(self._step.size)
        places = np.concatenate([every[family.place][self._is_free[family.place]] for family in self._near])
        probabilities = self.probabilities[places]
        rows_of = step.row_of[places]
        information = np.diag(probabilities) - np.outer(probabilities, probabilities) * (rows_of == rows_of[:, None])
        for rows, _, by_family in step.by_pieces(self.probabilities, np.sqrt(mass), _PIECE // max(len(places), 1)):
            of_node = {family.node: posterior for family, posterior in zip(step.families, by_family, strict=True)}
            scores = np.vstack([self._scores(family, of_node[family.node], rows) for family in self._near])
            information += scores @ scores.T
        return places, information

    def _scores(self, family: Family, posterior: Array, rows: slice) -> Array:
        """Return a table's free logits by rows: each cell's posterior, less its probability times its parents'."""
        cells = family.cells[rows]
        count = posterior.shape[1]
        whole = np.zeros((*family.matrix(self.probabilities).shape, count))
        whole[:, cells, np.arange(count)] = posterior
        whole = whole.reshape(*family.shape, count)
        if family.node in family.axes:
            of_parents = whole.sum(family.axes.index(family.node), keepdims=True)
            whole -= family.table(self.probabilities).values[..., None] * of_parents
        return np.asarray(whole.reshape(-1, count)[self._is_free[family.place]])

    def _centred(self, slopes: Array) -> Array:
        return np.array([each - self._step.totals(self.probabilities * each) for each in slopes])

    def influence(self, gradients: Array) -> tuple[Array, Array]:
        """Return quantities by distinct rows; and by cells, for the error that the added units stand for."""
        step = self._step
        gradients = self._centred(gradients)
        moves = gradients / self._units
        if self._near:
            places, information = self._information
            for family in self._near:
                moves[:, family.place] = 0
            moves[:, places] = np.linalg.solve(information, (gradients * self.probabilities)[:, places].T).T
            moves = self._centred(moves)
        of_rows = np.zeros((len(moves), len(step.units)))
        for rows, _, by_family in step.by_pieces(self.probabilities, np.ones(len(step.units))):
            for family, posterior in zip(step.families, by_family, strict=True):
                if (own := family.matrix(moves)).any():
                    of_rows[:, rows] += np.einsum("qur,ur->qr", own.take(family.cells[rows], axis=2), posterior)
        return of_rows, moves * np.sqrt(self.probabilities)

    def reach_of_unseen(self, gradients: Array, unsupported: Array) -> Array:
        """Return how far each quantity could be moved by the rows of tables of which the data have no unit."""
        reach = np.zeros(len(gradients))
        for family in self._step.families:
            if (shares := unsupported[family.place]).any():
                slopes = (gradients[:, family.place] * shares).reshape(-1, *family.shape)
                reach += np.ptp(slopes, axis=1 + family.axes.index(family.node)).reshape(len(reach), -1).sum(1)
        return reach
