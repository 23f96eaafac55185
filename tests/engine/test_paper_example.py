"""Section 5.5 of the paper: P(x5 | do(x3)) in Figure 7(a), head by head as Figures 4 and 5 have it."""

from itertools import product
from unittest.mock import Mock

import numpy as np
import pytest
import yaml
from conftest import ROOT
from oracle import Admg, World, gmt

import causalq
from causalq.engine import eid as engine
from causalq.engine.sources import QSource, source_of
from causalq.identify.hedge import NodeQuery
from causalq.model.query import Query
from causalq.pipeline.exact import answer
from causalq.pipeline.job import prepare
from causalq.pipeline.request import Request
from causalq.questions.intervention import intervention
from causalq.results.model import core_of

PATH = ROOT / "models/ladder.yaml"
LADDER = Admg.parse("x1 x2 x3 x4 x5", "x1>x2 x2>x3 x3>x4 x4>x5 x1~x3 x3~x5 x2~x4")
MEMORY = 2**30
# The heads and tails that section 5.5 lists.
PARAMETERS = {
    "x1": "",
    "x2": "x1",
    "x1 x3": "x2",
    "x3": "x2",
    "x2 x4": "x1 x3",
    "x4": "x3",
    "x1 x3 x5": "x2 x4",
    "x3 x5": "x2 x4",
    "x5": "x4",
}


@pytest.fixture
def sum_one(monkeypatch):
    """Watches the function for Figure 5, and forbids a step in tables."""
    monkeypatch.setattr(engine, "_sum_one_by_head", spy := Mock(wraps=engine._sum_one_by_head))
    monkeypatch.setattr(engine._Elimination, "_sum_one_as_table", Mock(side_effect=AssertionError))
    return spy


def by_head(model):
    """Answers P(x5 | do(x3)) by the path of `causalq.eid`, with every step made to go by head."""
    core, query = core_of(model), Query(target=("x5",), do=("x3",), given=(), at={})
    return answer(prepare(core, intervention(core, query), Request(query, MEMORY), "head"))


def joint_of_the_file():
    """P(x1, ..., x5) from all of the file's parameters, by Definition 11."""
    lookups = {}
    for key, values in yaml.safe_load(PATH.read_text())["q"].items():
        head, _, tail = (part.replace(",", " ").split() for part in key.partition("|"))
        table = np.reshape(values, [2] * len(tail))
        lookups[frozenset(head)] = lambda cell, table=table, tail=tail: table[tuple(cell[v] for v in tail)]
    cells = (dict(zip(LADDER.nodes, cell, strict=True)) for cell in product((0, 1), repeat=5))
    return np.reshape([gmt(LADDER, lookups, dict.fromkeys(LADDER.nodes, 2), cell) for cell in cells], [2] * 5)


def test_the_model_has_the_23_parameters_of_the_paper():
    found = causalq.params(causalq.load(PATH))
    assert {" ".join(each.head): " ".join(each.tail) for each in found.heads} == PARAMETERS
    assert (found.count, found.saturated) == (23, 31)


def test_two_tables_are_read_and_sum_one_takes_x4_out(sum_one, monkeypatch):
    read, given_q = set(), QSource.given_q

    def watched(source, intrinsic):
        read.add((*intrinsic.head, "|", *intrinsic.tail))
        return given_q(source, intrinsic)

    model = causalq.load(PATH)
    monkeypatch.setattr(QSource, "given_q", watched)
    (q,) = by_head(model).q
    assert read == {("x4", "|", "x3"), ("x5", "|", "x4")}
    assert [call.args[0] for call in sum_one.call_args_list] == ["x4"]
    assert (q.head, q.tail) == (("x5",), ("x3",))  # Figure 7(c)


def test_the_effect_is_that_of_the_formula_in_section_2_3(sum_one):
    joint = joint_of_the_file()

    def conditional(node):
        """P(x_node | the earlier ones)."""
        margin = joint.sum(tuple(range(node, 5)))
        return margin / margin.sum(-1, keepdims=True)

    p1, p2, p3, p4, p5 = map(conditional, range(1, 6))
    x4_do_x3 = np.einsum("bcd,b->cd", p4[0], p2[0])  # x1 is arbitrary
    x5_do_x4 = np.einsum("acde,ac,a->de", p5[:, 0], p3[:, 0], p1)  # and so is x2
    expected = x4_do_x3 @ x5_do_x4
    effect = by_head(causalq.load(PATH))
    assert sum_one.called
    np.testing.assert_allclose(effect.p, expected, atol=1e-12)
    np.testing.assert_allclose(np.ravel(effect.q[0].values), expected[:, 0], atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_effect_is_that_of_intervening_in_a_dag_with_hidden_causes(sum_one, seed):
    world = World(LADDER, np.random.default_rng(seed))
    effect = by_head(causalq.Model(**world.q_sections()))
    assert sum_one.called
    np.testing.assert_allclose(effect.p, world.effect(["x5"], ["x3"]), atol=1e-12)


def test_line_2_fails_exactly_where_there_is_a_hedge():
    """Figure 7(a), with x3 <-> x4 <-> x5 added to make hedges."""
    graph = Admg(LADDER.nodes, LADDER.arrows, LADDER.arcs | {frozenset(("x3", "x4")), frozenset(("x4", "x5"))})
    source = source_of(core_of(causalq.Model(**World(graph, np.random.default_rng(0)).q_sections())))
    verdicts = set()
    for x, y in product(graph.nodes, repeat=2):
        if x < y:
            query = NodeQuery(frozenset([y]), frozenset([x]))
            verdicts.add(is_identifiable := graph.identifiable([y], [x]))
            if is_identifiable:
                assert set(engine.plan_eid(source, query, MEMORY).order) == graph.star([y], [x]) - {y}
            else:
                with pytest.raises(causalq.NotIdentifiableError):
                    engine.plan_eid(source, query, MEMORY)
    assert verdicts == {True, False}
