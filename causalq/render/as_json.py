"""Results as the JSON of docs/commands.md. A number too large for a JSON reader is null."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from causalq.results.effect import Effect
    from causalq.results.structure import Order, Parameterization, Validation, Widths
    from causalq.results.verdict import Verdict

Json = dict[str, Any]


def _bounded(number: int) -> int | None:
    return number if number < 2**900 else None


def effect_json(effect: Effect) -> Json:
    from causalq.results.effect import numbers, rows

    query, table = effect.query, None
    if effect.p is not None:
        roles = {"do": query.do, "given": query.given, "target": query.target}
        table = [{role: {v: states[v] for v in names} for role, names in roles.items()} for states in rows(effect)]
        for name, values in numbers(effect).items():
            for row, value in zip(table, values.ravel().tolist(), strict=True):
                row[name] = value  # type: ignore[assignment]
    return {
        "identifiable": True,
        "query": str(query),
        "order": effect.order,
        "width": effect.width,
        "width_is_bound": effect.width_is_bound,
        "q": effect.q and [{"head": t.head, "tail": t.tail, "values": t.values.ravel().tolist()} for t in effect.q],
        "table": table,
    }


def verdict_json(verdict: Verdict) -> Json:
    found: Json = {"identifiable": verdict.identifiable, "query": str(verdict.query)}
    if verdict.hedge:
        found["hedge"] = vars(verdict.hedge)
    return found


def validation_json(validation: Validation) -> Json:
    return {"valid": True} | vars(validation)


def parameters_json(found: Parameterization) -> Json:
    heads = [vars(head) | {"count": _bounded(head.count)} for head in found.heads]
    return {"count": _bounded(found.count), "saturated": _bounded(found.saturated), "heads": heads}


def widths_json(found: Widths) -> Json:
    return {"optimal": found.optimal, "best": _order(found.best), "orders": [_order(order) for order in found.orders]}


def _order(order: Order) -> Json:
    return vars(order) | {"steps": [vars(step) | {"parameters": _bounded(step.parameters)} for step in order.steps]}
