"""Exact causal effects in discrete graphs with hidden confounders.

>>> import causalq
>>> model = causalq.Model(["x -> y"], q={"x": 0.5, "y | x": [0.9, 0.2]})
>>> causalq.eid(model, "y", do="x").probability({"x": 1, "y": 0})
0.2

The names in `__all__` are the public API. Every submodule is private, and may change in any release.
"""

from __future__ import annotations

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from causalq.results.showing import show_with as _show_with

__version__ = "0.2.0"

_show_with(lambda: _import_module("causalq.render.display"))

# Each name is imported on first use, so that a command loads only what it needs.
_HOMES = {
    "api.effects": ("eid",),
    "results.bounds": ("Bound", "Bounds", "ComplierEffect", "DoubtedBound"),
    "results.instrumental": ("InstrumentalEffect",),
    "api.mediation": ("mediate",),
    "results.mediation": ("Mediation", "NaturalEffect", "NestedOutcome"),
    "results.cases": ("Cases",),
    "api.data": ("constraints", "fit", "sample"),
    "results.fit": ("Constraint", "Fit", "Implications", "Inequality", "Misfit", "Residual"),
    "api.reports": ("report",),
    "api.files": ("load", "save"),
    "api.graph": ("check", "draw", "params", "template", "validate", "width"),
    "api.doubts": ("bounds", "iv", "sensitivity"),
    "results.sensitivity": ("Benchmark", "EValue", "Robustness", "Sensitivity"),
    "errors": ("CausalqError", "InputError", "LimitError"),
    "identify.hedge": ("Hedge", "NotIdentifiableError"),
    "model.query": ("Query",),
    "results.effect": (
        "AtRisk",
        "Balance",
        "Contrast",
        "Effect",
        "Estimate",
        "EventCount",
        "Mean",
        "MeanDifference",
        "MeanRatio",
        "Modification",
        "Overlap",
        "QTable",
    ),
    "results.model": ("Model",),
    "results.structure": ("Head", "Order", "Parameterization", "Step", "Validation", "Widths"),
    "results.verdict": ("Adjustment", "Instrument", "Remedy", "Verdict"),
}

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
    "DoubtedBound",
    "EValue",
    "Effect",
    "Estimate",
    "EventCount",
    "Fit",
    "Head",
    "Hedge",
    "Implications",
    "Inequality",
    "InputError",
    "Instrument",
    "InstrumentalEffect",
    "LimitError",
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
    "Validation",
    "Verdict",
    "Widths",
    "bounds",
    "check",
    "constraints",
    "draw",
    "eid",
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

if TYPE_CHECKING:
    from causalq.api.data import constraints, fit, sample
    from causalq.api.doubts import bounds, iv, sensitivity
    from causalq.api.effects import eid
    from causalq.api.files import load, save
    from causalq.api.graph import check, draw, params, template, validate, width
    from causalq.api.mediation import mediate
    from causalq.api.reports import report
    from causalq.errors import CausalqError, InputError, LimitError
    from causalq.identify.hedge import Hedge, NotIdentifiableError
    from causalq.model.query import Query
    from causalq.results.bounds import Bound, Bounds, ComplierEffect, DoubtedBound
    from causalq.results.cases import Cases
    from causalq.results.effect import (
        AtRisk,
        Balance,
        Contrast,
        Effect,
        Estimate,
        EventCount,
        Mean,
        MeanDifference,
        MeanRatio,
        Modification,
        Overlap,
        QTable,
    )
    from causalq.results.fit import Constraint, Fit, Implications, Inequality, Misfit, Residual
    from causalq.results.instrumental import InstrumentalEffect
    from causalq.results.mediation import Mediation, NaturalEffect, NestedOutcome
    from causalq.results.model import Model
    from causalq.results.sensitivity import Benchmark, EValue, Robustness, Sensitivity
    from causalq.results.structure import Head, Order, Parameterization, Step, Validation, Widths
    from causalq.results.verdict import Adjustment, Instrument, Remedy, Verdict
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(f"causalq.{home}"), name)
        raise AttributeError(f"module 'causalq' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
