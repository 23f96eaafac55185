"""An estimand gives the numbers that a question asks for, as a function of its kernels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from causalq import limits
from causalq.data.tally import Codes, Mask
from causalq.engine.gradient import Tape
from causalq.engine.sources import Source
from causalq.errors import LimitError
from causalq.fitting.layout import axes_of
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.labels import Cell, cells_of
from causalq.model.points import scores_of
from causalq.model.query import indices
from causalq.model.table import BATCH, Array, Sizes, Table
from causalq.planning.plan import Plan
from causalq.planning.scopes import cells
from causalq.planning.search import plan_for
from causalq.questions.question import KernelKey, Product, Question
from causalq.words import amount, in_bytes

_BYTES_PER_CELL = 32  # a table, its derivative, and a working copy of each
_MOST_WORK = 4e9  # rows times cells: some tens of seconds
_FEW_ROWS = 64  # so few may have eight times that, since there is little else to ask for

_BY_A_FIT = "; or, with no weights, fit with 'causalq fit -o' and query that model, for the estimates alone"


class GivenKernels(Source):
    def __init__(self, graph: Graph, sizes: Sizes, tables: Mapping[Nodes, Table]) -> None:
        super().__init__(graph, sizes, {})
        self._tables = tables

    def kernel(self, nodes: Nodes) -> Table:
        return self._tables[nodes]


class Estimand:
    """An estimand lays out the quantities that a question asks for, and multiplies them out at any kernels.

    The joint table has `axes`: the treatments and the conditions, then the targets.

    Its *quantities* are the `rows` of the answer, which are probabilities, and then its `means`. Each is of one
    *condition*, a cell of the first axes, and of one *kind*: the probability of one outcome given that, or the mean of
    the `scores`.
    """

    def __init__(
        self,
        model: CausalModel,
        question: Question,
        order: Sequence[str] | None,
        memory: float,
        with_means: bool,
        known_plans: dict[Graph, Plan] | None = None,
    ) -> None:
        """Lay out a question. Estimands that share their `known_plans` plan each product once."""
        self.model = model
        self.question = question
        self._order = order
        self._memory = memory
        self._known_plans = {} if known_plans is None else known_plans
        query = question.query
        held = question.held
        self.sizes: Sizes = {**model.sizes, **dict.fromkeys(held.difference(question.rules), 1)}
        self.condition_axes = tuple(v for v in query.do + query.given if v not in held)
        self.axes = self.condition_axes + query.target
        self.shape = [model.sizes[v] for v in self.axes]
        self.conditions = prod(model.sizes[v] for v in self.condition_axes)
        self.outcomes = prod(model.sizes[v] for v in query.target)
        self.scores = scores_of(model, query) if with_means else None
        asked_conditions = prod(model.sizes[v] for v in self.condition_axes if v not in query.at)
        self._probability_kinds = prod(model.sizes[v] for v in query.target if v not in query.at)
        if not model.numeric.isdisjoint(query.target):
            self._probability_kinds = 0
        self.kinds = self._probability_kinds + int(with_means)
        self.rows = asked_conditions * self._probability_kinds
        self.means = asked_conditions if with_means else 0
        self.count = self.rows + self.means

    @cached_property
    def plans(self) -> list[Plan]:
        """Return a plan for each product, in which every district is held as a table."""
        for product in self.question.products:
            if product.graph not in self._known_plans:
                self._known_plans[product.graph] = self.plan_in(product.graph, self.model.sizes, product)
        return [self._known_plans[product.graph] for product in self.question.products]

    def plan_in(self, graph: Graph, sizes: Sizes, product: Product) -> Plan:
        """Plan a product in its own graph, or in one that draws its hidden causes."""
        order = None if self._order is None else [name for name in self._order if name in product.summed]
        source = GivenKernels(graph, self.sizes_in(product, sizes), {})
        return plan_for(source, product.joint, self._memory, order, "table")

    def sizes_in(self, product: Product, sizes: Sizes) -> Sizes:
        held = dict.fromkeys(self.question.held.difference(product.graph.random), 1)
        return {**self.question.with_stand_ins(sizes), **held}

    def _asked(self, axes: Sequence[str]) -> Codes:
        """Number the cells of some axes that the query asks for."""
        at = indices(self.model, self.question.query)
        shape = [self.model.sizes[v] for v in axes]
        return np.arange(prod(shape)).reshape(shape)[(*[at.get(v, slice(None)) for v in axes], ...)].ravel()

    @cached_property
    def asked_conditions(self) -> Codes:
        return self._asked(self.condition_axes)

    @cached_property
    def condition_of(self) -> Codes:
        return np.concatenate(
            [np.repeat(self.asked_conditions, self._probability_kinds), self.asked_conditions[: self.means]]
        )

    @cached_property
    def place_of(self) -> Codes:
        """Return the place of each quantity's condition among those that are asked for."""
        return np.searchsorted(self.asked_conditions, self.condition_of)

    @cached_property
    def kind_of(self) -> Codes:
        of_rows = np.arange(self.rows) % max(self._probability_kinds, 1)
        return np.concatenate([of_rows, np.full(self.means, self._probability_kinds)])

    @cached_property
    def outcome_of_kind(self) -> Codes:
        return self._asked(self.question.query.target)[: self._probability_kinds]

    def cells(self) -> Sequence[Cell]:
        """List the states of the conditions that are asked for."""
        return cells_of(self.model, self.question.query, self.condition_axes)

    def arms(self) -> Iterator[dict[str, str]]:
        """Yield, for each quantity, the states of the conditions and treatments whose units alone it speaks of."""
        query = self.question.query
        cells = self.cells()
        both_ways = query.do if query.among or query.through else ()
        for place in self.place_of.tolist():
            yield {name: state for name, state in {**query.at, **cells[place]}.items() if name not in both_ways}

    @property
    def ranges(self) -> Array:
        """Return the scale of each quantity: 1 for a probability, and the range of the scores for a mean."""
        return np.append(np.ones(self.rows), np.full(self.means, 0.0 if self.scores is None else np.ptp(self.scores)))

    def scores_of_kinds(self, kinds: Codes) -> Array:
        """Return kinds by outcomes: the scores whose mean each kind of quantity is."""
        scores = np.zeros((len(kinds), self.outcomes))
        is_probability = kinds < self._probability_kinds
        scores[is_probability, self.outcome_of_kind[kinds[is_probability]]] = 1
        if self.scores is not None:
            scores[~is_probability] = self.scores
        return scores

    @cached_property
    def size(self) -> float:
        """Return the number of cells that one quantity's pass back goes through."""
        return sum(cells(shape.bits) for plan in self.plans for shape in plan.shapes) + prod(self.shape)

    def check_memory(self) -> None:
        memory = self._memory
        if _BYTES_PER_CELL * self.size > memory or self.count > limits.LISTED_ROWS:
            raise LimitError(
                f"{self.question.title} has {amount(self.count)} rows and needs "
                f"{in_bytes(_BYTES_PER_CELL * self.size)} of memory; the limits are {limits.LISTED_ROWS:,} and "
                f"{in_bytes(memory)}. Ask for fewer variables, or hold some at one value"
            )

    def check_gradients(self) -> None:
        """Refuse an estimand for which a pass back for each quantity would cost too much."""
        memory = self._memory
        most_work = 8 * _MOST_WORK if self.rows < _FEW_ROWS else _MOST_WORK
        if _BYTES_PER_CELL * self.size > memory or self.rows * self.size > most_work:
            raise LimitError(
                f"confidence intervals for {self.question.title} are too costly: {amount(self.rows)} rows, each "
                f"through {amount(self.size)} cells ({in_bytes(_BYTES_PER_CELL * self.size)} of memory). Ask for fewer "
                f"variables, or hold some at one value{'' if self.model.numeric else _BY_A_FIT}"
            )

    def run(self, kernel_of: Callable[[KernelKey], Table], baseline: Mapping[str, Codes] | None = None) -> Products:
        """Multiply the question out at some kernels. A rule may read a `baseline`, which has some rows' states."""
        question = self.question
        model = self.model
        names = {key: question.renaming(key.nodes) for key in question.keys}
        kernels = {key: kernel_of(key).at(question.sees(key, model)).renamed(names[key]) for key in names}
        terms = []
        for product, plan in zip(question.products, self.plans, strict=True):
            keys = {nodes: key for nodes in product.graph.districts if (key := product.key_of(nodes)) in kernels}
            tables = {nodes: kernels[key] for nodes, key in keys.items()}
            for name in question.ruled.intersection(product.graph.random):
                tables[frozenset((name,))] = question.rule(name, model).at_rows(baseline or {})
            tape = Tape(plan, GivenKernels(product.graph, self.sizes_in(product, model.sizes), tables))
            at = {v: model.state_index(v, state) for v, state in product.at.items()}
            terms.append(SignedTape(tape, product.sign, at, keys))
        return Products(terms, names, question.query.target, model.sizes)


def probabilities_among(estimands: Sequence[Estimand]) -> Mask:
    """Mark the quantities that are probabilities, and not means, among those of some estimands in a row."""
    return np.concatenate([np.arange(each.count) < each.rows for each in estimands])


class Readout:
    """A readout has each quantity at one joint table p: sum(score * p) / sum(p), over its condition's outcomes.

    `values` is NaN where the condition cannot occur.
    """

    def __init__(self, estimand: Estimand, joint: Table) -> None:
        self._estimand = estimand
        table = joint.spread(estimand.axes, estimand.model.sizes).reshape(-1, estimand.outcomes)
        probabilities = table.sum(1)
        self._per_probability = np.divide(1.0, probabilities, out=np.zeros(len(probabilities)), where=probabilities > 0)
        by_kind = table[:, estimand.outcome_of_kind]
        if estimand.scores is not None:
            by_kind = np.column_stack([by_kind, table @ estimand.scores])
        self._grid = np.divide(
            by_kind, probabilities[:, None], out=np.zeros(by_kind.shape), where=probabilities[:, None] > 0
        )
        values = self._grid[estimand.condition_of, estimand.kind_of]
        self.probabilities: Array = probabilities[estimand.condition_of]  # of each quantity's condition
        self.values: Array = np.where(self.probabilities > 0, values, np.nan)

    def derivatives(self, quantities: Codes) -> Table:
        """Differentiate some quantities, along BATCH, for each joint cell: (score - value) / P(condition)."""
        estimand = self._estimand
        each = np.arange(len(quantities))
        condition = estimand.condition_of[quantities]
        kind = estimand.kind_of[quantities]
        slopes = np.zeros((len(quantities), estimand.conditions, estimand.outcomes))
        deviations = estimand.scores_of_kinds(kind) - self._grid[condition, kind, None]
        slopes[each, condition] = deviations * self._per_probability[condition, None]
        return Table.of((BATCH, *estimand.axes), [len(quantities), *estimand.shape], slopes)

    def derivatives_by_condition(self) -> Table:
        """Differentiate each kind, along BATCH, at every condition at once; each moves only with its own cells."""
        estimand = self._estimand
        deviations = estimand.scores_of_kinds(np.arange(estimand.kinds))[:, None, :] - self._grid.T[:, :, None]
        slopes = deviations * self._per_probability[:, None]
        return Table.of((BATCH, *estimand.axes), [estimand.kinds, *estimand.shape], slopes)


_SPECK = 1e-9  # of a condition's probability; so little is what rounding, or a fit, leaves when all of it is subtracted


def added_up(signed: Sequence[tuple[Table, int]], targets: Sequence[str]) -> Table:
    """Add up tables with signs. A condition of which only rounding is left gets zeros."""
    (first, _), *others = signed
    if not others:
        return first
    total = first
    for table, sign in others:
        total = total.plus(table, sign)
    left = total.sum_out(targets).plus(first.sum_out(targets), -_SPECK)
    return total.times(Table(left.axes, np.asarray(left.values > 0, float)))


class SignedTape(NamedTuple):
    tape: Tape
    sign: int
    at: Mapping[str, int]
    keys: Mapping[Nodes, KernelKey]  # of the districts that derivatives are wanted for


class Products:
    """The products of a question, multiplied out and added up into one `joint` table."""

    def __init__(
        self,
        terms: Sequence[SignedTape],
        kernels: Mapping[KernelKey, Mapping[str, str]],
        targets: Sequence[str],
        sizes: Sizes,
    ) -> None:
        """`kernels` has the axes of each that the products know by other names."""
        self._terms = terms
        self._kernels = kernels
        self._sizes = sizes
        self.joint = added_up([(tape.joint.at(at), sign) for tape, sign, at, _ in terms], targets)

    def gradients(self, seed: Table, kept: Nodes = NOBODY) -> dict[KernelKey, Table]:
        """Add up the derivatives that `Tape.gradients` gives for each product."""
        total: dict[KernelKey, Table] = {}
        for tape, sign, at, keys in self._terms:
            own = seed if sign > 0 else Table(seed.axes, np.asarray(-seed.values))
            for name, state in at.items():
                own = own.times(Table.of((name,), [self._sizes[name]], np.eye(self._sizes[name])[state]))
            for nodes, adjoint in tape.gradients(own, kept).items():
                if (key := keys.get(nodes)) is not None:
                    adjoint = adjoint.renamed({other: name for name, other in self._kernels[key].items()})
                    total[key] = total[key].plus(adjoint) if key in total else adjoint
        return total


class Linearised:
    """An estimand at the kernels of one source, with its derivatives for their cells."""

    def __init__(self, estimand: Estimand, kernel_of: Callable[[Nodes], Table]) -> None:
        self._estimand = estimand
        self._tape = estimand.run(lambda key: kernel_of(key.nodes))
        self.readout = Readout(estimand, self._tape.joint)

    def gradients(self, rows: Codes) -> dict[Nodes, Array]:
        """Return the derivatives of some quantities for each kernel, as quantities by cells."""
        adjoints = self._tape.gradients(self.readout.derivatives(rows))
        gradients: dict[Nodes, Array] = {}
        for key, adjoint in adjoints.items():
            gradients[key.nodes] = gradients.get(key.nodes, 0) + self._over_all_cells(key, adjoint, len(rows))
        return gradients

    def _over_all_cells(self, key: KernelKey, adjoint: Table, rows: int) -> Array:
        """Lay derivatives out as a fit lays out the kernel, with zeros where a treatment is at another state."""
        model = self._estimand.model
        axes = axes_of(model.graph, key.nodes)
        seen = self._estimand.question.sees(key, model)
        full = np.zeros([rows, *(model.sizes[v] for v in axes)])
        free = [v for v in axes if v not in seen]
        full[(slice(None), *[seen.get(v, slice(None)) for v in axes])] = adjoint.aligned([BATCH, *free])
        return full.reshape(rows, -1)


def joined_gradients(parts: Sequence[Linearised], quantities: Codes) -> dict[Nodes, Array]:
    """Return the derivatives of some quantities that are numbered through several estimands."""
    gradients: dict[Nodes, Array] = {}
    start = 0
    for part in parts:
        end = start + len(part.readout.values)
        own = (start <= quantities) & (quantities < end)
        if own.any():
            for nodes, slopes in part.gradients(quantities[own] - start).items():
                gradients.setdefault(nodes, np.zeros((len(quantities), slopes.shape[1])))[own] = slopes
        start = end
    return gradients
