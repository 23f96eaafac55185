"""The first few of many cases, on a page."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product

from causalq.model.notation import labels_text
from causalq.model.query import Query, mean_notation, notation
from causalq.render.digits import form_of_means, formatter, probability
from causalq.render.text.figures import ROWS, interval, interval_title
from causalq.render.text.page import Page
from causalq.results.cases import Cases, values_of
from causalq.words import counted


def write_cases(page: Page, pieces: Iterable[Cases]) -> None:
    """Every piece is run, so that the count and the notes are of all the cases."""
    lines: list[list[str]] = []
    cases = rows = 0
    for piece in pieces:
        cases, rows = cases + len(piece.case), rows + values_of(piece).size
        if page.whole or len(lines) < ROWS:
            lines += page.first(_lines(piece), ROWS - len(lines))
    query = piece.query
    short = Query(query.target, query.do, ("case",), query.at, query.among, (), query.policies)
    source = "" if piece.n is None else f", estimated from {counted(piece.n, 'unit')}"
    page.heading(
        f"{(notation if piece.mean is None else mean_notation)(short, query.at)}, for {counted(cases, 'case')}{source}"
    )
    header = ["case", "", "p" if piece.mean is None else "mean"]
    page.table(lines, header if piece.n is None else [*header, interval_title(piece.level)], right={0, 2})
    page.more(rows, len(lines), "row")


def _lines(piece: Cases) -> Iterable[list[str]]:
    labels = [labels_text(dict(zip(piece.axes, cell, strict=True))) for cell in product(*piece.axes.values())]
    values = values_of(piece).ravel().tolist()
    number = probability if piece.mean is None else formatter(form_of_means(values))
    limits = (
        None if piece.low is None or piece.high is None else (piece.low.ravel().tolist(), piece.high.ravel().tolist())
    )
    for i, (case, label) in enumerate(product(piece.case.tolist(), labels)):
        line = [str(case), label, number(values[i])]
        yield line if limits is None else [*line, interval(limits[0][i], limits[1][i], number)]
