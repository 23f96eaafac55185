"""Plan a query, and refuse it from the plan if it cannot be answered."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from math import prod
from typing import NamedTuple

from causalq import limits
from causalq.engine.eid import TABULATED_BITS
from causalq.engine.evidence import Sliced, sliced_plan
from causalq.engine.sources import Source, source_under
from causalq.errors import InputError, LimitError
from causalq.graph.intrinsic import Intrinsic, listed_intrinsic_sets
from causalq.graph.walks import Nodes, around
from causalq.identify.hedge import NodeQuery, relevant, star_graph
from causalq.model.causal_model import CausalModel
from causalq.model.open_rows import open_tables, second_fit
from causalq.model.query import Query, free_axes, indices
from causalq.model.table import Sizes
from causalq.planning.plan import Forms, Plan, final_bits, make_plan, result_graph
from causalq.planning.search import plan_for
from causalq.planning.width import Width, width_of
from causalq.words import in_bytes, listing, shortened, shown


class Job(NamedTuple):
    """A query that is known to fit. `joint` is the unconditional effect that EID computes for it."""

    model: CausalModel
    query: Query
    joint: NodeQuery
    source: Source
    plan: Plan
    order: tuple[str, ...]
    width: Width
    heads: list[Intrinsic] | None  # of the result; None if its q is too large
    evidence: dict[str, int]  # the targets of `joint` that the table needs at one state only
    memory: float
    notes: list[str]

    @property
    def axes(self) -> tuple[str, ...]:
        return free_axes(self.query)

    @property
    def rows(self) -> int:
        return prod(self.model.sizes[v] for v in self.axes)

    @property
    def listable(self) -> bool:
        return self.rows <= limits.LISTED_ROWS and final_bits(self.plan) <= TABULATED_BITS

    @property
    def districts_used(self) -> Nodes:
        return around(self.plan.graph.random, self.source.graph.district_of)

    def at_second_fit(self) -> Job | None:
        """None if the query needs no table with an open row."""
        model, used = second_fit(self.model), self.districts_used
        if model is None or all(used.isdisjoint(table.head) for table in open_tables(self.model)):
            return None
        source = source_under(model, self.joint.do, indices(model, self.query))
        if isinstance(self.source, Sliced):
            source = Sliced(source, self.source.evidence)
        return self._replace(model=model, source=source)


def prepare(
    model: CausalModel,
    query: Query,
    joint: NodeQuery,
    order: Sequence[str] | None,
    memory: float,
    forms: Forms = "auto",
) -> Job:
    """With `forms` given, the plan is left whole, so that derivatives can go back through it."""
    notes: list[str] = []
    if order is not None:
        order, notes = checked_order(model, order, relevant(model.graph, joint) - joint.target)
    at = indices(model, query)
    source = source_under(model, joint.do, at)
    sizes, plan = source.sizes, plan_for(source, joint, memory, order, forms)
    heads = _heads(plan, sizes) if plan.memory <= memory else None
    # A condition's chance is the sum over the targets, so they keep all their states while those are few.
    cells = prod(model.sizes[v] for v in {*free_axes(query), *query.target})
    summed = query.target if query.given and cells <= limits.LISTED_ROWS else ()
    evidence = {v: state for v, state in at.items() if v in joint.target and v not in summed}
    whole = plan
    if heads is None and forms == "auto":
        plan, source = sliced_plan(source, joint, evidence, memory, order) or (plan, source)
    observed = tuple(v for v in plan.order if v not in model.latent)
    if plan is not whole or len(observed) < len(plan.steps):
        whole = make_plan(star_graph(model.graph, joint), observed, sizes, "table")
    width = width_of(whole, sizes, plan.seconds)
    job = Job(model, query, joint, source, plan, observed, width, heads, evidence, memory, notes)
    if plan.memory > memory:
        raise _refusal(job, forced=bool(order))
    if heads is None and not job.listable:
        raise LimitError(
            f"the answer to {shortened(query)} is too large to list, as a table or as q; ask for fewer variables, "
            "or hold some at one state"
        )
    return job


def checked_order(model: CausalModel, names: Sequence[str], needed: Nodes) -> tuple[list[str], list[str]]:
    """The part of a user's order that is `needed`, and a note on the rest."""
    seen = set()
    for name in names:
        model.require(name, "the order", hidden_too=True)
        if name in seen:
            raise InputError(f"the order names {shown(name)} twice; name each variable once")
        seen.add(name)
    if missing := model.graph.sort(needed - seen):
        raise InputError(
            f"the order leaves out {listing(missing)}; it must name every variable that the query sums out"
        )
    skipped = [name for name in names if name not in needed]
    notes = [f"skipped in the order, since this query does not sum over them: {listing(skipped)}"] if skipped else []
    return [name for name in names if name in needed], notes


def _heads(plan: Plan, sizes: Sizes) -> list[Intrinsic] | None:
    with suppress(LimitError):
        sets = listed_intrinsic_sets(result_graph(plan))
        if sets is not None and sum(intrinsic.count(sizes) for intrinsic in sets) <= limits.LISTED_NUMBERS:
            return sets
    return None


def _refusal(job: Job, forced: bool) -> LimitError:
    query, width = job.query, job.width
    helps = ["leave out --order, so that a better one is chosen"] * forced
    helps += ["ask for fewer variables, or hold some at one state, as in x=1"] * (len(job.axes) > 1)
    helps += ["intervene nearer to the targets", "or raise --max-memory"]
    return LimitError(
        f"{shortened(query)} needs about {in_bytes(job.plan.memory)} of memory, over the limit of "
        f"{in_bytes(job.memory)}. Its width is "
        f"{'at most ' * width.is_bound}{width.bits:.1f} under {'the given order' if forced else 'the best order found'}"
        f", and each unit of width doubles the need. What would help: {'; '.join(helps)}. "
        "'causalq width' shows the costliest step"
    )
