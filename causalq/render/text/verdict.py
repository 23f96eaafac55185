"""Write a verdict on a page."""

from collections.abc import Iterator, Sequence

from causalq.identify.hedge import Hedge, meaning
from causalq.model.query import Query, is_plain
from causalq.render.text.effect import across_worlds
from causalq.render.text.page import Page
from causalq.results.verdict import Instrument, Remedy, Verdict
from causalq.words import in_runs, listing, shortened

_LONGEST_FORMULA = 1500  # characters, about one screen; a longer one needs --all
_LONGEST_OF_WAVES = 300  # such a formula says the same for each wave
_MOST_SETS = 5
_MOST_LISTED = 30  # names or edges in one remedy; more than usual, since the user needs them all to act on it


def write_verdict(page: Page, verdict: Verdict) -> None:
    if verdict.identifiable:
        page.heading(f"{verdict.query} is identifiable", "bold green")
        _write_formula(page, verdict)
        return
    page.heading(f"{verdict.query} is not identifiable", "bold red")
    if verdict.hedge is None:
        page.blank()
        page.say(conflict_in_words(verdict.query, verdict.conflict))
    else:
        _write_hedge(page, verdict.query, verdict.hedge)
    if verdict.query.through and verdict.remedies:
        page.heading("What can be asked instead")
        page.say(advice(verdict.remedies[0]))
    elif verdict.remedies:
        page.heading("What would make it identifiable, smallest change first")
        for remedy in verdict.remedies:
            page.say(advice(remedy), indent="  ", bullet="- ")
    if verdict.instruments:
        _write_instruments(page, verdict.instruments)


def _write_formula(page: Page, verdict: Verdict) -> None:
    page.blank()
    longest = _LONGEST_FORMULA if in_runs(verdict.query.do) == list(verdict.query.do) else _LONGEST_OF_WAVES
    fits = verdict.formula is not None and (page.whole or len(verdict.formula) <= longest)
    if fits:
        page.formula(verdict)
    elif not verdict.rests_on:
        remedy = "the effect is computed without it" if verdict.formula is None else "'causalq check --all' shows it"
        page.say(f"Its formula is too long to print; {remedy}.")
    page.blank()
    if fits and verdict.arbitrary:
        page.say(f"Any value of {listing(verdict.arbitrary)} will do: the result is the same for each.")
    for sentence in basis_in_words(verdict):
        page.say(sentence)
    if verdict.back_door:
        page.say(f"Back door: adjust for {page.names(verdict.back_door)}. That set is minimal.")
    elif verdict.back_door is not None:
        page.say("Back door: no path is open, so there is nothing to adjust for.")
    for sentence in adjustment_in_words(page, verdict):
        page.say(sentence)
    if verdict.front_door:
        page.say(f"Front door: the effect passes through {page.names(verdict.front_door)}. That set is minimal.")
    if fits and verdict.latex:
        page.code("LaTeX", verdict.latex)


def adjustment_in_words(page: Page, verdict: Verdict) -> Iterator[str]:
    """Yield what there is to say of the adjustment sets, beyond the back door that was named."""
    if (sets := verdict.adjustment) is None:
        return
    if others := [names for names in sets.minimal if names != verdict.back_door]:
        shown = [f"{{{page.names(names)}}}" for names in page.first(others, _MOST_SETS)]
        more = f", and {len(others) - len(shown)} more" if len(shown) < len(others) else ""
        cut_short = "" if sets.complete else "; the search stopped there"
        title = "Minimal sets to adjust for" if verdict.back_door is None else "Other minimal sets"
        yield f"{title}: {', '.join(shown)}{more}{cut_short}."
    if sets.optimal is not None and (sets.optimal,) != sets.minimal:
        yield (
            f"For the least variance, adjust for {page.names(sets.optimal) or 'nothing'}: of all valid sets, that "
            f"explains the most of {verdict.query.target[0]}, and adds the least of {verdict.query.do[0]}'s own causes."
        )


def hedge_in_words(query: Query, hedge: Hedge) -> str:
    if is_plain(query) and not query.given:
        return meaning(hedge)
    return f"It is identifiable only if {shortened(Query(hedge.target, hedge.do, (), {}))} is. {meaning(hedge)}"


def _write_hedge(page: Page, query: Query, hedge: Hedge) -> None:
    page.blank()
    page.say(hedge_in_words(query, hedge))
    page.heading("The hedge that proves it")
    sets = {"outer set F'": hedge.outer, "inner set F": hedge.inner, "roots R": hedge.roots}
    page.table((name, page.names(nodes)) for name, nodes in sets.items())


def conflict_in_words(query: Query, conflict: Sequence[str]) -> str:
    if query.policies:
        return (
            f"A rule reads its treatment's natural value, so {listing(conflict)}, through the hidden causes that join "
            "them, would have to see both that value and the one that is set. No unit shows both. A rule that does not "
            "read its own treatment needs less."
        )
    names = listing(conflict)
    treatment = listing(query.do if query.among else query.do[:1], last="or")
    if query.among:
        states = "the one that is set, and the one that it would have had anyway"
    else:
        states = f"one for the paths through {listing(query.through, last='or')}, and one for the others"
    who = names if len(conflict) == 1 else f"{names}, one by one or through the hidden causes that join them,"
    return (
        f"For this, {who} would have to see two values of {treatment} at once: {states}. No unit shows both, so no "
        "data and no experiment settle it."
    )


def basis_in_words(verdict: Verdict) -> Iterator[str]:
    """Yield the sentences that a question beyond a plain effect needs, with its formula or in its place."""
    query = verdict.query
    if verdict.starred:
        whose = f"{listing(query.through)} would see" if query.through else "the units would have had anyway"
        what = "is the value" if len(verdict.starred) == 1 else "are the values"
        yield f"Here {listing(verdict.starred)} {what} that {whose}."
    if verdict.rests_on:
        plain = listing(shortened(each) for each in verdict.rests_on)
        yield f"It is worked out from {plain}, for which 'causalq check' gives formulas."
    if query.among and len(verdict.rests_on) > 1:
        yield (
            f"That needs {listing(query.among)} to have two values: the units that would not have taken the one that "
            "is set are then all the units, less those that took it."
        )
    if query.through:
        yield across_worlds(query)


def advice(remedy: Remedy) -> str:
    if remedy.kind == "hold":
        return (
            f"The controlled direct effect, {remedy.query}, is identifiable. It sets {listing(remedy.variables)} to "
            "one value for everyone; ask 'causalq eid' for it, with that among the treatments."
        )
    several = len(remedy.edges) + len(remedy.variables) > 1
    proof = ""
    if several:
        proof = " No fewer will do." if remedy.smallest else " Fewer may do; the search was cut short."
    if remedy.kind == "measure":
        return f"Measure {listing(remedy.variables, _MOST_LISTED)}.{proof}"
    if remedy.kind == "rule_out":
        causes = "causes" if several else "cause"
        edges = listing((f"{a} <-> {b}" for a, b in remedy.edges), _MOST_LISTED)
        return f"Rule out the hidden common {causes} {edges}.{proof}"
    return f"Ask for less: without {listing(remedy.variables)}, {remedy.query} is identifiable as the graph stands."


def _write_instruments(page: Page, instruments: tuple[Instrument, ...]) -> None:
    page.heading("An instrument is not enough")
    for instrument in instruments:
        strata = f", given {listing(instrument.given)}" if instrument.given else ""
        page.say(f"{instrument.variable} is an instrument for {instrument.treatment}{strata}.")
    page.say(
        "That bounds the effect, but gives no number for it: the data do not show how the units that the instrument "
        "fails to move would respond. An instrumental-variable estimate needs a further assumption, such as a linear "
        "model, or that the instrument moves no unit the opposite way; and with that one, it is the effect only "
        "among the units that it moves."
    )
