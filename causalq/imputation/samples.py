"""Read a sample, with the completed copies that its study asks for."""

from contextlib import suppress

from causalq.data.reader import read_sample
from causalq.data.spelling import folded
from causalq.data.study import Needs, Sample, Study
from causalq.errors import InputError
from causalq.graph.walks import NOBODY, Nodes
from causalq.imputation.plan import auxiliaries, imputable, plan_for
from causalq.model.causal_model import CausalModel
from causalq.model.notation import parse_definition
lazy from causalq.data.stacked import read_stacked
lazy from causalq.data.types import titles_of
lazy from causalq.imputation.sampler import Drawn


def sample_with_copies(study: Study, model: CausalModel, needs: Needs) -> Sample:
    """If nothing is left to draw, or EM takes the missing values, the sample has no copies."""
    if study.imputed is not None:
        return read_stacked(study, model, needs)
    sample = read_sample(study, model, needs)
    query = needs.query
    assert query is not None
    needed = frozenset(needs.names)
    incomplete = frozenset(name for name in needed if sample.rows.mass @ ~sample.rows.complete([name]))
    if needs.fills_missing or not incomplete:
        return sample
    auxiliary = NOBODY
    if others := auxiliaries(model, query, needed, incomplete):
        with suppress(InputError):  # they are only a help, so a fault in their columns stops nothing
            sample, auxiliary = _with_auxiliaries(study, model, needs, frozenset(others))
    plan = plan_for(sample, query, needs, auxiliary)
    if not plan.gaps:
        return sample
    copies = Drawn(sample, plan, study.seed or 0, study.imputations)
    copies.prepare(copies.count)
    return sample.with_units(copies.units(0))._replace(copies=copies, notes=[*sample.notes, *plan.notes])


def _with_auxiliaries(study: Study, model: CausalModel, needs: Needs, others: Nodes) -> tuple[Sample, Nodes]:
    """Read again, with those of some other variables that have a column. Return the sample, and their names."""
    assert needs.query is not None
    titles = set(map(folded, titles_of(study, [name for name in needs.query.do if name in needs.names])))
    titles.update(folded(parse_definition(text)[0]) for text in model.define)
    present = frozenset(name for name in others if folded(name) in titles)
    numeric = model.graph.sort(present & model.numeric)
    needs = needs._replace(
        also=[*needs.also, *numeric],
        spare=[*needs.spare, *model.graph.sort(present - model.numeric)],
        imputable=needs.imputable | imputable(model, needs.query, present.union(needs.names)),
    )
    sample = read_sample(study, model, needs)
    return sample, present.intersection(sample.rows.columns, sample.model.numeric.union(sample.model.declared))
