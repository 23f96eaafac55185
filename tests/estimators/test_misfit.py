"""The check of fitted formulas speaks when a wrong one matters, and what it advises works."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import causalq
from causalq.checks.misfit import clear_move
from causalq.graph.mixed import Graph
from causalq.inference.influence import Influence
from causalq.inference.quantities import Errors, Labels, RegimeOutcomes
from causalq.model.labels import Regime
from causalq.model.query import Query
from causalq.questions.intervention import Intervention

pytestmark = pytest.mark.usefixtures("flags")

BACK_DOOR = ["{a s} -> {x y}", "x -> y"]


def misfit(result):
    """Return the moved estimate, its decimals and the formulas of the note, or None."""
    for note in (note for note in result.notes if "reject the formula" in note):
        assert "--method doubly-robust" in note
        moved = re.search(r" to (-?[\d.]+), by", note)[1]
        return float(moved), len(moved.partition(".")[2]), shlex.split(note[note.index("--regression") :])[1::2]
    return None


def study(kind="numeric", curve=0.0, product=0.0, rows=2000, seed=0):
    rng = np.random.default_rng(seed)
    a, s = rng.uniform(-2, 2, rows), rng.integers(2, size=rows)
    x = (rng.logistic(size=rows) < a**2 - 1.3 + s - 0.5).astype(int)
    score = x * (0.5 + product * s) + a / 2 + curve * (a**2 - 1.3)
    y = {
        "numeric": score + rng.normal(size=rows),
        "log": rng.poisson(np.exp(score / 2)),
        "binary": (rng.logistic(size=rows) < score).astype(int),
        "three": (np.outer(score, [0, 0.5, 1]) + rng.gumbel(size=(rows, 3))).argmax(1),
    }[kind]
    design = {"n": rng.integers(1, 3, rows), "w": rng.uniform(1, 3, rows), "c": rng.integers(200, size=rows)}
    return pd.DataFrame({"a": a, "s": s, "x": x, "y": y, **design})


def effect(data, kind="numeric", regressions=(), **options):
    variables = {"a": "numeric", "y": {"numeric": "numeric", "log": {"link": "log"}}.get(kind)}
    model = causalq.Model(BACK_DOOR, variables=variables, regressions=regressions)
    return causalq.eid(model, "y", do="x", data=data, **options)


def differences(result):
    return [each.value for each in result.mean_differences] + [each.difference.value for each in result.contrasts]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("numeric", "log", "binary", "three")),
        ("numeric", {"count": "n", "weights": "w", "cluster": "c"}),
        ("binary", {"missing": "available"}),
    ],
)
def test_a_curve_gets_the_note_and_its_formula_gives_that_estimate(kind, options):
    data = study(kind, curve=1)
    if "missing" in options:
        data = data.assign(y=data.y.where(data.c > 20), a=data.a.where(data.c < 190))
    moved, decimals, formulas = misfit(effect(data, kind, **options))
    richer = effect(data, kind, formulas, **options)
    assert "spline(a)" in formulas[0] and misfit(richer) is None
    assert moved in [round(value, decimals) for value in differences(richer)]
    assert misfit(effect(study(kind), kind, **options)) is None


@pytest.mark.parametrize("question", [{"given": "s"}, {"among": {"x": 1}}])
def test_a_formula_that_forces_the_answer(question):
    data = study(product=3)
    moved, decimals, formulas = misfit(effect(data, **question))
    fit = smf.ols("y ~ a + x * s", data).fit().params
    shares = [0, 1] if "given" in question else [data.s[data.x == 1].mean()]
    assert formulas == ["y ~ a + s + x + x:s"]
    assert moved in [round(fit["x"] + share * fit["x:s"], decimals) for share in shares]


def test_a_misfit_that_moves_nothing_gets_no_note():
    data = study().assign(x=np.arange(2000) % 2)
    assert misfit(effect(data.assign(y=data.y + 0.4 * data.a**2))) is None


def test_a_mediator_is_checked_too():
    data = study("binary", curve=1.5).rename(columns={"y": "m"})
    data["y"] = 2 * data.m + np.random.default_rng(1).normal(size=len(data))
    model = causalq.Model(["a -> {x m y}", "x -> m -> y", "x -> y"], variables={"a": "numeric", "y": "numeric"})
    (formula,) = misfit(causalq.mediate(model, "y", do="x", through="m", data=data))[2]
    assert formula.startswith("m ~ spline(a) + x")


def test_a_coarse_spline_gives_way_to_a_finer_one():
    data = study().assign(y=lambda d: d.y + d.a**4)
    (formula,) = misfit(effect(data, regressions=["y ~ x + s + spline(a, 2)"]))[2]
    assert formula.startswith("y ~ x + s + spline(a)") and "spline(a, 2)" not in formula


def test_what_a_sample_of_the_rows_misses_is_tested_on_all(monkeypatch):
    monkeypatch.setattr("causalq.estimators.nuisance.term_search._MOST_CELLS", 0)
    monkeypatch.setattr("causalq.estimators.nuisance.term_search._LEAST_ROWS", 60)
    assert misfit(effect(study(product=0.6), given="s"))[2] == ["y ~ a + s + x + x:s"]


def test_an_exact_fit_gets_no_note():
    assert misfit(effect(study().assign(y=lambda d: d.x + d.a), given="s")) is None


def test_a_difference_that_is_forced_to_zero_is_not_moved_in_standard_errors():
    """The two regimes have one influence but for rounding, so their difference has a standard error of 1e-9."""
    blocks = np.array([[0.02, 0.0], [0.02, 1e-9]])
    influence = Influence(2, lambda some: [blocks[some]])
    regimes = [Regime({"x": "0"}), Regime({"x": "1"})]
    labels, places = Labels(regimes, [{}], [None], [{}]), np.arange(2).reshape(2, 1, 1, 1)
    y = RegimeOutcomes(labels, places, np.full(places.shape, 0.4), Errors(influence, 0.95, np.full(2, np.inf)), False)
    question = Intervention(Graph("xy", [("x", "y")]), Query(("y",), ("x",), (), {}))
    move = clear_move(question, [y[1:] - y[:1], y], np.array([0.4, 0.5]), Influence(2, lambda some: ()))
    assert move == "the mean of y under do(x=1) moves from 0.400 to 0.500, by 5.0 standard errors"
