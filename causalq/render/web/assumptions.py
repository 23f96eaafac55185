"""Say what an answer assumes, whether data can test it, and how the tests came out."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from causalq.answers.implications import Checks
from causalq.answers.report import Findings
from causalq.bounding.consistency import Breach
from causalq.data.study import Study
from causalq.identify.constraints import may_imply_inequalities
from causalq.notes import Kind
from causalq.render.text.effect import across_worlds
from causalq.render.text.fit import LEVEL, in_words, inequality_in_words, write_list
from causalq.render.web.blocks import Blocks
from causalq.results.bounds import Bounds
from causalq.results.effect import Effect
from causalq.results.fit import Constraint, Inequality
from causalq.results.mediation import Mediation
from causalq.words import counted, listing

_SHOWN = 30  # claims in a list, which a report's page multiplies
_IN_VIEW = 5  # of them, or all that fail; the others are folded away
_NO_TEST = "The data cannot test this."


class Assumption(NamedTuple):
    claim: str
    test: str
    formulas: Sequence[str] = ()


def assumptions_of(findings: Findings) -> Iterator[Assumption]:
    yield Assumption(
        "The graph is right, which gives exchangeability: it leaves out no direct effect, and no hidden common cause.",
        _test_of_graph(findings),
    )
    if findings.answer is None:
        return
    query = findings.answer.verdict.query
    result = findings.answer.result
    if query.do or query.policies:
        yield Assumption(
            "Consistency: a treatment has the same effect however it is given, and one unit's treatment affects no "
            "other unit.",
            _NO_TEST,
        )
    if query.through:
        yield Assumption(across_worlds(query).removesuffix(" No experiment can check that."), "Nothing can test this.")
    yield from _of_directions(findings)
    if isinstance(result, Effect | Mediation) and result.overlap:
        yield Assumption(
            "The outcome models or the propensity scores are near the truth. Positivity holds: units of every kind "
            "could get each treatment.",
            "The overlap and the balance bear on this, and a note says where the overlap is poor."
            + f" {_check_of_formulas(findings.answer.kinds_of_note)}" * bool(result.regressions),
            result.regressions,
        )
    elif isinstance(result, Effect | Mediation) and result.regressions:
        yield Assumption(
            "These regressions have the right terms. They stand in where the data have few units, or none.",
            _check_of_formulas(findings.answer.kinds_of_note),
            result.regressions,
        )
    if isinstance(result, Effect | Mediation) and result.method == "hidden-causes":
        states = f"{result.hidden_states} states" if result.hidden_states else "the states that are declared"
        yield Assumption(
            f"Each hidden cause has {states}.", "The data can call for more states, but never rule them out."
        )
    if (by_instrument := findings.answer.by_instrument) is not None:
        yield Assumption(f"The instrument's number assumes {by_instrument.assumes}.", "The data cannot confirm this.")
        if by_instrument.follow_up:
            yield Assumption(by_instrument.follow_up, _NO_TEST)
    if isinstance(result, Effect | Mediation) and result.follow_up:
        yield Assumption(result.follow_up, _NO_TEST)
    if result is not None and (numeric := [name for name in query.do + query.given if name in findings.model.numeric]):
        yield Assumption(f"The effect is a smooth curve in {listing(numeric)}.", "The data show this only coarsely.")
    if (result is not None or by_instrument is not None) and findings.study is not None:
        yield from _of_the_data(findings, findings.study)
    elif result is not None:
        yield Assumption(
            "The model's numbers are exact.", "There are no data here to test this, and so no confidence intervals."
        )


def _check_of_formulas(kinds_of_note: Collection[Kind]) -> str:
    if "misfit" in kinds_of_note:
        return "The data reject a formula, and that moves the answer: see the notes."
    return (
        "The formulas were checked for missing nonlinear terms and interactions. None that the data call for moves the "
        "answer."
    )


def _of_directions(findings: Findings) -> Iterator[Assumption]:
    """Yield the assumptions of monotonicity that the bounds use, and those that the numbers break."""
    result = findings.result
    used = result.assumptions if isinstance(result, Bounds) else ()
    tests = dict.fromkeys(used, "Numbers can refute this, but never confirm it. These agree with it.")
    for breach in findings.breaches:
        tests |= dict.fromkeys(breach.assumptions, _breach_in_words(breach))
    return (Assumption(f"In every unit, {text}.", test) for text, test in tests.items())


def _breach_in_words(breach: Breach) -> str:
    if breach.is_refuted:
        return "The numbers refute this."
    return "The sample breaks this, though not by enough to refute it in a cautious test at the 0.1% level."


def _of_the_data(findings: Findings, data: Study) -> Iterator[Assumption]:
    units = "The units are" if data.cluster is None else f"The clusters in the column '{data.cluster}' are"
    weighted = "" if data.weights is None else f"once weighted by the column '{data.weights}' they "
    within = "" if data.strata is None else f" within the strata of the column '{data.strata}'"
    yield Assumption(f"{units} independent{within}, and {weighted}stand for the population in question.", _NO_TEST)
    if findings.sample is not None and findings.sample.account.rows_left_out:
        yield Assumption(
            "The rows that were left out for missing values are like the complete cases: values are missing completely "
            "at random.",
            _NO_TEST,
        )
    if findings.sample is not None and findings.sample.copies is not None:
        yield Assumption(
            "Values are missing at random: whether one is missing depends only on the values that are recorded. And "
            "the "
            "regressions that imputed them have the right form.",
            _NO_TEST,
        )
    elif findings.sample is not None and findings.sample.account.kept_missing:
        yield Assumption(
            "Values are missing at random: given a variable's causes, whether a row is complete says nothing of that "
            "variable.",
            _NO_TEST,
        )


def _failed(tests: Sequence[Constraint | Inequality]) -> int:
    return sum(test.adjusted_p_value is not None and test.adjusted_p_value < LEVEL for test in tests)


def _every(checks: Checks) -> list[Constraint | Inequality]:
    return [*checks.premises, *checks.others, *checks.inequalities]


def _test_of_graph(findings: Findings) -> str:
    checks = findings.checks
    for breach in findings.breaches:
        if not breach.assumptions:
            return f"{_breach_in_words(breach)} The fault is in an inequality that its hidden causes imply."
    if not _every(checks) and not checks.cut_short:
        if checks.harmless:
            return "It implies nothing to test that bears on the answer."
        if checks.left_out:
            return "Among the variables that could be tested, it implies nothing to test."
        if may_imply_inequalities(findings.model.graph):
            return "It implies no equality for data to test."
        return "No data can test this: every distribution fits this graph."
    return f"{'The data' if checks.tested else 'Data could'} test this in part, as below, but cannot prove it."


def warning_of(findings: Findings) -> str | None:
    """Return a warning for the top of the page, if the data contradict the graph or an assumption."""
    checks = findings.checks
    result = findings.result
    is_broken = result is not None and bool(findings.breaches)
    if _failed(checks.premises) or (isinstance(result, Bounds) and _failed(checks.inequalities)):
        return "The data contradict a claim of the graph that this answer rests on."
    if not _failed(_every(checks)):
        return "The sample breaks an assumption of these bounds, perhaps by chance." if is_broken else None
    if result is None:
        return "The data contradict a claim of the graph."
    return (
        "The data contradict a claim of the graph. The numbers are not worked out from that claim, but a graph that is "
        "mended to fit may give another answer."
    )


def write_checks(page: Blocks, findings: Findings) -> None:
    checks = findings.checks
    has_estimate = checks.tested and findings.result is not None
    others = "Claims of the graph that the numbers do not use" if has_estimate else "Claims of the graph"
    _write_tests(page, "Claims of the graph that the numbers rest on", checks.premises, checks.tested)
    _write_tests(page, others, checks.others, checks.tested)
    if checks.harmless:
        page.say(
            "Covariates with no causes in the graph may be related without harm: they are taken as they occur.", "dim"
        )
    _write_tests(page, "The instrumental inequality", checks.inequalities, checks.tested)
    if limits := " ".join(_limits(findings)):
        page.say(limits, "dim")


def _write_tests(page: Blocks, title: str, tests: Sequence[Constraint | Inequality], tested: bool) -> None:
    if not tests:
        return
    page.heading(title)
    shown = page.first(tests, _SHOWN)
    words = [in_words(test) if isinstance(test, Constraint) else inequality_in_words(test) for test in shown]
    done = sum(test.p_value is not None for test in tests)
    failed = _failed(tests)
    if failed:
        page.say(f"The data contradict {failed:,} of {counted(done, 'claim')} tested, at the 5% level.", "bold red")
    elif done:
        which = "it" if len(tests) == 1 else f"any of the {done:,} tested"
        page.say(f"The data do not contradict {which}, at the 5% level.", "bold green")
    entries = list(zip(words, shown, strict=True))
    in_view = max(failed, _IN_VIEW)
    write_list(page, entries[:in_view], tested)
    if folded := entries[in_view:]:
        if tested:
            write_list(page, folded, tested)
        else:
            page.table([text] for text, _ in folded)
        page.fold(f"{len(folded):,} more")
    page.more(len(tests), len(shown), "claim")


def _limits(findings: Findings) -> Iterator[str]:
    checks = findings.checks
    every = _every(findings.checks)
    if not checks.tested:
        if checks.cut_short:
            yield "What the graph implies is too costly to list."
        return
    if len(every) > 1:
        yield "The adjusted p-values allow for the number of tests in their table."
    if any(test.p_value is None for test in every):
        yield "Where a p-value is 'none', the data are too thin, or the table too large, for a test."
    if numeric := findings.model.graph.sort(findings.model.numeric):
        yield f"No claim about a numeric variable is tested: {listing(numeric)}."
    if unread := [name for name in checks.left_out if name not in findings.model.numeric]:
        why = "far from the question, tied to an event's time, or with no categorical column"
        yield f"Left out of the tests, as {why}: {listing(unread)}."
    if checks.cut_short:
        yield "More tests would be too costly here; 'causalq constraints --data' runs them all."
    if checks.thinned and every:
        yield "Some tests may use a random share of the units."
