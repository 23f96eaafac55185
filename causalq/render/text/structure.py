"""Parameters, widths and validation, for the terminal."""

from __future__ import annotations

from causalq.model.notation import key_text
from causalq.render.text.page import Page, bits
from causalq.results.structure import Order, Parameterization, Validation, Widths
from causalq.words import amount, counted, in_bytes, listing

_HEADS, _STEPS, _SIDE_BY_SIDE = 40, 20, 3


def write_parameters(page: Page, found: Parameterization) -> None:
    page.heading(f"{counted(len(found.heads), 'head')}, {counted(found.count, 'parameter')}")
    page.say(f"A table with no constraints would need {amount(found.saturated)}.")
    page.blank()
    heads = page.first(found.heads, _HEADS)
    rows = ((", ".join(h.intrinsic), ", ".join(h.head), ", ".join(h.tail) or "-", amount(h.count)) for h in heads)
    page.table(rows, ("intrinsic set", "head", "tail", "count"), right={3})
    page.more(len(found.heads), len(heads), "head")
    page.blank()
    last = found.heads[min(len(heads), 3) - 1] if heads else None
    example = f", such as '{key_text(last.head, last.tail)}'" if last else ""
    page.say(f"Each head takes one q table{example}. --template prints them all.", "dim")


def write_validation(page: Page, name: str, found: Validation) -> None:
    page.heading(f"{name} is valid{', as far as it can be checked' if found.unchecked else ''}", "bold green")
    page.say(
        f"{counted(found.variables, 'observed variable')}, {counted(found.directed, 'arrow')}, "
        f"{counted(found.bidirected, 'bidirected edge')}, {counted(found.districts, 'district')}."
    )
    if found.numbers is None:
        page.say("It is a graph with no numbers: enough for every command but 'sample', and 'eid' without --data.")
    elif found.missing is None:
        page.say("Its heads are too many to list, so q may be partial; a query names any table that it misses.")
    elif found.missing:
        page.say(f"Its {found.numbers} is partial. A query can be answered if it needs none of these tables:")
        keys = page.first(found.missing, 12)
        page.table([key] for key in keys)
        page.more(len(found.missing), len(keys), "table")
    else:
        page.say(f"Its {found.numbers} is complete.")
    if found.unchecked:
        page.say(
            "The check for negative probabilities was partial, since a district is too large or incomplete to "
            f"tabulate: that of {listing((district[0] for district in found.unchecked), 5, 'and that of')}."
        )


def write_widths(page: Page, found: Widths) -> None:
    best = found.best
    page.heading(f"Binary width of {found.query}")
    if not best.order:
        page.say("Nothing is summed out, so the width is 0.")
        return
    given = [order for order in found.orders if order.name == "given"]
    labels = {id(order): f"given {i}" for i, order in enumerate(given, 1) if len(given) > 1}

    def label(order: Order) -> str:
        return labels.get(id(order), order.name)

    rows = (
        (label(o), bits(o.width, o.width_is_bound), _duration(o.cost), in_bytes(o.memory), "<- best" * (o is best))
        for o in found.orders
    )
    page.table(rows, ("order", "width", "cost", "memory", ""), right={1, 2, 3})
    page.blank()
    proof = "No order is narrower." if found.optimal else "--exact looks for a narrower one, and a proof."
    page.say(
        f"'chosen' is the order that eid takes, the quickest that it finds. "
        f"The narrowest here is '{label(best)}'. {proof}"
    )
    distinct: dict[tuple[str, ...], Order] = {}
    for order in (*given, best, *found.orders):
        distinct.setdefault(order.order, order)
    columns = page.first(distinct.values(), max(_SIDE_BY_SIDE, len(given) + 1))
    for start in range(0, len(columns), _SIDE_BY_SIDE):
        page.heading("Step by step: the variable, the q numbers recomputed, and * at the costliest")
        group = columns[start : start + _SIDE_BY_SIDE]
        _write_steps(page, group, [label(order) for order in group])


def _write_steps(page: Page, orders: list[Order], labels: list[str]) -> None:
    total = len(orders[0].steps)
    # A bound may stand above the step that is known to be widest, so the mark goes where the order's width is.
    peaks = [min(range(total), key=lambda i: abs(order.steps[i].width - order.width)) for order in orders]
    places = sorted({*page.first(range(total), _STEPS), *peaks})
    rows = []
    for i in places:
        row = [str(i + 1)]
        for order, peak in zip(orders, peaks, strict=True):
            step = order.steps[i]
            row += [step.variable, f"{'<=' * step.width_is_bound}{amount(step.parameters)} {'*' if i == peak else ' '}"]
        rows.append(row)
    page.table(rows, ["step", *(word for label in labels for word in (label, ""))], right={0, 2, 4, 6})
    page.more(total, len(places), "step")


def _duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1000:.3g} ms" if seconds < 0.999 else "1 s"
    for unit, length, most in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 48), ("days", 86400, 999)):
        if seconds / length < most:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds / 31_557_600:.2g} years"
