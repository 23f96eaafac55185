"""An estimate says so when the data reject what it rests on, or when smoothing makes its errors."""

import numpy as np
import pytest
from oracle import Admg, World, random_question, random_world
from scipy import stats

import causalq
from causalq.data import subsample
from causalq.diagnostics.independence import chi_squared_tail


def simulated(nodes, edges, rows=20_000, seed=3):
    rng = np.random.default_rng(seed)
    return World(Admg.parse(nodes, edges), rng, floor=0.1).counts(rows, rng)


def rejections(edges, data, target="y", do="x", **options):
    effect = causalq.eid(causalq.Model(edges), target, do=do, data=data, count="count", **options)
    return [note for note in effect.notes if "data reject" in note]


@pytest.mark.parametrize(
    ("nodes", "truth", "drawn", "edge"),
    [
        ("a b x y", "a>b a>x b>x a>y b>y x>y", ["x <- a -> y", "x <- b -> y", "x -> y"], "'a -> b'"),
        ("z x y", "z>x z>y x>y", ["z -> x -> y"], "'z -> y'"),
        ("x m y", "x>m m>y x>y", ["x -> m -> y"], "'x -> y'"),
        ("z x y", "z>x z>y x>y", ["x <- z -> y"], "'x -> y'"),
        ("a b x y", "a>b b>x x>y b~y a>y a>x", ["a -> b -> x -> y", "a -> x", "b <-> y"], "'a -> y'"),
    ],
)
def test_a_missing_edge_is_named(nodes, truth, drawn, edge):
    (note,) = rejections(drawn, simulated(nodes, truth))
    assert f"Adding {edge} would lift it" in note and "not be identifiable" not in note
    assert not rejections([*drawn, edge.strip("'")], simulated(nodes, truth))


def test_the_p_value_is_pearsons():
    data = simulated("a b x y", "a>b a>x b>x a>y b>y x>y", rows=800)
    margin = data["count"].reshape(2, 2, -1).sum(2)
    (note,) = rejections(["x <- a -> y", "x <- b -> y", "x -> y"], data)
    assert f"p = {stats.chi2_contingency(margin, correction=False).pvalue:.0e}" in note


def test_an_edge_that_would_cost_the_answer():
    data = simulated("x w n y", "x>n x>y w>y n>y x~w w~n")
    (note,) = rejections(["x <-> w <-> n", "x -> y <- w", "n -> y"], data)
    assert "'x -> n'" in note and "not be identifiable" in note


@pytest.mark.parametrize(
    ("nodes", "truth", "drawn"),
    [
        ("z x y", "z>x z>y x>y", ["x -> y <- z"]),
        ("w z x y", "w>z w>x z>x z>y x>y", ["w -> x -> y", "x <- z -> y"]),
        ("x y d", "x>y y>d x>d", ["x -> y -> d"]),
    ],
)
def test_a_fault_that_the_estimate_does_not_rest_on(nodes, truth, drawn):
    assert not rejections(drawn, simulated(nodes, truth))


def test_other_columns_never_change_or_stop_the_estimate():
    data = simulated("z x y", "z>x z>y x>y")
    plain = causalq.eid(causalq.Model(["x -> y"]), "y", do="x", data=data, count="count")
    model = causalq.Model(["absent -> x", "z -> x -> y", "age -> x", "odd -> x"], variables={"odd": ["a"]})
    more = {"age": np.linspace(0, 1, 8), "odd": ["b"] * 8, "z": [None, 0, 0, 0, 1, 1, 1, 1]}
    effect = causalq.eid(model, "y", do="x", data=data | more, count="count")
    assert effect.n == plain.n and effect.p.tolist() == plain.p.tolist()


def test_a_subsample_finds_a_fault_and_invents_none(monkeypatch):
    monkeypatch.setattr(subsample, "MOST_CELLS", 500)
    rng = np.random.default_rng(0)
    data = {f"w{i}": rng.integers(2, size=20_000) for i in range(12)}
    data["x"] = (rng.random(20_000) < 0.2 + 0.6 * data["w0"]).astype(int)
    edges = ["x -> y", *(f"w{i} -> x" for i in range(12))]
    for strength, expected in ((0, 0), (0.5, 1)):
        y = (rng.random(20_000) < 0.1 + 0.3 * data["x"] + strength * data["w0"]).astype(int)
        assert len(rejections(edges, data | {"y": y, "count": np.ones(20_000)})) == expected


@pytest.mark.slow
def test_true_graphs_seldom_get_the_note():
    tested = alarms = 0
    for seed in range(150):
        world, rng = random_world(seed, nodes=(4, 6))
        target, do, _ = random_question(world.graph, rng)
        if world.graph.identifiable(target, do):
            model, data = causalq.Model(**world.graph_sections()), world.counts(3000, rng)
            notes = causalq.eid(model, target, do=do, data=data, count="count").notes
            tested += 1
            alarms += any("data reject" in note for note in notes)
    assert tested >= 100 and alarms <= 2


@pytest.mark.parametrize("df", [1, 2, 3, 10, 51, 4000, 30_000])
def test_the_chi_squared_tail(df):
    for statistic in (0, 0.01, df, df + 3 * df**0.5, df + 30 * df**0.5):
        assert chi_squared_tail(statistic, df) == pytest.approx(stats.chi2.sf(statistic, df), rel=1e-8)


@pytest.mark.parametrize(("events", "noted"), [(1, True), (40, False)])
def test_smoothing_is_noted_where_it_makes_the_error(events, noted):
    """Of 20 strata with 100 units in each arm, the first or all but the first have events."""
    z, x, y = np.indices((20, 2, 2)).reshape(3, -1)
    cases = np.where((z == 0) == noted, events, 0)
    data = {"z": z, "x": x, "y": y, "n": np.where(y, cases, 100 - cases)}
    effect = causalq.eid(causalq.Model(["z -> x -> y", "z -> y"]), {"y": 1}, do="x", data=data, count="n")
    notes = [note for note in effect.notes if "smoothed" in note]
    assert len(notes) == noted
    if noted:
        risks = np.array([0.01] + [0] * 19)
        by_hand = np.sqrt((risks * (1 - risks) / 100).sum() / 400 + risks.var() / 4000)
        assert f"would be {by_hand:.2g} without" in notes[0]


@pytest.mark.parametrize(
    ("edges", "complete"),
    [("z -> x -> y, x <-> y", False), ("z -> x -> y, z -> y", True), ("z -> x -> y, z -> y, x <-> y", True)],
)
def test_a_saturated_graph_may_imply_inequalities(cli, write, edges, complete):
    write("g.yaml", f"edges: [{edges}]")
    write("d.csv", "z,x,y\n" + "".join(f"{i // 4},{i // 2 % 2},{i % 2}\n" for i in range(8)))
    for command in (("constraints", "g.yaml"), ("fit", "g.yaml", "d.csv")):
        text = " ".join(cli(*command).out.split())
        assert ("no data can contradict" in text) == complete
        assert ("no equality constraint" in text and "inequalities" in text) != complete
