"""Causal effects with hidden confounders: identification, exact computation, doubly robust estimates and bounds.

>>> import causalq
>>> model = causalq.Model(["x -> y"], q={"x": 0.5, "y | x": [0.9, 0.2]})
>>> causalq.eid(model, "y", do="x").probability({"x": 1, "y": 0})
0.2

The names in `__all__` are the public API. Every submodule is private, and may change in any release.
"""

from causalq.results.showing import show_with as _show_with
lazy from causalq.api.data import constraints, fit, sample
lazy from causalq.api.doubts import bounds, iv, sensitivity
lazy from causalq.api.effects import eid
lazy from causalq.api.estimates import estimate
lazy from causalq.api.files import load, save
lazy from causalq.api.graph import check, draw, params, template, validate, width
lazy from causalq.api.mediation import mediate
lazy from causalq.api.reports import report
lazy from causalq.errors import CausalqError, InputError, LimitError
lazy from causalq.identify.hedge import Hedge, NotIdentifiableError
lazy from causalq.model.query import Query
lazy from causalq.render import display as _display
lazy from causalq.results.bounds import Bound, Bounds, ComplierEffect, DoubtedBound
lazy from causalq.results.cases import Cases
lazy from causalq.results.effect import (
    AtRisk,
    Balance,
    Contrast,
    CovariateMeans,
    Effect,
    Estimate,
    EventCount,
    Imputation,
    Mean,
    MeanDifference,
    MeanRatio,
    Modification,
    Overlap,
    QTable,
    TargetPopulation,
)
lazy from causalq.results.fit import Constraint, Fit, Implications, Inequality, Misfit, Residual
lazy from causalq.results.instrumental import InstrumentalEffect, LocalEffect
lazy from causalq.results.mediation import Mediation, NaturalEffect, NestedOutcome
lazy from causalq.results.model import Model
lazy from causalq.results.sensitivity import Benchmark, EValue, Robustness, Sensitivity
lazy from causalq.results.structure import Head, Order, Parameterization, Step, Validation, Widths
lazy from causalq.results.verdict import Adjustment, Instrument, Remedy, Verdict

__version__ = "0.2.0"

_show_with(lambda: _display)

__all__ = [
    "Adjustment",
    "AtRisk",
    "Balance",
    "Benchmark",
    "Bound",
    "Bounds",
    "Cases",
    "CausalqError",
    "ComplierEffect",
    "Constraint",
    "Contrast",
    "CovariateMeans",
    "DoubtedBound",
    "EValue",
    "Effect",
    "Estimate",
    "EventCount",
    "Fit",
    "Head",
    "Hedge",
    "Implications",
    "Imputation",
    "Inequality",
    "InputError",
    "Instrument",
    "InstrumentalEffect",
    "LimitError",
    "LocalEffect",
    "Mean",
    "MeanDifference",
    "MeanRatio",
    "Mediation",
    "Misfit",
    "Model",
    "Modification",
    "NaturalEffect",
    "NestedOutcome",
    "NotIdentifiableError",
    "Order",
    "Overlap",
    "Parameterization",
    "QTable",
    "Query",
    "Remedy",
    "Residual",
    "Robustness",
    "Sensitivity",
    "Step",
    "TargetPopulation",
    "Validation",
    "Verdict",
    "Widths",
    "bounds",
    "check",
    "constraints",
    "draw",
    "eid",
    "estimate",
    "fit",
    "iv",
    "load",
    "mediate",
    "params",
    "report",
    "sample",
    "save",
    "sensitivity",
    "template",
    "validate",
    "width",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
