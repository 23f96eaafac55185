"""Ask about a model alone: what its graph identifies, which tables it needs, their width, and its picture."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from causalq.answers.verdict import verdict_on
from causalq.api.arguments import Names, PoliciesLike, Variables, check_outputs, names_in, query_in, question_in
from causalq.api.plots import picture_kind
from causalq.checks.query import default_treatment_notes
from causalq.errors import InputError
from causalq.files import outputs
from causalq.model.query import indices, is_plain
from causalq.questions.intervention import Intervention
from causalq.results.keywords import for_python
from causalq.results.model import Model, core_of, unchecked
from causalq.results.structure import Parameterization, Validation, Widths
from causalq.results.verdict import Verdict
lazy from causalq.answers.structure import compared_orders, parameterization, template_text, validation
lazy from causalq.answers.verdict import verdict_on_regimes
lazy from causalq.render.pictures.marks import marks_for
lazy from causalq.render.pictures.picture import picture


@for_python
def check(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    among: Variables = (),
    through: Names = (),
    policies: PoliciesLike = None,
) -> Verdict:
    """Is P(target | given, do(do)) identifiable? If so, by which formula; if not, why, and what would help.

    `among` and `policies` ask as they do of `eid`, and `through` as it does of `mediate`. It needs only the graph, and
    a "no" is a value, not an error.
    """
    core = core_of(model)
    query, rules = question_in(core, locals())
    indices(core, query)
    if is_plain(query):
        return verdict_on(core, query)

    return verdict_on_regimes(core, query, rules)


@for_python
def params(model: Model) -> Parameterization:
    """The intrinsic sets of the graph, with their heads, tails and counts. Raises LimitError if they are too many."""
    return parameterization(core_of(model))


@for_python
def template(model: Model, *, format: Literal["yaml", "json"] = "yaml") -> str:
    """The text of a valid model file of the same graph, with every q table in place and ready to edit."""
    if format not in ("yaml", "json"):
        raise InputError(f"a template is 'yaml' or 'json', not {format!r}")
    return template_text(core_of(model), format)


@for_python
def validate(model: Model) -> Validation:
    """Check a model's numbers more fully than loading does, and say what it holds and lacks.

    Raises InputError, naming the district and the cell, if q implies a negative probability.
    """
    return validation(core_of(model), checked_whole=not unchecked(model))


@for_python
def width(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    orders: Iterable[Names] = (),
    exact: bool = False,
) -> Widths:
    """The binary width of a query under each of `orders` and under the built-in ones. It needs only the graph.

    `exact` searches for the narrowest order of all, which it can prove for about 20 eliminated variables.
    Raises NotIdentifiableError if the query has no answer.
    """
    core = core_of(model)
    query = query_in(core, target, do, given)
    indices(core, query)
    question = Intervention(core.graph, query)
    if orders is None:
        orders = ()
    listed = [orders] if isinstance(orders, str) else list(orders)
    if listed and len(question.summed) > 1 and all(isinstance(order, str) for order in listed):
        raise InputError("'orders' is a list of orders, each a list of names, as in orders=[['a', 'b']]")
    widths = compared_orders(core, question, [names_in(order) for order in listed], exact)
    return replace(widths, notes=(*default_treatment_notes(core, query), *widths.notes))


@for_python
def draw(
    model: Model, path: str | os.PathLike[str], target: Variables = (), *, do: Variables = (), given: Variables = ()
) -> None:
    """Write the graph as SVG, PNG or PDF, by the extension of `path`; `-` is SVG on standard output.

    A query, or the model's default one, marks its treatments and outcomes, and V* or the two sets of the hedge.
    A graph with a selected node gets no verdict.
    """
    core = core_of(model, selected_too=True)
    kind = "svg" if path == "-" else picture_kind(path)
    check_outputs(model, path, {})
    asked = any((target, do, given, core.target))
    drawn = picture(core, marks_for(core, query_in(core, target, do, given) if asked else None), kind)
    outputs.write(path, drawn)
