"""Differentiate through the engine, by one pass back over the steps of a plan whose forms are all tables."""

from collections.abc import Sequence

from causalq.engine.contraction import contract
from causalq.engine.eid import eid
from causalq.engine.sources import Source
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.table import BATCH, Table
from causalq.planning.plan import Plan


class Tape:
    """A tape is a run of EID that keeps every table."""

    def __init__(self, plan: Plan, source: Source) -> None:
        self.plan = plan
        self.tables = [source.kernel(district) for district in plan.graph.districts]
        self.joint = eid(plan, source, watch=self.tables.append).table()

    def gradients(self, seed: Table, kept: Nodes = NOBODY) -> dict[Nodes, Table]:
        """Turn the gradients of a BATCH of quantities for the joint table into those for each district's kernel.

        The axes `kept` number the quantities too: each state of one has its own, which only that state can move.
        """
        steps = self.plan.steps
        districts = self.plan.graph.districts
        spent = {i for step in steps for i in step.inputs}
        adjoints = self._share(seed, [i for i in range(len(self.tables)) if i not in spent], kept)
        for i, step in reversed(list(enumerate(steps, len(districts)))):
            adjoints |= self._share(adjoints.pop(i), step.inputs, kept)
        return {district: adjoints[i] for i, district in enumerate(districts)}

    def _share(self, adjoint: Table, inputs: Sequence[int], kept: Nodes) -> dict[int, Table]:
        shares = {}
        for i in inputs:
            factors = [adjoint, *(self.tables[j] for j in inputs if j != i)]
            summed = {axis for factor in factors for axis in factor.axes} - {BATCH, *kept, *self.tables[i].axes}
            shares[i] = contract(factors, summed)
        return shares
