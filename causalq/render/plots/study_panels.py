"""The further plots of a study's report: its overlap and balance, and one effect by several methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from causalq.render.digits import to_its_error
from causalq.render.plots.panels import Entry, Panel
from causalq.render.text.figures import interval
from causalq.results.effect import Estimate
from causalq.results.overlap import Balance, Overlap, regime_text, weighted
from causalq.words import amount

_MOST_ENTRIES = 12


def overlap_panel(rows: Sequence[Overlap]) -> Panel:
    entries = [
        Entry(
            regime_text(row), f"{amount(round(size))} of {amount(weighted(row))}", 0.0, size, None, None, weighted(row)
        )
        for row in rows[:_MOST_ENTRIES]
        for size in [row.effective_units]
    ]
    return Panel("Overlap: the units that count", entries, len(rows), None, "mean", "Bars: effective. Rings: all.")


def balance_panel(rows: Sequence[Balance], labels: Mapping[str, str]) -> Panel:
    entries = []
    for row in sorted(rows, key=lambda row: -max(abs(row.before), abs(row.after)))[:_MOST_ENTRIES]:
        label = labels.get(row.variable, row.variable) + ("" if row.state is None else f" = {row.state}")
        entries.append(
            Entry(label, f"{row.before:+.2f} to {row.after:+.2f}", row.after, row.after, None, None, row.before)
        )
    title = "Balance: standardised differences"
    return Panel(title, entries, len(rows), None, "difference", "Rings: before weighting. Dots: after.")


def estimates_panel(title: str, estimates: Mapping[str, Estimate], level: float | None) -> Panel:
    number, entries = to_its_error(min((each.se for each in estimates.values() if each.se), default=None)), []
    for label, each in estimates.items():
        limits = "unbounded" if each.low is None else interval(each.low, each.high, number)
        entries.append(Entry(label, f"{number(each.value)} ({limits})", each.value, each.value, each.low, each.high))
    return Panel(title, entries, len(entries), level, "difference")
