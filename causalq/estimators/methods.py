"""This is the one place that lists the methods of estimation. Each loads its estimator on first use."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

if TYPE_CHECKING:
    from causalq.estimators.estimator import Estimator
    from causalq.estimators.rows.back_end import BackEnd
    from causalq.graph.walks import Nodes
    from causalq.model.causal_model import CausalModel
    from causalq.questions.question import Question


BackEndName = Literal["tables", "chain"]


class Method(NamedTuple):
    """The classes are given as paths within this package."""

    estimator: str  # empty if `rows.estimator.RowEstimator` serves, with one of the `back_ends`
    title: str
    assumes: str  # follows "which assumes"
    fits_the_graph: bool = False  # are its kernels those of one model, which obeys every constraint of the graph?
    back_ends: Mapping[BackEndName, str] = {}

    def load(self) -> type[Estimator]:
        return cast("type[Estimator]", _loaded(self.estimator))

    def back_end(self, name: BackEndName) -> type[BackEnd]:
        return cast("type[BackEnd]", _loaded(self.back_ends[name]))


def _loaded(path: str) -> object:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), name)


METHODS = {
    "likelihood": Method("likelihood.Likelihood", "maximum likelihood", "nothing beyond the graph as drawn", True),
    "frequencies": Method(
        "", "frequencies", "nothing beyond the graph", back_ends={"tables": "tables.plug_in.FrequencyTables"}
    ),
    "regression": Method(
        "",
        "regression",
        "the graph, and that these formulas are right",
        back_ends={"tables": "tables.plug_in.Tables", "chain": "chain.back_end.NestedRegressions"},
    ),
    "doubly-robust": Method(
        "",
        "doubly robust",
        "the graph, and that the regressions or the weights are right",
        back_ends={"tables": "tables.corrected.CorrectedTables", "chain": "chain.back_end.WeightedRegressions"},
    ),
    "hidden-causes": Method(
        "hidden_causes.HiddenCauses", "hidden causes", "the graph, and that its hidden causes have few states", True
    ),
}


def may_be_numeric(model: CausalModel, question: Question, method: str) -> Nodes:
    """Return the variables that a method would take as numeric, if they were declared so."""
    own = METHODS[method]
    return frozenset(name for each in own.back_ends for name in own.back_end(each).may_be_numeric(model, question))
