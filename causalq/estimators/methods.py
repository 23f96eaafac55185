"""This is the one place that lists the methods of estimation. Each loads its estimator on first use."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

from causalq.errors import InputError
from causalq.words import choices, shown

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
    assumes: str  # follows "It assumes"
    fits_the_graph: bool = False  # are its kernels those of one model, which obeys every constraint of the graph?
    back_ends: Mapping[BackEndName, str] = {}
    estimator_name: str = ""  # as a paper would name it, if that is not its title

    def load(self) -> type[Estimator]:
        return cast("type[Estimator]", _loaded(self.estimator))

    def back_end(self, name: BackEndName) -> type[BackEnd]:
        return cast("type[BackEnd]", _loaded(self.back_ends[name]))


def _loaded(path: str) -> object:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), name)


METHODS = {
    "likelihood": Method(
        estimator="likelihood.Likelihood",
        title="maximum likelihood",
        assumes="nothing beyond the graph as drawn",
        fits_the_graph=True,
    ),
    "frequencies": Method(
        estimator="",
        title="frequencies",
        estimator_name="g-formula (standardisation) with the observed frequencies",
        assumes="nothing beyond the graph",
        back_ends={"tables": "tables.plug_in.FrequencyTables"},
    ),
    "regression": Method(
        estimator="",
        title="regression",
        estimator_name="g-formula (standardisation) by regression",
        assumes="the graph, and that these formulas are right",
        back_ends={"tables": "tables.plug_in.Tables", "chain": "chain.back_end.NestedRegressions"},
    ),
    "doubly-robust": Method(
        estimator="",
        title="doubly robust",
        estimator_name="AIPW (doubly robust)",
        assumes="the graph, and that the outcome models or the propensity scores are right",
        back_ends={"tables": "tables.corrected.CorrectedTables", "chain": "chain.back_end.WeightedRegressions"},
    ),
    "hidden-causes": Method(
        estimator="hidden_causes.HiddenCauses",
        title="hidden causes",
        estimator_name="EM with latent classes for the hidden causes",
        assumes="the graph, and that its hidden causes have few states",
        fits_the_graph=True,
    ),
}

# The field's names for those methods, and what to use in place of the methods that causalq lacks.
_SYNONYMS = dict.fromkeys(("aipw", "dml", "dr"), "doubly-robust") | {"mle": "likelihood"}
_SYNONYMS |= dict.fromkeys(
    ("g-formula", "gformula", "g-computation", "standardisation", "standardization"), "regression"
)
_INSTEAD = {
    "tmle": "TMLE. Use --method aipw, which is doubly robust too, and in large samples gives the same estimate",
    "ipw": "plain IPW. Use --method aipw, which is IPW augmented by an outcome model",
    "matching": "matching. Use --method aipw, which estimates the same effects from all the rows",
}
_INSTEAD |= {"iptw": _INSTEAD["ipw"], "psm": _INSTEAD["matching"]}


def method_named(name: object) -> str:
    """Return the key of a method, given that or a synonym."""
    word = str(name).lower().replace("_", "-").replace(" ", "-")
    if word in _INSTEAD:
        raise InputError(f"causalq has no {_INSTEAD[word]}")
    if (key := _SYNONYMS.get(word, word)) not in METHODS:
        raise InputError(f"{shown(name)} is not a method; {choices(str(name), METHODS, 'methods')}")
    return key


def may_be_numeric(model: CausalModel, question: Question, method: str) -> Nodes:
    """Return the variables that a method would take as numeric, if they were declared so."""
    own = METHODS[method]
    return frozenset(name for each in own.back_ends for name in own.back_end(each).may_be_numeric(model, question))
