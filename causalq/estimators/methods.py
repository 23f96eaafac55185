"""This is the one place that lists the methods of estimation. Each loads its estimator on first use."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from causalq.estimators.estimator import Estimator
    from causalq.graph.walks import Nodes
    from causalq.model.causal_model import CausalModel
    from causalq.questions.question import Question


class Method(NamedTuple):
    estimator: str  # its class, as a path within this package
    title: str
    assumes: str  # follows "which assumes"
    fits_the_graph: bool = False  # are its kernels those of one model, which obeys every constraint of the graph?
    nested: str = ""  # the class that takes over where a numeric variable stands in a table's way

    def load(self, nested: bool = False) -> type[Estimator]:
        module, _, name = (self.nested if nested else self.estimator).rpartition(".")
        estimator: type[Estimator] = getattr(import_module(f"{__package__}.{module}"), name)
        return estimator


METHODS = {
    "likelihood": Method("likelihood.Likelihood", "maximum likelihood", "nothing beyond the graph as drawn", True),
    "frequencies": Method("plug_in.estimator.ByFrequencies", "frequencies", "nothing beyond the graph"),
    "regression": Method(
        "plug_in.estimator.ByRegression",
        "regression",
        "the graph, and that these formulas are right",
        nested="nested.estimator.NestedRegression",
    ),
    "doubly-robust": Method(
        "robust.estimator.DoublyRobust",
        "doubly robust",
        "the graph, and that the regressions or the weights are right",
        nested="nested.robust.NestedRobust",
    ),
    "hidden-causes": Method(
        "hidden_causes.HiddenCauses", "hidden causes", "the graph, and that its hidden causes have few states", True
    ),
}


def may_be_numeric(model: CausalModel, question: Question, method: str) -> Nodes:
    """Return the variables that a method would take as numeric, if they were declared so."""
    own = METHODS[method]
    names = own.load().may_be_numeric(model, question)
    return names | own.load(nested=True).may_be_numeric(model, question) if own.nested else names
