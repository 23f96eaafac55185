"""Name the estimand of an effect's differences, as a statistician would."""

from causalq.model.query import affected_conditions
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.regimes import Regimes


def estimand_of(analysis: Analysis, regimes: Regimes) -> str | None:
    """Return a key of `render.text.estimands.ESTIMANDS`, or None if no regimes are compared."""
    if regimes.reference is None or not regimes.compared:
        return None
    model, request = analysis.shown
    query = request.query
    reference = regimes.reference.do
    if query.policies:
        return "policy"
    if query.among:
        return "ATU" if all(reference.get(name) == state for name, state in query.among.items()) else "ATT"
    if affected_conditions(analysis.model, analysis.request.query):
        return "post-treatment"
    varied = [name for name in query.do if any(each.do[name] != reference[name] for each in regimes.compared)]
    if len(query.do) > 1:
        graph = analysis.model.graph
        held = set(query.do).difference(varied)
        holds_mediators = len(varied) == 1 and varied[0] in graph and held <= graph.descendants(varied)
        return "CDE" if holds_mediators else "joint"
    if query.do[0] in model.numeric:
        return "dose-response"
    if request.study is not None and request.study.is_tilted:
        return "ATO" if request.study.trim is None else "trimmed"
    return "CATE" if query.given else "ATE"
