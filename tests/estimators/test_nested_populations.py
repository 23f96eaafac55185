"""The chain of regressions on whole populations, where an estimate must equal the truth, and an error its formula.

Each regression of the outcome is given a formula that is wrong, so that only the weights can make the answer right.
"""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from test_nested_tables import by_chain, nested  # noqa: F401

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("nested")]


def population(**chances):
    """List all the states of some binary variables, with their counts. Each chance is a function of the others."""
    cells = pd.DataFrame(product((0, 1), repeat=len(chances)), columns=list(chances))
    of_each = [np.where(cells[name], chance(cells), 1 - chance(cells)) for name, chance in chances.items()]
    return cells.assign(n=1e9 * np.prod(of_each, axis=0))


def mean(cells, column):
    return np.average(cells[column], weights=cells.n)


def test_the_error_with_a_condition_that_the_treatment_affects():
    """P(y | m, do(x)) is a ratio, whose denominator has a regression and an error of its own."""
    cells = population(
        c=lambda v: 0.4,
        x=lambda v: 0.3 + 0.4 * v.c,
        m=lambda v: 0.1 + 0.3 * v.x + 0.5 * v.c,
        y=lambda v: 0.3 + 0.1 * v.x + 0.2 * v.m + 0.35 * v.c,
    )

    def ratio(counts):
        joint = counts.reshape(2, 2, 2, 2)
        treated = joint[:, 1] / joint[:, 1].sum((1, 2), keepdims=True) * joint.sum((1, 2, 3))[:, None, None]
        return treated[:, 1, 1].sum() / treated[:, 1].sum()

    counts = cells.n.to_numpy()
    error = np.linalg.norm([ratio(counts + move) - ratio(counts) for move in np.diag(np.sqrt(counts))])
    model = causalq.Model(["c -> {x m y}", "x -> {m y}", "m -> y"])
    found = causalq.eid(model, {"y": 1}, do={"x": 1}, given={"m": 1}, data=cells, count="n", method="regression")
    assert found.p == pytest.approx(ratio(counts), abs=1e-9) and found.se == pytest.approx(error, rel=1e-3)


def test_the_weights_allow_for_missing_outcomes():
    chances = {"c": lambda v: 0.4, "y": lambda v: 0.1 + 0.2 * v.x + 0.6 * v.c, "seen": lambda v: 0.9 - 0.6 * v.c * v.x}
    cells, treated = population(x=lambda v: 0.3 + 0.4 * v.c, **chances), population(x=lambda v: 1, **chances)
    data = cells.assign(y=cells.y.where(cells.seen == 1))
    model = causalq.Model(["c -> {x y}", "x -> y"], regressions=["y ~ 1"])
    found = causalq.eid(model, {"y": 1}, do={"x": 1}, data=data, count="n", learner="linear", missing="available")
    assert found.p == pytest.approx(mean(treated, "y"), abs=1e-7)


def test_the_weights_are_fitted_to_the_living():
    """The frail die first. Were they taken as missing, the weights would bring them back to life."""
    chances = {
        "frail": lambda v: 0.4,
        "died_0": lambda v: 0.05 + 0.5 * v.frail - 0.03 * v.drug_0,
        "died_1": lambda v: 0.1 + 0.6 * v.frail - 0.08 * v.drug_1,
    }
    cells = population(drug_0=lambda v: 0.3 + 0.3 * v.frail, drug_1=lambda v: 0.7 - 0.4 * v.frail, **chances)
    always = population(drug_0=lambda v: 1, drug_1=lambda v: 1, **chances)
    data = cells.assign(**{name: cells[name].where(cells.died_0 == 0) for name in ("drug_1", "died_1")})
    edges = ["frail -> {drug[t] died[t]}", "drug[t] -> died[t]"]
    model = causalq.Model(edges, variables={"died[t]": "event"}, waves=2, regressions=["died[t] ~ 1"])
    found = causalq.eid(model, {"died[1]": 1}, do={"drug": 1}, data=data, count="n", learner="linear")
    assert found.p == pytest.approx(mean(always.assign(dead=always.died_0 | always.died_1), "dead"), abs=1e-7)
