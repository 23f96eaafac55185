from math import prod

import numpy as np
import pytest
from families import chain_edges
from oracle import Admg, World, random_admg
from scipy import stats

import causalq
from causalq.diagnostics import verma
from causalq.identify.constraints import implied_by
from causalq.model.table import BATCH, Table
from causalq.results.model import core_of

VERMA = Admg.parse("a b c d", "a>b b>c a>c c>d b~d")


def world_of(seed):
    rng = np.random.default_rng(seed)
    return World(
        random_admg(rng, int(rng.integers(4, 7)), rng.uniform(0.3, 0.9), rng.uniform(0.2, 0.5)), rng, floor=0.2
    )


@pytest.mark.parametrize("seed", range(120))
def test_each_constraint_is_identifiable_and_true(seed):
    world = world_of(seed)
    graph = world.graph
    found = causalq.constraints(causalq.Model(**world.graph_sections())).constraints
    dimension = sum(graph.count(s, world.sizes) for s in graph.intrinsic_sets())
    assert bool(found) == (dimension < prod(world.sizes.values()) - 1) and len(set(found)) == len(found)
    for c in found:
        assert c.free_of and c.kind == ("verma" if c.do else "independence")
        assert graph.identifiable(*graph.unconditional(c.target, c.do, c.given))
        table = world.conditional(c.target, c.do, c.given)
        assert np.ptp(table, tuple((c.do + c.given).index(v) for v in c.free_of)).max() < 1e-9


@pytest.mark.parametrize("seed", range(120))
def test_the_constraints_leave_nothing_out(seed):
    """Together they cut the saturated model down to the dimension of the graph's own."""
    world = world_of(seed)
    graph, nodes = core_of(causalq.Model(**world.graph_sections())).graph, world.graph.nodes
    joint = world.effect(nodes)
    steps = 1e-4 * np.diag(joint.ravel())
    variants = Table((*nodes, BATCH), joint[..., None] + np.hstack([steps, -steps]).reshape(*joint.shape, -1))
    rows = []
    for c in implied_by(graph):
        kernel = variants.margin({c.target, BATCH, *c.given})
        if c.do:
            scope = c.district | world.graph.parents(c.district)
            kernel = verma._kernel(graph, variants.margin({BATCH, *scope}), c)
        chances = kernel.over(kernel.sum_out([c.target]), 0.0)
        gaps = chances.aligned(variants.axes) - chances.at(dict.fromkeys(c.free_of, 0)).aligned(variants.axes)
        rows.append(np.subtract(*np.split(gaps.reshape(-1, 2 * joint.size), 2, axis=1)) / 2e-4)
    rank = np.linalg.matrix_rank(np.vstack(rows), tol=1e-6) if rows else 0
    assert rank == joint.size - 1 - sum(world.graph.count(s, world.sizes) for s in world.graph.intrinsic_sets())


def test_the_verma_graph_gives_one_line(cli):
    expected = {"kind": "verma", "target": ["x4"], "given": [], "do": ["x1", "x3"], "free_of": ["x1"]}
    assert cli("constraints", "models/verma.yaml", "--format", "json").json == {
        "constraints": [expected],
        "inequalities": [],
        "complete": False,
    }
    assert "P(x4 | do(x1, x3)) does not depend on x1" in cli("constraints", "models/verma.yaml").out
    assert "saturated" in cli("constraints", "models/bow.yaml").out


def test_an_independence_is_not_dressed_as_a_verma_constraint():
    (found,) = causalq.constraints(causalq.Model(["a -> b <-> c"])).constraints
    assert (found.kind, {*found.target, *found.free_of}) == ("independence", {"a", "c"})


def test_a_long_chain_is_listed_and_a_vast_district_refused():
    assert len(causalq.constraints(causalq.Model(chain_edges(30, "<->"))).constraints) == 28 * 29 // 2
    with pytest.raises(causalq.LimitError, match="too many constraints"):
        causalq.constraints(
            causalq.Model(
                [f"n{i} <-> hub" for i in range(400)] + ["hub <-> last"], variables=[f"n{i}" for i in range(400)]
            )
        )


def test_a_dense_table_gets_pearsons_test_and_holms_adjustment():
    table = np.array([[[30, 20], [25, 25]], [[20, 40], [10, 30]]])
    data = dict(zip("abc", np.indices(table.shape).reshape(3, -1), strict=True)) | {"n": table.ravel()}
    worst, other = causalq.constraints(causalq.Model(variables=list("abc")), data, count="n").constraints
    p = [stats.chi2_contingency(t, correction=False).pvalue for t in (table.reshape(4, 2), table.sum(2))]
    assert (worst.target, worst.p_value, worst.adjusted_p_value) == (
        ("c",),
        pytest.approx(p[0]),
        pytest.approx(2 * p[0]),
    )
    assert (other.p_value, other.adjusted_p_value) == pytest.approx((p[1], p[1]))


def test_the_verma_test_is_uniform_under_its_graph_and_finds_a_planted_arrow():
    rng, model = np.random.default_rng(0), causalq.Model(VERMA.edges())

    def p_value(world):
        return causalq.constraints(model, world.counts(3000, rng), count="count").constraints[0].p_value

    true = World(VERMA, rng, floor=0.3)
    assert stats.kstest([p_value(true) for _ in range(150)], "uniform").pvalue > 0.01
    assert p_value(World(Admg(VERMA.nodes, VERMA.arrows | {("a", "d")}, VERMA.arcs), rng, floor=0.3)) < 1e-4


def test_thin_data_are_not_tested(cli, write):
    ran = cli(
        "constraints",
        "models/verma.yaml",
        "--data",
        write("d.csv", "x1,x2,x3,x4\n0,0,0,0\n1,1,1,1\n"),
        "--format",
        "json",
    )
    assert ran.json["constraints"][0]["p_value"] is None and "could not be tested" in ran.err


def test_a_few_stray_units_do_not_hide_a_violation():
    counts = [900, 100, 100, 900, 100, 900, 900, 100, 1, 0, 1, 0]
    data = dict(zip("xzy", np.indices((3, 2, 2)).reshape(3, -1), strict=True)) | {"n": counts}
    assert causalq.constraints(causalq.Model(["x -> z -> y"]), data, count="n").constraints[0].p_value < 1e-100
