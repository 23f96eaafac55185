"""Means, and comparisons of several treatments."""

import numpy as np
import pytest
from oracle import Admg, World

import causalq

pytestmark = pytest.mark.usefixtures("flags")

# Hernán and Robins, Causal Inference: What If, table 20.1: no regime changes the mean of 60
WAVES = causalq.Model(["A0 -> L1 -> A1 -> Y", "A0 -> {A1 Y}", "L1 -> Y", "L1 <-> Y"])
TABLE = dict(zip(["A0", "L1", "A1"], np.indices((2, 2, 2)).reshape(3, -1), strict=True))
TABLE |= {"Y": [84, 84, 52, 52, 76, 76, 44, 44], "n": [2400, 1600, 2400, 9600, 4800, 3200, 1600, 6400]}


@pytest.mark.parametrize("method", ["likelihood", "frequencies"])
def test_no_regime_changes_the_books_mean(method):
    effect = causalq.eid(WAVES, "Y", do=["A0", "A1"], data=TABLE, count="n", mean=True, method=method)
    assert [mean.value for mean in effect.means] == pytest.approx([60] * 4, abs=1e-4)
    assert [found.reference for found in effect.mean_differences] == [{"A0": "0", "A1": "0"}] * 3


@pytest.mark.parametrize("reference", ["a=1,b=0", {"a": 1}, "b=0, a=1"])
def test_from_q(reference):
    world = World(Admg.parse("a l b y", "a>l l>b b>y a>y l~y"), np.random.default_rng(0), {"y": 3, "b": 3})
    model, truth = causalq.Model(**world.q_sections()), world.effect(["y"], ["a", "b"])
    means = truth @ np.arange(3)
    effect = causalq.eid(model, "y", do=["a", "b"], mean=True, reference=reference)
    assert [mean.value for mean in effect.means] == pytest.approx(means.ravel()) and effect.means[0].se is None
    assert [d.value for d in effect.mean_differences] == pytest.approx(np.delete(means.ravel() - means[1, 0], 3))
    assert effect.contrasts[-1].ratio.value == pytest.approx(truth[1, 2, 2] / truth[1, 0, 2])
    (held,) = causalq.eid(model, "y", do={"a": 0, "b": 2}, mean=True, reference="a=1,b=0").mean_differences
    assert held.value == pytest.approx(means[0, 2] - means[1, 0])


def test_every_format(cli, write):
    write("m.yaml", "variables: {y: [10, 20]}\nedges: [x -> y]\nq: {y | x: [0.75, 0.5]}")
    query = ("eid", "m.yaml", "--do", "x", "--target", "y", "--mean", "--format")
    assert cli(*query, "csv").out == "x,mean\n0,12.5\n1,15.0\n"
    assert (
        "| 1 | 15 |" in cli(*query, "markdown").out and "do(x=1)  mean difference  +2.5000" in cli(*query, "text").out
    )
    nothing = dict.fromkeys(["se", "low", "high"])
    expected = {"value": 2.5, **nothing, "do": {"x": "1"}, "reference": {"x": "0"}, "given": {}}
    assert cli(*query, "json").json["mean_differences"] == [expected]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "x", "do": (), "mean": True}, "'no', which is not a number"),
        ({"target": {"y": 1}, "mean": True}, "over all the states"),
        ({"reference": "z=0"}, "'z', which is no treatment"),
        ({"reference": "x=maybe"}, "not a state of x"),
        ({"do": {"x": "no"}, "reference": "no"}, "at another value"),
        ({"weights": "w"}, "no use without data"),
    ],
)
def test_a_refusal(options, message):
    model = causalq.Model(["x -> y"], variables={"x": ["no", "yes"]}, q={"x": 0.5, "y | x": [0.75, 0.5]})
    with pytest.raises(causalq.InputError, match=message):
        causalq.eid(model, **{"target": "y", "do": "x"} | options)
