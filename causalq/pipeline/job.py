"""Plan a query, and refuse it from the plan if it cannot be answered."""

from collections.abc import Sequence
from contextlib import suppress
from math import log2, prod
from typing import NamedTuple

from causalq import limits
from causalq.engine.eid import TABULATED_BITS, plan_eid
from causalq.engine.evidence import Sliced, sliced_plan
from causalq.engine.sources import Source
from causalq.errors import InputError, LimitError
from causalq.graph.intrinsic import Intrinsic, listed_intrinsic_sets
from causalq.graph.walks import Nodes, around
from causalq.identify.hedge import NodeQuery
from causalq.model.causal_model import CausalModel
from causalq.model.open_rows import open_tables, second_fit
from causalq.model.query import Query, free_axes, indices, is_plain
from causalq.model.table import Sizes
from causalq.pipeline.request import Request
from causalq.planning.memory import roughly
from causalq.planning.plan import Forms, Plan, final_bits, largest_table, make_plan, result_graph
from causalq.planning.width import Width, width_of
from causalq.questions.intervention import Intervention
from causalq.words import in_bytes, listing, shortened, shown

_QUICK_SECONDS = 5.0  # by the tariff; a slower plan in tables is worth comparing with one by head


class Job(NamedTuple):
    """A job is a question with a plan that is known to fit in memory."""

    model: CausalModel
    question: Intervention
    source: Source
    plan: Plan
    order: tuple[str, ...]
    width: Width
    heads: list[Intrinsic] | None  # of the result; None if its q is too large
    evidence: dict[str, int]  # the targets of `joint` that the table needs at one state only
    memory: float
    notes: list[str]
    is_table_only: bool = False  # if so, `width` is that of the sliced tables, and `heads` were not looked for

    @property
    def query(self) -> Query:
        return self.question.query

    @property
    def joint(self) -> NodeQuery:
        return self.question.joint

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
        """Return the same job on the model's second fit, or None if the query needs no table with an open row."""
        model = second_fit(self.model)
        used = self.districts_used
        if model is None or all(used.isdisjoint(table.head) for table in open_tables(self.model)):
            return None
        source = self.question.source(model)
        if isinstance(self.source, Sliced):
            source = Sliced(source, self.source.evidence)
        return self._replace(model=model, source=source)


class _Planned(NamedTuple):
    """This is the part of a job that is the same whichever states are asked for, and so can be remembered."""

    plan: Plan
    is_sliced: bool
    order: tuple[str, ...]
    width: Width
    heads: list[Intrinsic] | None
    is_table_only: bool = False


def prepare(
    model: CausalModel, question: Intervention, request: Request, forms: Forms = "auto", lazily: bool = False
) -> Job:
    """Plan a question, and refuse it if it is too large. With `forms` given, no table is sliced, so gradients work.

    With `lazily`, a query that has evidence is planned for its probability table alone.
    """
    order = request.order
    memory = request.memory
    notes: list[str] = []
    if order is not None:
        order, notes = checked_order(model, order, question.summed)
    evidence = _evidence(model, question)
    source = question.source(model)
    rows = prod(model.sizes[v] for v in free_axes(question.query))
    has_evidence = len(evidence) > 1 or not evidence.keys().isdisjoint(question.query.given)
    table_only = lazily and order is None and has_evidence and rows <= limits.LISTED_ROWS

    def planned() -> _Planned:
        quick = _for_the_table(model, source, question.joint, evidence, memory) if table_only else None
        return _for_everything(model, source, question, evidence, memory, order, forms) if quick is None else quick

    forced = None if order is None else tuple(order)
    key = ("plan", question.joint, question.held, frozenset(evidence), forced, forms, table_only, roughly(memory))
    plan, is_sliced, observed, width, heads, is_table_only = model.memo.get(key, planned)
    if is_sliced:
        source = Sliced(source, evidence)
    job = Job(model, question, source, plan, observed, width, heads, evidence, memory, notes, is_table_only)
    _check_limits(job, forced=bool(order))
    return job


def _observed(model: CausalModel, plan: Plan) -> tuple[str, ...]:
    return tuple(v for v in plan.order if v not in model.latent)


def _for_the_table(
    model: CausalModel, source: Source, joint: NodeQuery, evidence: dict[str, int], memory: float
) -> _Planned | None:
    """Plan the probability table by slicing. Return None if that is slow, and a plan by head might be quicker."""
    sliced = sliced_plan(source, joint, evidence, memory)
    if sliced is None:
        return None
    plan, _ = sliced
    is_costly = plan.memory > memory or plan.seconds > _QUICK_SECONDS or final_bits(plan) > TABULATED_BITS
    if is_costly and any(plan.graph.spouses.values()):
        return None
    width = Width(log2(largest_table(plan)), True)
    return _Planned(plan, True, _observed(model, plan), width, None, is_table_only=True)


def _for_everything(
    model: CausalModel,
    source: Source,
    question: Intervention,
    evidence: dict[str, int],
    memory: float,
    order: Sequence[str] | None,
    forms: Forms,
) -> _Planned:
    plan = plan_eid(source, question.joint, memory, order, forms)
    heads = _heads(plan, source.sizes) if plan.memory <= memory else None
    sliced = None
    if heads is None and forms == "auto":
        sliced = sliced_plan(source, question.joint, evidence, memory, order)
    if sliced is not None:
        plan, _ = sliced
    observed = _observed(model, plan)
    running = plan.seconds if plan.memory <= memory else 0.0  # a refusal should not wait for a long count
    if sliced is None and len(observed) == len(plan.steps):
        return _Planned(plan, False, observed, width_of(plan, source.sizes, running), heads)
    return _Planned(plan, sliced is not None, observed, measured_width(model, question, observed, running), heads)


def measured_width(model: CausalModel, question: Intervention, order: Sequence[str], seconds: float) -> Width:
    """Return the order's width in the projection with nothing sliced. The plan that is run takes `seconds`."""
    sizes = {**model.sizes, **dict.fromkeys(question.held, 1)}
    return width_of(make_plan(question.graph, order, sizes, "table"), sizes, seconds)


def _evidence(model: CausalModel, question: Intervention) -> dict[str, int]:
    """Return the variables that the table needs at one state only, with that state.

    A condition's probability is a sum over the targets, so they keep all their states while those are few.
    """
    query = question.query
    cells = prod(model.sizes[v] for v in {*free_axes(query), *query.target})
    summed = query.target if query.given and cells <= limits.LISTED_ROWS else ()
    return {v: state for v, state in indices(model, query).items() if v in question.joint.target and v not in summed}


def _check_limits(job: Job, forced: bool) -> None:
    if job.plan.memory > job.memory:
        raise refusal(job.query, job.plan, job.width, job.memory, forced)
    if job.heads is None and not job.listable:
        raise LimitError(
            f"the answer to {shortened(job.query)} is too large to list, as a table or as q; ask for fewer variables, "
            "or hold some at one value"
        )


def checked_order(model: CausalModel, names: Sequence[str], needed: Nodes) -> tuple[list[str], list[str]]:
    """Check a user's order, and return the part of it that is `needed`, with a note on the rest."""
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


def refusal(query: Query, plan: Plan, width: Width, memory: float, forced: bool) -> LimitError:
    helps = []
    if forced:
        helps.append("leave out --order, so that a better one is chosen")
    if len(free_axes(query)) > 1:
        helps.append("ask for fewer variables, or hold some at one value, as in x=1")
    helps += ["intervene nearer to the outcomes", "or raise --max-memory"]
    bits = f"at most {width.bits:.1f}" if width.is_bound else f"{width.bits:.1f}"
    order = "the given order" if forced else "the best order found"
    hint = ". 'causalq width' shows the costliest step" if is_plain(query) else ""
    return LimitError(
        f"{shortened(query)} needs about {in_bytes(plan.memory)} of memory, over the limit of "
        f"{in_bytes(memory)}. Its width is {bits} under {order}, and each unit of width doubles the need. "
        f"What would help: {'; '.join(helps)}{hint}"
    )
