"""Plan the chain of regressions for one product of a question, from the graph alone.

A variable's conditional sees a treatment of its own district as it would be anyway, and any other as it is set. That
gives the product's kernels unless a treatment has a child in its own district, when they hold a ratio.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Mask
from causalq.data.units import Units
from causalq.estimators.rows.baseline import Stratified
from causalq.graph.mixed import CycleError, Graph
from causalq.graph.walks import NOBODY, Nodes, around, reach
from causalq.model.causal_model import CausalModel
from causalq.model.time.waves import Waves
from causalq.questions.question import Product, Question, World
from causalq.words import listing


class Obstacle(NamedTuple):
    """Why an effect that is identifiable has no chain, and at which variables."""

    reason: str
    nodes: Nodes = NOBODY


class Slot(NamedTuple):
    """A slot is a variable in one world. Only a treatment has any but the natural one."""

    name: str
    world: World = "natural"


class ChainStep(NamedTuple):
    """A step sums its `nodes` out, by a regression on its `inputs`. The first of a chain averages over the rows."""

    nodes: tuple[str, ...]
    inputs: tuple[Slot, ...]  # each is the column of its variable
    outputs: tuple[str, ...]  # the nodes that later steps need; the others are hidden
    carried: tuple[Slot, ...]  # still in play, while their column is taken; there is a regression for each state
    conditions: tuple[str, ...]  # among the outputs
    rules: tuple[str, ...]  # the treatments that rules set after this step, in order
    events: tuple[str, ...] = ()  # among the outputs; a unit that has one is in no later step
    censoring: tuple[str, ...] = ()  # among the inputs; each is 0 in every row that the step can use
    is_summed: bool = False  # by the pooled fit of its one node, with no regression of its own

    @property
    def regressors(self) -> tuple[Slot, ...]:
        return tuple(slot for slot in self.inputs if slot.name not in self.censoring)

    def known_in(self, units: Units, with_inputs: bool = True) -> Mask:
        """Mark the rows that have all of the step's variables, or those up to an event."""
        has_outputs = np.any([units.complete(self.outputs), *(units.columns[v] == 1 for v in self.events)], axis=0)
        return np.asarray(has_outputs & units.complete(slot.name for slot in self.inputs if with_inputs))

    @property
    def names(self) -> tuple[str, ...]:
        return (*(slot.name for slot in self.inputs), *self.outputs)


class Chain(NamedTuple):
    steps: tuple[ChainStep, ...]
    reads: Mapping[str, tuple[Slot, ...]]  # for each rule, in the order of its inputs
    constants: frozenset[Slot]


StaysApart = Callable[[tuple[str, ...], str], bool]
"""Such a function says whether a variable needs a regression of its own, and not that of some later ones."""


def obstacle_to_a_chain(model: CausalModel, within: Stratified) -> Obstacle | None:
    """Say why a question cannot be answered by nested regressions, if it cannot."""
    target, *others = within.question.query.target
    if others:
        return Obstacle("the query has several outcomes")
    try:
        within = in_reading_order(within)
    except CycleError as error:
        return Obstacle(f"the rules and the arrows put {listing(error.cycle[1:])} in no one order")
    graph = within.whole
    numeric = list[str]()
    for part in within.question.parts:
        for product in part.products:
            if (ratio := _Sights(within, part, product).obstacle) is not None:
                return ratio
            conditions = graph.sort(product.joint.target - {target})
            if later := [name for name in conditions if graph.rank[name] > graph.rank[target]]:
                return Obstacle(f"the conditioning variable {later[0]} comes after the outcome")
            numeric += (name for name in conditions if name in model.numeric)
    return (
        Obstacle(f"the conditioning variable {numeric[0]} is no baseline covariate", frozenset(numeric))
        if numeric
        else None
    )


def in_reading_order(within: Stratified) -> Stratified:
    """Put whatever a rule reads before its treatment."""
    whole = within.whole
    rules = (entry for part in within.question.parts for entry in part.rules.items())
    reads = [(a, b) for b, rule in rules for a in rule.inputs if a != b and a in whole and b in whole]
    return within.in_order(Graph(whole.nodes, [*whole.directed, *reads]).nodes)


class _Sights:
    """Says in which world each variable's conditional sees each of its inputs."""

    obstacle: Obstacle | None = None

    def __init__(self, within: Stratified, question: Question, product: Product) -> None:
        self._within = within
        rest = within.rest
        self.treatments = product.joint.do.union(question.query.do, rest.fixed)
        self._seen: dict[str, dict[str, World]] = {}
        needed = frozenset(product.graph.random) - question.ruled
        for district in filter(needed.intersection, rest.districts):
            earlier = frozenset(rest.nodes[: max(rest.rank[node] for node in district & needed) + 1])
            for group in {reach((node,), rest.spouses, earlier) for node in district & needed}:
                self._seen |= dict.fromkeys(group, self._of_group(question, product, group, needed))
        self._otherwise = {name: question.world_of(NOBODY, name) for name in self.treatments}

    def _of_group(self, question: Question, product: Product, group: Nodes, needed: Nodes) -> dict[str, World]:
        rest = self._within.rest
        seen: dict[str, World] = dict.fromkeys(group, "natural")
        for node in rest.sort(group & needed):
            for treatment in rest.sort(rest.parents[node] & self.treatments):
                world = question.world_of(product.graph.district_of[node], treatment)
                if seen.setdefault(treatment, world) != world and self.obstacle is None:
                    self.obstacle = Obstacle(
                        f"hidden causes join {listing(rest.sort(group))}, and among those {node} is a child of "
                        f"{treatment}, so the effect's formula has a ratio of their probabilities",
                        group | around(group, rest.parents),
                    )
        return seen

    def inputs_of(self, node: str) -> set[Slot]:
        worlds = self._otherwise | self._seen.get(node, {})
        return {Slot(name, worlds.get(name, "natural")) for name in self._within.pillow(node)}


class _Planner:
    """Goes backwards through the variables. `frontier` has the slots that the steps after the open one need."""

    def __init__(
        self, graph: Graph, target: str, is_constant: Callable[[Slot], bool], waves: Waves, summed: Nodes
    ) -> None:
        self._summed = summed
        self._graph = graph
        self._is_constant = is_constant
        self._waves = waves
        self.frontier = {Slot(target)}
        self.steps = list[ChainStep]()
        self._open()

    def _open(self) -> None:
        self.nodes = list[str]()
        self.seen = set[Slot]()
        self.conditions = list[str]()
        self.rules = list[str]()

    def needs(self, slot: Slot) -> bool:
        return slot in self.frontier or slot in self.seen

    def can_take(self, inputs: set[Slot]) -> bool:
        slots = self.seen | inputs
        return len(slots) == len({slot.name for slot in slots})

    def close(self, is_first: bool = False) -> None:
        """End the open step, if it has any nodes. The first step reads its nodes off the rows."""
        if not self.nodes and not is_first:
            return
        made = set(map(Slot, self.nodes))
        outputs = self._graph.sort(slot.name for slot in made & self.frontier)
        in_play = {slot for slot in self.frontier - made if not self._is_constant(slot)}
        columns = {
            slot.name: slot for slot in [*sorted(in_play, reverse=True), *(() if is_first else self.seen - made)]
        }
        inputs = tuple(columns[name] for name in self._graph.sort(columns))
        carried = tuple(sorted(in_play.difference(inputs)))
        nodes, conditions, rules = (tuple(reversed(each)) for each in (self.nodes, self.conditions, self.rules))
        events = tuple(name for name in nodes if name in self._waves.events)
        censoring = tuple(slot.name for slot in inputs if slot.name in self._waves.censoring)
        is_summed = not is_first and not self._summed.isdisjoint(nodes)
        self.steps.append(ChainStep(nodes, inputs, outputs, carried, conditions, rules, events, censoring, is_summed))
        self.frontier = {*inputs, *carried}
        self._open()


def chain_of(
    within: Stratified,
    question: Question,
    product: Product,
    stays_apart: StaysApart,
    has_missing: bool,
    waves: Waves,
    summed: Nodes,
) -> Chain:
    """Plan a product's steps. With missing values, only treatments are read off the rows, besides the baseline.

    Each variable that is `summed` has a step to itself.
    """
    sights = _Sights(within, question, product)
    graph = within.whole
    (target,) = question.query.target
    conditions = product.joint.target - {target}

    def is_constant(slot: Slot) -> bool:
        return slot.world != "natural" and slot.name not in question.rules

    def slot_read(treatment: str, name: str) -> Slot:
        return Slot(name, "set" if name != treatment and name in sights.treatments else "natural")

    reads = {name: tuple(slot_read(name, each) for each in rule.inputs) for name, rule in question.rules.items()}
    plan = _Planner(graph, target, is_constant, waves, summed)
    for node in reversed(within.rest.nodes):
        if node in question.rules and plan.needs(Slot(node, "set")):
            plan.close()
            plan.rules.append(node)
            plan.frontier = (plan.frontier - {Slot(node, "set")}).union(reads[node])
        elif any(slot.name == node and slot.world != "natural" for slot in plan.seen):
            plan.close()
        is_event = node in waves.events and node in product.graph.district_of
        if is_event or node in conditions or plan.needs(Slot(node)):
            inputs = {slot for slot in sights.inputs_of(node) if slot.name not in waves.events}
            is_apart = has_missing or stays_apart(tuple(plan.nodes), node) or not plan.can_take(inputs)
            is_apart |= (is_event or node in conditions) and target in plan.nodes
            is_apart |= not summed.isdisjoint([node, *plan.nodes])
            if is_apart or (node in conditions and not waves.events.isdisjoint(plan.nodes)):
                plan.close()
            plan.conditions += [node] * (node in conditions)
            if is_event or node in conditions:
                plan.frontier.add(Slot(node))
            plan.nodes.append(node)
            plan.seen |= inputs
    is_fitted = not summed.isdisjoint(plan.nodes) or (has_missing and not sights.treatments.issuperset(plan.nodes))
    if is_fitted or any(slot.world != "natural" for slot in plan.seen):
        plan.close()
    plan.close(is_first=True)
    slots: Iterable[Slot] = (*(slot for step in plan.steps for slot in step.inputs), *sum(reads.values(), ()))
    return Chain(tuple(reversed(plan.steps)), reads, frozenset(filter(is_constant, slots)))
