"""Write on a page how wrong the graph may be."""

from collections.abc import Sequence

from causalq.render.digits import to_its_error
from causalq.render.text.estimands import estimator_name
from causalq.render.text.page import Page, events_in_words
from causalq.results.sensitivity import Benchmark, EValue, Robustness, Sensitivity
from causalq.words import counted

_EDGES, _ROWS = 12, 4  # that are shown without --all


def write_sensitivity(page: Page, result: Sensitivity) -> None:
    source = "" if result.n is None else f", from {counted(result.n, 'unit')}"
    page.heading(f"How wrong may the graph be for {result.query}{source}?")
    write_strengths(page, result)
    write_breaks(page, result)
    if result.method is not None:
        page.blank()
        if result.events:
            page.say(f"The data have {events_in_words(result.events)}.")
        page.say(f"Method: {estimator_name(result.method)}. Each figure is for one missing edge at a time.")
    if result.robustness:
        page.say(
            "A weaker link to one variable would do with a stronger link to the other, or if the confounder also "
            "changes the size of the effect."
        )


def write_strengths(page: Page, result: Sensitivity) -> None:
    for row in page.first(result.robustness, _ROWS):
        page.blank()
        page.say(robustness_in_words(row))
        _write_benchmarks(
            page, row, [each for each in result.benchmarks if (each.edge, each.effect) == (row.edge, row.effect)]
        )
    page.more(len(result.robustness), len(page.first(result.robustness, _ROWS)), "difference")
    for each in page.first(result.e_values, _ROWS):
        page.blank()
        page.say(e_value_in_words(each))
    page.more(len(result.e_values), len(page.first(result.e_values, _ROWS)), "E-value")


def _subject(effect: str) -> str:
    """Close a clause such as ", where sex=1"."""
    return effect + "," * (", where " in effect)


def robustness_in_words(row: Robustness) -> str:
    value, error, low, high = vars(row.estimate).values()
    number = to_its_error(error)
    ends = " and ".join(row.edge.split(" <-> "))
    for_interval = f"and {row.interval:.1%} to bring its confidence interval to 0"
    return (
        f"T{_subject(row.effect)[1:]} is {number(value)} ({number(low)} to {number(high)}). Robustness value: a hidden "
        f"confounder would have to explain {row.value:.1%} of the residual variance of both {ends} to bring that to 0, "
        f"{for_interval if row.interval else 'and its confidence interval includes 0 already'}."
    )


def e_value_in_words(row: EValue) -> str:
    for_interval = (
        f"and of {row.interval:.2f} to bring its confidence interval to 1"
        if row.interval > 1
        else "and its confidence interval includes 1 already"
    )
    other = "treatment or mediator" if row.part in ("direct", "indirect") else "treatment"
    return (
        f"E-value {row.value:.2f}: {_subject(row.effect)} is a risk ratio of {row.ratio:.3g}. A hidden confounder "
        f"would need a risk ratio of {row.value:.2f} with the outcome, and as much with the {other}, to explain that "
        f"away, {for_interval}."
    )


def _write_benchmarks(page: Page, row: Robustness, benchmarks: Sequence[Benchmark]) -> None:
    number = to_its_error(row.estimate.se)
    lines = []
    for each in benchmarks:
        cells = ["no cause can be so strong", "", ""]
        if each.of_target is not None and each.of_other is not None:
            cells = [f"{each.of_other:.1%} and {each.of_target:.1%}"]
            cells += (f"{number(a)} to {number(b)}" for a, b in ((each.lower, each.upper), (each.low, each.high)))
        lines.append((f"{each.times} x {each.like}", *cells))
    if lines:
        page.blank()
        page.table(
            lines, ("as strong as", f"partial R²: {row.edge.replace(' <-> ', ', ')}", "the effect", "confidence limits")
        )


def write_breaks(page: Page, result: Sensitivity) -> None:
    edges = result.breaks if result.n is None else result.unweighed
    among = "" if result.searched is None else f", among the {result.searched:,} variables nearest to the query"
    if not result.breaks:
        page.blank()
        page.say(f"No one missing edge would make it unidentifiable{among}. One could still change its formula.")
    elif edges:
        page.blank()
        further = "" if result.n is None else ", and no robustness value is computed for them"
        page.say(f"Each of these missing edges would by itself make it unidentifiable{among}{further}:")
        page.say(", ".join(page.first(edges, _EDGES)), indent="  ")
        page.more(len(edges), len(page.first(edges, _EDGES)), "edge")
    elif among:
        page.say(f"Edges were looked for only{among.removeprefix(',')}.")
