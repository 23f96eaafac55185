"""Write parameters, widths and a validation on a page."""

from typing import NamedTuple

from causalq.model.notation import key_text
from causalq.render.text.page import Page
from causalq.results.structure import Order, Parameterization, Validation, Widths
from causalq.words import amount, counted, in_bytes, listing

# How many rows of each kind are shown without --all.
_HEADS = 40
_STEPS = 20
_MISSING_KEYS = 12

_SIDE_BY_SIDE = 3  # orders whose steps fit across a terminal
_EXAMPLE_HEAD = 3  # the place of the head whose key is the example; the first ones seldom have a tail


class _Unit(NamedTuple):
    name: str
    seconds: int
    most: int  # from so many on, the next unit reads better


_UNITS = (_Unit("s", 1, 120), _Unit("min", 60, 120), _Unit("h", 3600, 48), _Unit("days", 86400, 999))
_YEAR = 31_557_600  # seconds
_NEARLY_A_SECOND = 0.999  # three digits of more milliseconds could round to 1e+03


def write_parameters(page: Page, parameters: Parameterization) -> None:
    page.heading(f"{counted(len(parameters.heads), 'head')}, {counted(parameters.count, 'parameter')}")
    page.say(f"A table with no constraints would need {amount(parameters.saturated)}.")
    page.blank()
    heads = page.first(parameters.heads, _HEADS)
    rows = ((", ".join(h.intrinsic), ", ".join(h.head), ", ".join(h.tail) or "-", amount(h.count)) for h in heads)
    page.table(rows, ("intrinsic set", "head", "tail", "count"), right={3})
    page.more(len(parameters.heads), len(heads), "head")
    page.blank()
    example = ""
    if heads:
        head = heads[:_EXAMPLE_HEAD][-1]
        example = f", such as '{key_text(head.head, head.tail)}'"
    page.say(f"Each head takes one q table{example}. --template prints them all.", "dim")


def write_validation(page: Page, validation: Validation, name: str = "The model") -> None:
    caveat = ", as far as it can be checked" if validation.unchecked else ""
    page.heading(f"{name} is valid{caveat}", "bold green")
    page.say(
        f"{counted(validation.variables, 'observed variable')}, {counted(validation.directed, 'arrow')}, "
        f"{counted(validation.bidirected, 'bidirected edge')}, {counted(validation.districts, 'district')}."
    )
    if validation.numbers is None:
        page.say("It is a graph with no numbers: an effect then needs --data, and 'sample' cannot use it.")
    elif validation.missing is None:
        page.say("Its heads are too many to list, so q may be partial; a query names any table that it misses.")
    elif validation.missing:
        page.say(f"Its {validation.numbers} is partial. A query can be answered if it needs none of these tables:")
        keys = page.first(validation.missing, _MISSING_KEYS)
        page.table([key] for key in keys)
        page.more(len(validation.missing), len(keys), "table")
    else:
        page.say(f"Its {validation.numbers} is complete.")
    if validation.unchecked:
        districts = listing((district[0] for district in validation.unchecked), most=5, last="and that of")
        page.say(
            "The check for negative probabilities was partial, since a district is too large or incomplete to "
            f"tabulate: that of {districts}."
        )


def write_widths(page: Page, widths: Widths) -> None:
    best = widths.best
    page.heading(f"Binary width of {widths.query}")
    if not best.order:
        page.say("Nothing is summed out, so the width is 0.")
        return
    given = [order for order in widths.orders if order.name == "given"]
    labels = {id(order): f"given {i}" for i, order in enumerate(given, 1) if len(given) > 1}

    def label(order: Order) -> str:
        return labels.get(id(order), order.name)

    rows = []
    for order in widths.orders:
        width = f"<= {order.width:.2f}" if order.width_is_bound else f"{order.width:.2f}"
        mark = "<- best" if order is best else ""
        rows.append((label(order), width, _duration(order.cost), in_bytes(order.memory), mark))
    page.table(rows, ("order", "width", "cost", "memory", ""), right={1, 2, 3})
    page.blank()
    proof = "No order is narrower." if widths.optimal else "--exact looks for a narrower one, and a proof."
    page.say(
        "'chosen' is the order that eid takes, the quickest that it finds, and of those the narrowest. "
        f"The narrowest here is '{label(best)}'. {proof}"
    )
    columns = page.first(_distinct([*given, best, *widths.orders]), max(_SIDE_BY_SIDE, len(given) + 1))
    for start in range(0, len(columns), _SIDE_BY_SIDE):
        page.heading("Step by step: the variable, the q numbers recomputed, and * at the costliest")
        group = columns[start : start + _SIDE_BY_SIDE]
        _write_steps(page, group, [label(order) for order in group])


def _distinct(orders: list[Order]) -> list[Order]:
    """Keep only the first of the orders that take the same steps."""
    first: dict[tuple[str, ...], Order] = {}
    for order in orders:
        first.setdefault(order.order, order)
    return list(first.values())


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
            bound = "<=" if step.width_is_bound else ""
            mark = "*" if i == peak else " "
            row += [step.variable, f"{bound}{amount(step.parameters)} {mark}"]
        rows.append(row)
    page.table(rows, ["step", *(word for label in labels for word in (label, ""))], right={0, 2, 4, 6})
    page.more(total, len(places), "step")


def _duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1000:.3g} ms" if seconds < _NEARLY_A_SECOND else "1 s"
    for unit in _UNITS:
        if seconds / unit.seconds < unit.most:
            return f"{seconds / unit.seconds:.3g} {unit.name}"
    return f"{seconds / _YEAR:.2g} years"
