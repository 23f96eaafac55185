"""The recipe of docs/architecture.md: a class with two methods and a line in METHODS answer every question."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import causalq
from causalq.estimators.estimand import Readout
from causalq.estimators.estimator import Estimator
from causalq.estimators.methods import METHODS, Method
from causalq.inference.influence import Influence
from causalq.model.table import Table

pytestmark = pytest.mark.usefixtures("flags")

MODEL = causalq.Model(["z -> x -> m -> y", "z -> y", "x -> y"])


class Nudged(Estimator):
    """Frequencies in a DAG. It has no parameters or gradients, and finds a row's influence by adding a little to it."""

    def values(self, estimand, units=None):
        units, graph, sizes = units or self.sample.rows, self.model.graph, self.model.sizes

        def kernel(key):
            nodes = key.nodes
            names = (*graph.sort(graph.parents[min(nodes)]), *nodes)
            counts = units.table(names, sizes).spread(names, sizes)
            return Table.of(names, counts.shape, counts / counts.sum(-1, keepdims=True))

        return Readout(estimand, estimand.run(kernel).joint).values

    def influence(self, estimands):
        units, step = self.sample.rows, 1e-4

        def nudged(by):
            changed = replace(units, counts=units.counts + by / units.weights)
            return np.concatenate([self.values(estimand, changed) for estimand in estimands])

        slopes = [(nudged(by) - nudged(-by)) / (2 * step) for by in step * np.eye(len(units))]
        return Influence.of_rows(self.sample, np.transpose(slopes))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(sys.modules, "causalq.estimators.nudged", sys.modules[__name__])
    monkeypatch.setitem(METHODS, "nudged", Method("nudged.Nudged", "nudging", "a DAG"))


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 2000
    z = rng.binomial(1, 0.5, n)
    x = rng.binomial(1, 0.3 + 0.4 * z)
    m = rng.binomial(1, 0.2 + 0.5 * x)
    y = rng.binomial(1, 0.1 + 0.2 * x + 0.3 * m + 0.2 * z)
    return pd.DataFrame({"z": z, "x": x, "m": m, "y": y, "village": rng.integers(3, size=n)})


def test_its_contrast_is_the_adjustment_formula_with_the_textbook_error(data):
    mean, chance = data.groupby(["x", "z"]).y.mean(), data.groupby("z").x.transform("mean")
    treated, control = data.z.map(mean[1]), data.z.map(mean[0])
    terms = treated - control + data.x * (data.y - treated) / chance - (1 - data.x) * (data.y - control) / (1 - chance)
    effect = causalq.eid(causalq.Model(["z -> x -> y", "z -> y"]), {"y": 1}, do="x", data=data, method="nudged")
    difference = effect.contrasts[0].difference
    assert (difference.value, difference.se) == pytest.approx((terms.mean(), terms.std(ddof=0) / len(data) ** 0.5))
    assert "Method: nudging. It assumes a DAG." in str(effect)


@pytest.mark.parametrize(
    "question",
    [
        {"do": "x", "mean": True},
        {"do": "x", "cluster": "village"},
        {"do": "x", "among": {"x": 1}},
        {"do": "x", "given": "z", "cases": {"z": [1, 0, 1]}},
        {"policies": {"never": {"x": 0}, "lottery": {"x": [0.5, 0.5]}}},
        {"do": "x", "through": "m"},
    ],
    ids=["mean", "clusters", "among", "cases", "policies", "mediate"],
)
def test_it_answers_each_question_as_frequencies_do(data, question):
    ask = causalq.mediate if "through" in question else causalq.eid
    new, old = (ask(MODEL, "y", data=data, method=method, **question).to_dict() for method in ("nudged", "frequencies"))
    assert "se" in new
    pd.testing.assert_frame_equal(pd.DataFrame(new), pd.DataFrame(old), rtol=1e-6)


@pytest.mark.slow
def test_it_is_bootstrapped_and_reported(data, tmp_path):
    options = {"do": "x", "data": data, "method": "nudged"}
    drawn, plain = causalq.eid(MODEL, "y", bootstrap=60, seed=1, **options), causalq.eid(MODEL, "y", **options)
    assert drawn.se == pytest.approx(plain.se, rel=0.3) and not np.allclose(drawn.se, plain.se)
    causalq.report(MODEL, tmp_path / "r.html", "y", **options)
    assert "nudging" in (tmp_path / "r.html").read_text(encoding="utf-8")
