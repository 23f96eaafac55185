"""The route, the one entry and the one way to ask again; and a kernel's key."""

import numpy as np
import pandas as pd
import pytest

import causalq
from causalq.checks.notes import checked
from causalq.data.study import Study
from causalq.estimators.estimand import Estimand
from causalq.graph.mixed import Graph
from causalq.model.query import Query
from causalq.model.table import ONE, Table
from causalq.pipeline.analysis import analysis_of
from causalq.pipeline.request import Request
from causalq.pipeline.route import question_of, route
from causalq.pipeline.run import estimate
from causalq.questions.intervention import Intervention
from causalq.questions.question import KernelKey
from causalq.results.model import core_of

BACK_DOOR = ["c -> {x y}", "x -> y"]
MEDIATOR = [*BACK_DOOR, "x -> m -> y"]
NAPKIN = ["w -> z -> x -> y", "w <-> x", "w <-> y"]
EFFECT = Query(("y",), ("x",), (), {})


def model_of(edges, numeric=""):
    return core_of(causalq.Model(edges, variables=dict.fromkeys(numeric, "numeric")))


@pytest.mark.parametrize(
    ("edges", "numeric", "asked", "expected"),
    [
        (BACK_DOOR, "", None, ("likelihood", None)),
        (BACK_DOOR, "", "frequencies", ("frequencies", "tables")),
        (BACK_DOOR, "cy", None, ("regression", "tables")),
        (BACK_DOOR, "cy", "doubly-robust", ("doubly-robust", "tables")),
        (BACK_DOOR, "xy", None, ("doubly-robust", "chain")),
        (MEDIATOR, "m", None, ("doubly-robust", "chain")),
        (MEDIATOR, "m", "regression", ("regression", "chain")),
        (NAPKIN, "y", "doubly-robust", ("doubly-robust", "tables")),
    ],
)
def test_the_route_takes_no_data(edges, numeric, asked, expected):
    model = model_of(edges, numeric)
    request = Request(EFFECT, np.inf, study=Study("no such file", method=asked))
    chosen = route(model, question_of(model, request), request)
    assert (chosen.method, chosen.back_end) == expected


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    c = rng.normal(size=3000)
    x = rng.binomial(1, 1 / (1 + np.exp(1 - c**2 / 2)))
    return pd.DataFrame({"c": c, "x": x, "y": x + c**2 + rng.normal(size=3000)})


@pytest.fixture
def analysis(data):
    return analysis_of(model_of(BACK_DOOR, "cy"), Request(EFFECT, np.inf, study=Study(data), means=True))


def slope(data, y):
    return np.linalg.lstsq(np.c_[data.x, data.c, np.ones(len(data))], y, rcond=None)[0][0]


def test_asking_again_changes_one_thing_and_leaves_the_first_analysis(data, analysis):
    def effect(analysis):
        return estimate(analysis).differences[0].value.item()

    cubed = analysis.but(columns={"y": analysis.sample.rows.columns["y"] ** 3})
    assert effect(cubed) == pytest.approx(slope(data, data.y**3))
    assert effect(analysis.but(back_end="chain")) == pytest.approx(slope(data, data.y))
    assert effect(analysis.but(method="doubly-robust")) == pytest.approx(1, abs=0.2)
    assert effect(analysis) == pytest.approx(slope(data, data.y)) and analysis.method == "regression"
    assert not analysis.but(columns={"c": None}).has_its_columns


def test_the_checks_come_after_the_estimate_and_their_notes_have_kinds(analysis):
    estimates = estimate(analysis)
    assert not estimates.notes
    assert [note.kind for note in checked(estimates).notes if note.names_a_method] == ["misfit"]


@pytest.mark.parametrize("key", [{"source": "registry"}, {"world": "second"}])
def test_the_same_nodes_may_have_two_kernels(key, monkeypatch):
    """The sum of p(c) p(y | c, x), less that with another p(c); so each p(c) has the derivative +-p(y | c, x)."""
    model, c, y = core_of(causalq.Model(BACK_DOOR, variables={"x": [0, 1]})), frozenset("c"), frozenset("y")
    question = Intervention(Graph("cxy", [("c", "x"), ("c", "y"), ("x", "y")]), Query(("y",), ("x",), (), {"x": "1"}))
    (product,) = question.products
    other = KernelKey(c, **key)
    monkeypatch.setattr(Intervention, "products", [product, product._replace(sign=-1, keys={c: other})])
    of_y = np.array([[[0.9, 0.1], [0.6, 0.4]], [[0.5, 0.5], [0.2, 0.8]]])
    kernels = {
        KernelKey(c): Table(("c",), np.array([0.3, 0.7])),
        other: Table(("c",), np.array([0.1, 0.2])),
        KernelKey(y): Table(("c", "x", "y"), of_y),
    }
    assert set(question.keys) == kernels.keys()
    products = Estimand(model, question, None, np.inf, with_means=False).run(kernels.__getitem__)
    np.testing.assert_allclose(products.joint.aligned(["y"]), np.array([0.2, 0.5]) @ of_y[:, 1])
    gradients = products.gradients(ONE.times(Table(("y",), np.array([0.0, 1.0]))))
    np.testing.assert_allclose(gradients[KernelKey(c)].values, [0.4, 0.8])
    np.testing.assert_allclose(gradients[other].values, [-0.4, -0.8])
