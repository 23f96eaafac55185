"""A verdict, for the terminal."""

from __future__ import annotations

from causalq.identify.hedge import Hedge, meaning
from causalq.model.query import Query
from causalq.render.page import Page
from causalq.results.verdict import Verdict


def write_verdict(page: Page, verdict: Verdict) -> None:
    if verdict.hedge:
        page.heading(f"{verdict.query} is not identifiable", "bold red")
        _write_hedge(page, verdict.query, verdict.hedge)
    else:
        page.heading(f"{verdict.query} is identifiable", "bold green")


def _write_hedge(page: Page, query: Query, hedge: Hedge) -> None:
    page.blank()
    joint = f"It is identifiable only if {Query(hedge.target, hedge.do, (), {})} is. " if query.given else ""
    page.say(joint + meaning(hedge))
    page.heading("The hedge that proves it")
    sets = {"outer set F'": hedge.outer, "inner set F": hedge.inner, "roots R": hedge.roots}
    page.table((name, page.names(nodes)) for name, nodes in sets.items())
