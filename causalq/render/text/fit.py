"""Write on a page a fit, and what its graph implies."""

import sys
from collections.abc import Sequence

from causalq.identify.constraints import may_imply_inequalities
from causalq.model.notation import labels_text
from causalq.render.text.page import Page, p_value
from causalq.results.fit import Constraint, Fit, Implications, Inequality
from causalq.results.model import core_of
from causalq.words import amount, counted, listing

# How many rows of each kind are shown without --all.
_DISTRICTS = 8
_CELLS_IF_CONTRADICTED = 5
_CELLS_OTHERWISE = 3

_SHOWN = 30  # constraints, without --all
_NAMES = 8  # in each list within a constraint, without --all

LEVEL = 0.05  # of significance: the "5% level" of the sentences here and on a fit
INEQUALITIES = "Its hidden causes may still imply inequalities, which are not tested here."


def write_fit(page: Page, fit: Fit) -> None:
    if fit.method == "hidden-causes":
        _write_network(page, fit)
        return
    page.heading(f"Maximum-likelihood fit to {counted(fit.n, 'unit')}")
    freedom = f"{counted(fit.df, 'degree')} of freedom"
    rows = [
        ("log-likelihood", f"{fit.log_likelihood:.3f}"),
        ("parameters", amount(fit.parameters)),
        ("deviance", f"not computed; {freedom}" if fit.deviance is None else f"{fit.deviance:.3f} on {freedom}"),
        ("p-value", p_value(fit.p_value)),
        ("AIC, BIC", f"{fit.aic:.1f}, {fit.bic:.1f}"),
    ]
    page.table(rows)
    page.blank()
    if not fit.converged:
        page.say("The fit did not converge, so these figures are not those of the maximum.", "bold red")
    contradicted = fit.p_value is not None and fit.p_value < LEVEL
    style = ""
    if fit.p_value is not None:
        style = "bold red" if contradicted else "bold green"
    page.say(_sentence(fit), style)
    if fit.p_value is not None or (page.whole and fit.misfits):
        _write_misfit(page, fit, contradicted)


def _write_network(page: Page, fit: Fit) -> None:
    page.heading(f"Fit by EM to {counted(fit.n, 'unit')}")
    hidden = core_of(fit.model).latent
    rows = [("log-likelihood", f"{fit.log_likelihood:.3f}"), ("parameters", amount(fit.parameters))]
    rows.append(("AIC, BIC", f"{fit.aic:.1f}, {fit.bic:.1f}"))
    if hidden:
        states = f", with {fit.hidden_states} states each" if fit.hidden_states else ""
        rows.append(("hidden causes", f"{amount(len(hidden))}{states}"))
    page.table(rows)
    page.blank()
    if hidden:
        page.say(
            "It assumes that the hidden causes have so few states. Their tables are one choice among many that fit "
            "alike, so the model answers only what its graph identifies."
        )
    page.say("This is no test of the graph; 'causalq constraints --data' has those.")


def _sentence(fit: Fit) -> str:
    inequalities = may_imply_inequalities(core_of(fit.model).graph)
    if not fit.df and inequalities:
        return f"The graph implies no equality constraint, so there is nothing here to test. {INEQUALITIES}"
    if not fit.df:
        return "This graph allows every distribution, so no data can contradict it."
    if fit.p_value is None:
        return (
            "The table is too sparse for the chi-squared test to mean anything: too many of its cells expect almost "
            "no units. 'causalq constraints --data' tests what the graph implies piece by piece."
        )
    if fit.p_value < LEVEL:
        return (
            "The data contradict the graph, at the 5% level. 'causalq constraints --data' shows which assumption fails."
        )
    if inequalities:
        return f"The data do not contradict the graph's equality constraints, at the 5% level. {INEQUALITIES}"
    return "The data do not contradict the graph, at the 5% level."


def _write_misfit(page: Page, fit: Fit, contradicted: bool) -> None:
    page.heading("Where the misfit lies" if contradicted else "Where the fit is least close")
    misfits = page.first(fit.misfits, _DISTRICTS)
    rows = ((page.names(m.district), f"{m.deviance:.3f}", amount(m.df), p_value(m.p_value)) for m in misfits)
    page.table(rows, ("district", "deviance", "df", "p-value"), right={1, 2, 3})
    page.more(len(fit.misfits), len(misfits), "district")
    if fit.residuals:
        page.blank()
        cells = (
            (labels_text(r.cell), amount(r.observed), f"{r.expected:,.1f}", f"{r.residual:+.2f}")
            for r in page.first(fit.residuals, _CELLS_IF_CONTRADICTED if contradicted else _CELLS_OTHERWISE)
        )
        page.table(cells, ("cell", "observed", "expected", "residual"), right={1, 2, 3})


def in_words(constraint: Constraint, most: int = _NAMES) -> str:
    target = listing(constraint.target, most)
    free_of = listing(constraint.free_of, most)
    kept = tuple(v for v in constraint.given if v not in set(constraint.free_of))
    if not constraint.do:
        given = f", given {listing(kept, most)}" if kept else ""
        return f"{target} is independent of {free_of}{given}"
    right = ", ".join([*constraint.given, f"do({', '.join(constraint.do)})"])
    return f"P({target} | {right}) does not depend on {free_of} (Verma)"


def write_implications(page: Page, implications: Implications) -> None:
    _write_equalities(page, implications)
    if implications.inequalities:
        _write_inequalities(page, implications)


def inequality_in_words(inequality: Inequality, most: int = _NAMES) -> str:
    given = f", given {listing(inequality.given, most)}" if inequality.given else ""
    return f"{inequality.instrument} is linked to {inequality.target} only through {inequality.treatment}{given}"


def _write_inequalities(page: Page, implications: Implications) -> None:
    count = len(implications.inequalities)
    page.heading(
        "It implies an instrumental inequality" if count == 1 else f"It implies {count:,} instrumental inequalities"
    )
    shown = page.first(implications.inequalities, _SHOWN)
    most = sys.maxsize if page.whole else _NAMES
    write_list(page, [(inequality_in_words(each, most), each) for each in shown], tested=implications.n is not None)
    page.more(count, len(shown), "row")
    page.blank()
    page.say(
        "If z is linked to y only through x, then for each x the sum over y of the largest P(x, y | z) is at most 1. "
        "The hidden causes may imply other inequalities too, which 'causalq bounds' checks.",
        "dim",
    )
    _write_conclusion(page, implications.inequalities)


def _write_equalities(page: Page, implications: Implications) -> None:
    kind = "constraint" if implications.complete else "equality constraint"
    if not implications.constraints:
        page.heading(f"The graph implies no {kind}")
        if implications.complete:
            page.say("It is saturated: every distribution fits it, so no data can contradict it.")
        elif not implications.inequalities:
            page.say(INEQUALITIES)
        return
    tested = "" if implications.n is None else f", tested on {counted(implications.n, 'unit')}"
    page.heading(f"The graph implies {counted(len(implications.constraints), kind)}{tested}")
    shown = page.first(implications.constraints, _SHOWN)
    most = sys.maxsize if page.whole else _NAMES
    write_list(page, [(in_words(each, most), each) for each in shown], tested=implications.n is not None)
    page.more(len(implications.constraints), len(shown), "constraint")
    page.blank()
    if any(constraint.do for constraint in shown):
        page.say(
            "A Verma constraint speaks of an intervention, but the graph identifies it, so the data can test it.", "dim"
        )
    if not implications.complete and not implications.inequalities:
        page.say(INEQUALITIES, "dim")
    _write_conclusion(page, implications.constraints)


def write_list(page: Page, entries: Sequence[tuple[str, Constraint | Inequality]], tested: bool) -> None:
    if tested:
        rows = ((words, p_value(each.p_value), p_value(each.adjusted_p_value)) for words, each in entries)
        page.table(rows, ("worst first" if len(entries) > 1 else "", "p-value", "adjusted"), right={1, 2})
    else:
        for words, _ in entries:
            page.say(words, indent="  ", bullet="- ")


def _write_conclusion(page: Page, constraints: Sequence[Constraint | Inequality]) -> None:
    adjusted = [c.adjusted_p_value for c in constraints if c.adjusted_p_value is not None]
    if failed := sum(p < LEVEL for p in adjusted):
        which = "the first" if failed == 1 else f"the first {failed:,}"
        page.say(f"The data contradict {which}, at the 5% level; an edge may be missing there.", "bold red")
    elif adjusted:
        page.say("The data contradict none that could be tested, at the 5% level.", "bold green")
