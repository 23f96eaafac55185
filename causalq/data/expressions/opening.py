"""Open the data of a study, with its definitions and filters. Only a study that has some loads what computes them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from causalq import limits
from causalq.data.batch import DataSource, Wanted
from causalq.data.selection import Selection
from causalq.data.sources.opening import opened
from causalq.data.spelling import folded
from causalq.errors import LimitError
from causalq.model.notation import parse_definition
lazy from causalq.data.expressions.derived import DerivedSource
lazy from causalq.data.expressions.syntax import Expression
lazy from causalq.data.sources.one_copy import OneCopy


@contextmanager
def opened_with(selection: Selection, wanted: Wanted, notes: list[str]) -> Iterator[DataSource]:
    """Open the data, with the definitions that the `wanted` columns or the filters need."""
    study = selection.study
    if len(selection.define) + len(selection.where) > limits.EXPRESSIONS:
        raise LimitError(f"there are over {limits.EXPRESSIONS:,} definitions and filters, which is the limit")
    filters = [Expression(text, "the filter") for text in selection.where]
    inputs = {folded(node.word): node for each in filters for node in each.columns}
    definitions: list[tuple[str, Expression]] = []
    for definition in reversed(selection.define):
        name, text = parse_definition(definition)
        expression = Expression(text, f"the definition of {name}")
        if inputs.pop(folded(name), None) or (wanted.uses(name) and not _is_defined(name, definitions)):
            definitions.insert(0, (name, expression))
            inputs |= {folded(node.word): node for node in expression.columns}
        elif definition in study.define:
            selection.unused.insert(0, name)
    states, numbers = (
        [name for name in names if not _is_defined(name, definitions)] for names in (wanted.states, wanted.numbers)
    )
    in_file = [node.word for node in inputs.values() if not node.may_be_text and not wanted.holds_numbers(node.word)]
    optional = [*wanted.optional, *(node.word for node in inputs.values())]
    of_copies = [] if study.imputed is None or study.copy is None else [study.imputed]
    inner = replace(wanted, states=[*states, *in_file, *of_copies], numbers=numbers, optional=optional)
    with opened(study.data, study.sheet, inner, notes) as whole:
        source = whole if study.imputed is None or study.copy is None else OneCopy(whole, study.imputed, study.copy)
        is_derived = definitions or filters or study.id is not None  # it also counts the rows that become units
        yield DerivedSource(source, selection, definitions, filters, notes) if is_derived else source


def _is_defined(name: str, definitions: Sequence[tuple[str, Expression]]) -> bool:
    return any(folded(name) == folded(defined) for defined, _ in definitions)
