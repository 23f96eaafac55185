"""Build each part of the report as plain values, and then the page."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from markupsafe import Markup

from causalq.answers.provenance import Provenance
from causalq.answers.report import Answer, Findings, SecondLooks
from causalq.errors import CausalqError
from causalq.estimators.methods import METHODS
from causalq.formats.native.layout import edge_texts
from causalq.model.causal_model import CausalModel
from causalq.model.policy import Policy, Rule
from causalq.render.pictures.marks import Marks, marks_of_verdict
from causalq.render.pictures.picture import picture
from causalq.render.plots.painting import paint
from causalq.render.plots.panels import (
    AnyPanel,
    balance_panel,
    estimates_panel,
    overlap_panel,
    panels_of,
    propensity_panel,
)
from causalq.render.text.bounds import write_bounds
from causalq.render.text.effect import (
    write_effect_tables,
    write_instrumental,
    write_mediation_tables,
    write_overlap,
    write_population,
)
from causalq.render.text.estimands import capitalised, estimator_name, imputation_in_words, population_in_words
from causalq.render.text.page import events_in_words
from causalq.render.text.sensitivity import write_breaks, write_strengths
from causalq.render.text.verdict import write_verdict
from causalq.render.web.assumptions import assumptions_of, warning_of, write_checks
from causalq.render.web.blocks import Block, Blocks, Picture, inline, rendered
from causalq.render.web.headline import (
    answer_in_words,
    doubt_in_words,
    instrument_in_words,
    phrase,
    question_in_words,
    with_labels,
)
from causalq.render.web.mathml import shortened_formula
from causalq.results.bounds import Bounds
from causalq.results.effect import Effect
from causalq.results.mediation import Mediation
from causalq.words import amount, counted, listing, percent, printable

_LENGTH = 8  # times that of a terminal's tables, since a page can scroll
_MOST_EDGES = 5000  # in the graph's list of them


class _GraphSection(NamedTuple):
    picture: Picture | None
    obstacle: str | None
    summary: str
    edges: Sequence[str]
    more_edges: int
    has_dashes: bool


def report_page(findings: Findings, source: Provenance) -> str:
    model = findings.model
    answer = findings.answer
    labels = (model if findings.sample is None else findings.sample.model).labels
    sections = [] if answer is None else list(review_sections(answer, labels))
    checks = Blocks("'causalq constraints --all' shows", _LENGTH)
    write_checks(checks, findings)
    question = phrase("What does this graph imply?") if answer is None else question_in_words(answer.shown)
    obstacle = None if answer is None or answer.obstacle is None else source.without_folders(answer.obstacle)
    return rendered(
        "report.html",
        name=model.name,
        description=[" ".join(part.split()) for part in model.description.split("\n\n") if part.strip()],
        question=with_labels(question, labels),
        answer=[] if answer is None else [with_labels(each, labels) for each in _answer(answer, obstacle)],
        warning=warning_of(findings),
        plots=[] if findings.result is None else _plots(panels_of(findings.result, labels), "plot"),
        sections=[(each, _plots(each.panels, each.name)) for each in sections],
        labels=[(name, label) for name, label in labels.items() if label != name],
        tables=[] if answer is None else _tables(answer),
        policies=[] if answer is None else [(policy.name, _rules(policy)) for policy in answer.policies],
        graph=_graph(model, answer),
        reasons=[] if answer is None else _reasons(model, answer),
        assumptions=list(assumptions_of(findings)),
        checks=checks.blocks,
        notes=[source.without_folders(note) for note in findings.notes],
        data=list(_data(findings)),
        source=source,
        seed=source.flags.get("seed") if findings.is_an_estimate and source.flags.get("bootstrap") else None,
    )


def _answer(answer: Answer, obstacle: str | None) -> Iterator[Markup]:
    if not answer.verdict.identifiable:
        yield phrase(
            "The effect is <b>not identifiable</b>: with this graph, no amount of data gives one number for it."
        )
    if answer.result is not None:
        yield from answer_in_words(answer.result)
        if isinstance(answer.result, Effect | Mediation) and answer.result.population is not None:
            yield phrase("{}", population_in_words(answer.result.population))
        if "borrowed effect" in answer.kinds_of_note:
            yield phrase(
                "That is <b>not the subgroup's own effect</b>: the formula has no interaction, so it forces everyone's "
                "effect on it. The notes say how to get its own."
            )
        if isinstance(answer.result, Effect | Mediation) and answer.result.events:
            yield phrase("The data have {}.", printable(events_in_words(answer.result.events)))
    elif obstacle is not None:
        start = "The effect is identifiable, but is not worked out" if answer.verdict else "No bounds are given"
        yield phrase("{}: {}.", start, printable(obstacle).removesuffix("."))
    elif answer.verdict.identifiable:
        yield phrase("The effect is <b>identifiable</b>: data would settle it. None were given, so there is no number.")
    if answer.by_instrument is not None:
        yield instrument_in_words(answer.by_instrument)
    if (doubts := answer.looks.sensitivity) is not None and doubts.robustness:
        yield doubt_in_words(doubts.robustness[0]) + phrase(' <a href="#sensitivity">More.</a>')


def _plots(panels: Sequence[AnyPanel], name: str) -> list[Picture]:
    return [
        inline(paint([panel], "svg").content, f"{name}{number}", printable(f"Plot. {panel.in_words}"))
        for number, panel in enumerate(panels, 1)
    ]


def _tables(answer: Answer) -> list[Block]:
    result = answer.result
    if isinstance(result, Bounds):
        page = Blocks("'causalq bounds --all' shows", _LENGTH)
        write_bounds(page, result)
    elif isinstance(result, Effect):
        page = Blocks("'causalq eid --all' shows", _LENGTH)
        write_effect_tables(page, result)
    else:
        page = Blocks("'causalq mediate --all' shows", _LENGTH)
        if result is not None:
            write_mediation_tables(page, result)
    return page.blocks


def _rules(policy: Policy) -> str:
    rules = [f"{treatment} {_rule(rule)}" for treatment, rule in policy.rules.items()]
    return listing(rules, 12) if rules else "everything takes its natural course"


def _rule(rule: Rule) -> str:
    if rule.inputs:
        return f"is chosen by a rule that reads {listing(rule.inputs)}"
    return "is drawn at random" if rule.state is None else f"is set to {rule.state}"


def _graph(model: CausalModel, answer: Answer | None) -> _GraphSection:
    graph = model.full_graph
    edges = list(edge_texts(model.full_graph))
    parts = [counted(len(graph.nodes), "variable"), counted(len(graph.directed), "arrow")]
    if graph.bidirected:
        parts.append(counted(len(graph.bidirected), "dashed edge"))
    summary = listing(parts)
    if model.latent:
        summary += f"; hidden: {listing(graph.sort(model.latent))}"
    drawn = None
    obstacle = None
    try:
        marks = Marks({}) if answer is None else marks_of_verdict(answer.verdict, answer.policies)
        content = picture(model, marks, "svg")
        drawn = inline(content, "graph", printable(f"The causal graph: {summary}. Its edges are listed below."))
    except CausalqError as error:
        obstacle = str(error)
    more_edges = max(len(edges) - _MOST_EDGES, 0)
    return _GraphSection(drawn, obstacle, summary, edges[:_MOST_EDGES], more_edges, bool(graph.bidirected))


def _reasons(model: CausalModel, answer: Answer) -> list[Block]:
    page = Blocks("'causalq check --all' shows", _LENGTH)
    verdict = answer.verdict
    result = answer.result
    shorter, letters = shortened_formula(verdict, model.graph)
    write_verdict(page, shorter)
    if any(block["kind"] == "formula" for block in page.blocks):
        meanings = (f"{letter} stands for {page.names(names)}." for letter, names in letters.items())
        page.blocks[2:2] = [{"kind": "paragraph", "text": " ".join(meanings), "tone": None}] * bool(letters)
        if any(name in str(verdict.formula) for name in model.numeric):
            page.say("Over a numeric variable, read a sum as an integral, and P as a density.", "dim")
        if isinstance(result, Effect | Mediation) and result.method and METHODS[result.method].fits_the_graph:
            page.say(
                "The estimate uses all that the graph implies, so raw frequencies in this formula may give "
                "other numbers.",
                "dim",
            )
    return page.blocks


def _data(findings: Findings) -> Iterator[tuple[str, str]]:
    data = findings.study
    sample = findings.sample
    if data is None or sample is None:
        return
    account = sample.account
    yield from (("Defined", text) for text in (*findings.model.define, *data.define))
    if (filters := (*findings.model.where, *data.where)) and account.filtered is not None:
        yield "Filter", "{}; it keeps {:,} of {:,} rows".format(" and ".join(filters), *reversed(account.filtered))
    yield "Rows used", f"{account.rows:,} of {account.rows + account.rows_left_out:,}"
    if data.count is not None:
        yield "Units", f"{amount(account.units)}, counted by the column '{data.count}'"
    gaps = {"Left out for missing values in": account.gaps, "Kept with missing values in": account.kept_missing}
    for title, columns in gaps.items():
        if columns:
            yield title, ", ".join(f"{name} ({counted(rows, 'row')})" for name, rows in columns.items())
    if not any(gaps.values()):
        yield "Missing values", "none in the columns that were needed"
    if data.na:
        yield "Also taken as missing", ", ".join(data.na)
    if data.weights is None:
        yield "Weights", "none"
    else:
        effective = counted(round(sample.rows.effective_units), "equal unit")
        yield "Weights", f"the column '{data.weights}'; as precise as {effective}"
    if data.cluster is not None and (clusters := sample.rows.clusters) is not None:
        yield "Clusters", f"{len(set(clusters[sample.rows.mass > 0].tolist())):,}, by the column '{data.cluster}'"
    if data.strata is not None and (strata := sample.rows.design) is not None:
        yield "Strata", f"{len(strata.sizes):,}, by the column '{data.strata}'"
    if isinstance(result := findings.result, Effect | Mediation) and result.method is not None:
        yield "Method", estimator_name(result.method, result.learner)
        if result.learner is not None:
            yield "Learner", result.learner
        if result.hidden_states is not None:
            yield "States of each hidden cause", str(result.hidden_states)


# Build the sections of a report that a reviewer asks for.

_MOST_COMPARED = 3  # differences, each with a plot


class Section(NamedTuple):
    name: str  # its anchor
    title: str
    panels: Sequence[AnyPanel]
    blocks: Sequence[Block]


def review_sections(answer: Answer, labels: Mapping[str, str]) -> Iterator[Section]:
    if (effect := answer.by_instrument) is not None:
        page = Blocks("'causalq iv --all' shows")
        write_instrumental(page, effect)
        yield Section("instrument", "By an instrument", panels_of(effect), page.blocks)
    yield from _missing_values(answer, labels)
    yield from _population(answer)
    yield from _by_method(answer.looks)
    yield from _weights(answer, labels)
    if (doubts := answer.looks.sensitivity) is not None:
        page = Blocks("'causalq sensitivity --all' shows")
        write_strengths(page, doubts)
        write_breaks(page, doubts)
        for note in doubts.notes:
            page.say(f"{note[0].upper()}{note[1:]}.", "dim")
        panels = panels_of(doubts, labels) if doubts.robustness else []
        yield Section("sensitivity", "Sensitivity to hidden confounding", panels, page.blocks)


def _missing_values(answer: Answer, labels: Mapping[str, str]) -> Iterator[Section]:
    result = answer.result
    if not isinstance(result, Effect | Mediation) or (imputation := result.imputation) is None or not result.n:
        return
    page = Blocks("")
    page.say(imputation_in_words(imputation))
    if imputation.imputed:
        rows = [(labels.get(v, v), amount(units), percent(units / result.n)) for v, units in imputation.imputed.items()]
        page.table(rows, ("variable", "units imputed", "share"), right={1, 2})
    panels = []
    if (complete := answer.looks.complete_cases) is not None and answer.looks.by_method:
        others = {each.label: each.estimate for each in complete.comparisons}
        for own in (each for each in answer.looks.by_method[0].comparisons[:_MOST_COMPARED] if each.label in others):
            estimates = {
                f"imputed, {counted(result.n, 'unit')} (this report's)": own.estimate,
                f"complete cases, {counted(complete.result.n or 0, 'unit')}": others[own.label],
            }
            panels.append(estimates_panel(capitalised(own.label), estimates, result.level))
        page.say(
            "The complete cases give the right answer if they are like the other units. Imputation needs only that "
            "values are missing at random. Where the two differ, that assumption matters."
        )
    yield Section("missing", "Missing values", panels, page.blocks)


def _population(answer: Answer) -> Iterator[Section]:
    if isinstance(answer.result, Effect | Mediation) and answer.result.population is not None:
        page = Blocks("'causalq eid --all' shows", _LENGTH)
        write_population(page, answer.result.population)
        yield Section("population", "Whom the answer is about", [], page.blocks[1:])


def _by_method(looks: SecondLooks) -> Iterator[Section]:
    page = Blocks("")
    panels = []
    if len(looks.by_method) > 1:
        own = looks.by_method[0]
        for label in (each.label for each in own.comparisons[:_MOST_COMPARED]):
            estimates = {
                METHODS[method].title + " (this report's)" * (method == own.method): each.estimate
                for method, comparisons, _ in looks.by_method
                for each in comparisons
                if each.label == label
            }
            panels.append(estimates_panel(capitalised(label), estimates, own.result.level))
        page.say("Where the methods differ by more than a standard error, what they assume matters.")
        page.table(
            [
                (estimator_name(each.method, each.result.learner), METHODS[each.method].assumes)
                for each in looks.by_method
            ],
            ("method", "assumes"),
        )
        for method, _, result in looks.by_method[1:]:
            if own_notes := [note for note in result.notes if note not in own.result.notes]:
                page.say(f"By {METHODS[method].title}, there is a note: {own_notes[0]}.", "dim")
    if looks.skipped:
        flags = listing((f"--method {method}" for method in looks.skipped), last="or")
        page.say(f"Not run here, since it may be slow: {flags}.", "dim")
    if page.blocks:
        yield Section("methods", "By each method", panels, page.blocks)


def _weights(answer: Answer, labels: Mapping[str, str]) -> Iterator[Section]:
    results = [answer.result, *(each.result for each in answer.looks.by_method)]
    result = next((each for each in results if isinstance(each, Effect | Mediation) and each.overlap), None)
    scores: list[AnyPanel] = []
    if (found := answer.looks.propensities) is not None:
        scores.append(propensity_panel(labels.get(found.treatment, found.treatment), *found[1:]))
    if result is not None:
        page = Blocks("'--method doubly-robust --all' shows", 8)
        page.say(
            "These are of the doubly robust method's weights. If the effective sample size is small, or differences "
            "over 0.1 remain, the treatment groups have few similar units, and any method extrapolates."
        )
        tables = Blocks(page.way_to_all, 8)
        write_overlap(tables, result)
        page.blocks.append({"kind": "folded", "title": "As tables", "blocks": tables.blocks})
        panels = [overlap_panel(result.overlap), *([balance_panel(result.balance, labels)] if result.balance else [])]
        yield Section("overlap", "Overlap and balance", [*scores, *panels], page.blocks)
    elif scores:
        yield Section("overlap", "Overlap", scores, [])
