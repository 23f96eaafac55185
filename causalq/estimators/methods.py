"""Which estimator a method's name gets, and which is the default."""

from __future__ import annotations

from causalq.data.options import DataOptions
from causalq.estimators.estimator import Estimator
from causalq.estimators.likelihood import Likelihood
from causalq.graph.walks import Nodes, around
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import require_states
from causalq.questions.question import Question
from causalq.words import listing


def estimator_for(
    method: str | None, model: CausalModel, question: Question, data: DataOptions, resamples: bool
) -> Estimator:
    fitted: Nodes = around(question.nodes, model.graph.district_of)
    needed = fitted | around(fitted, model.graph.parents)
    if method is None:
        asks_for_regression = not model.numeric.isdisjoint(needed) or not fitted.isdisjoint(model.regressions)
        method = "regression" if asks_for_regression else "likelihood"
    estimator: Estimator
    if method == "likelihood":
        require_states(model, needed, "table to fit (--method regression may take it as it is)")
        estimator = Likelihood(model, question, data, resamples)
    else:
        from causalq.estimators.plug_in.estimator import PlugIn

        estimator = PlugIn(model, question, data, by_regression=method == "regression")
    if method != "regression" and (unused := model.graph.sort(fitted.intersection(model.regressions))):
        estimator.notes.append(f"--method {method} does not use the regression of {listing(unused)}")
    return estimator
