"""Queries with many conditions: only what is asked is paid for, once for a model, and for many cases together."""

import copy
import dataclasses
import pickle
from itertools import islice, product

import numpy as np
import pytest
from oracle import World, random_admg, random_world
from seeds import seeded

import causalq
from causalq.answers import cases
from causalq.engine import contraction
from causalq.pipeline import job
from causalq.planning import search, weighted


def diagnosis(leaves, chance=0.9):
    """A disease with a treatment, and signs that are each seen with this chance if it is there, and else not."""
    cpt = {"x": [0.5, 0.5], "ill | x": [[0.6, 0.4], [0.8, 0.2]]}
    cpt |= {f"s{i} | ill": [[chance, 1 - chance], [1 - chance, chance]] for i in range(leaves)}
    return causalq.Model(["x -> ill", *(f"ill -> s{i}" for i in range(leaves))], cpt=cpt)


def posterior(prior, seen, unseen, chance=0.9):
    odds = prior / (1 - prior) * (chance / (1 - chance)) ** (seen - unseen)
    return odds / (1 + odds)


@pytest.fixture
def plans(monkeypatch):
    """For each plan that is searched for, whether it is of sliced tables."""
    made = []
    for name in ("free", "weighted"):
        original = getattr(search.Search, name)
        monkeypatch.setattr(
            search.Search, name, lambda self, n=name, f=original: made.append(n == "weighted") or f(self)
        )
    return made


def test_the_joint_effect_is_worked_out_only_when_it_is_read(plans):
    effect = causalq.eid(diagnosis(3), {"ill": 1}, do={"x": 0}, given={"s0": 1, "s1": 1, "s2": 0})
    assert effect.p == pytest.approx(posterior(0.4, 2, 1)) and effect.largest_table == 2
    assert "ill" in repr(effect) and plans == [True]
    joint = causalq.eid(effect.model, ["ill", "s0", "s1", "s2"]).p
    assert joint[1, 1, 1, 0] == pytest.approx(0.4 * 0.9 * 0.9 * 0.1) and (effect.order, effect.width) == ((), 0)


@pytest.mark.parametrize("duplicate", [copy.copy, lambda e: pickle.loads(pickle.dumps(e)), dataclasses.replace])
def test_a_copy_has_every_field(duplicate):
    effect = causalq.eid(diagnosis(2), "ill", do={"x": 0}, given={"s0": 1, "s1": 1})
    assert duplicate(effect).q[0].values.tolist() == [[pytest.approx(0.6)]]
    assert not hasattr(effect, "nothing")


def test_a_q_that_is_too_large_is_known_to_be_without_a_search(plans, cli, monkeypatch):
    monkeypatch.setattr(job, "listed_intrinsic_sets", None)
    signs = {f"s{i}": i % 2 for i in range(1, 41)}
    effect = causalq.eid(diagnosis(41), {"s0": 1}, do={"x": 1}, given=signs)
    assert (
        effect.p == pytest.approx(0.2 * 0.9 + 0.8 * 0.1) and effect.q is None and effect.width > 30 and plans == [True]
    )
    causalq.save(diagnosis(41), "m.yaml")
    query = ["eid", "m.yaml", "--target", "s0", "--given", ",".join(map("{0[0]}={0[1]}".format, signs.items()))]
    assert cli(*query).out.endswith("largest table  4 cells\n")
    assert "q has too many heads" in cli(*query, "--format", "json").err


def test_a_model_plans_a_query_once_whatever_its_states(plans):
    model = diagnosis(4)
    for x, *signs in product((0, 1), repeat=4):
        effect = causalq.eid(model, {"ill": 1}, do={"x": x}, given=dict(zip(("s0", "s1", "s2"), signs, strict=True)))
        assert effect.p == pytest.approx(posterior([0.4, 0.2][x], sum(signs), 3 - sum(signs)))
    assert plans == [True]
    assert causalq.eid(model, {"ill": 1}, do="x", given={"s0": 1}).p == pytest.approx(
        [posterior(p, 1, 0) for p in (0.4, 0.2)]
    )
    with pytest.raises(causalq.LimitError):
        causalq.eid(model, "s3", do={"x": 0}, given={"s0": 1}, max_memory=1)


def plain_weighted_min_fill(neighbours, sizes, nodes):
    """The cells of all its steps, with every score worked out afresh."""
    total, nodes = 0, set(nodes)
    while nodes:

        def score(v):
            near = neighbours[v]
            fill = sum(sizes[a] * sizes[b] for a in near for b in near if a != b and b not in neighbours[a])
            return fill, np.prod([float(sizes[a]) for a in near]), list(neighbours).index(v)

        best = min(nodes, key=score)
        total += sizes[best] * score(best)[1]
        for a in neighbours[best]:
            neighbours[a] = (neighbours[a] | neighbours[best]) - {a, best}
        nodes.remove(best)
    return total


@pytest.mark.parametrize("seed", range(20))
def test_the_first_weighted_order_is_plain_min_fill_and_restarts_only_improve(seed):
    rng = np.random.default_rng(seed)
    dag = random_admg(rng, 30, 0.12, 0)
    graph = causalq.Model(dag.edges(), variables=dag.nodes)._core.graph
    sizes, neighbours = {v: int(rng.integers(2, 9)) for v in graph.nodes}, {v: set() for v in graph.nodes}
    for family in (dag.parents({v}) | {v} for v in dag.nodes):
        for v in family:
            neighbours[v] |= family - {v}
    found = weighted.WeightedSearch(graph, frozenset(graph.nodes[:-1]), sizes)
    first = found.plain()
    assert first.cells == plain_weighted_min_fill(neighbours, sizes, graph.nodes[:-1])
    finished = [other for other in islice(found.restarts(lambda: 1.0), 10) if other.order is not None]
    assert finished
    for other in finished:
        assert other.cells <= first.cells and sorted(other.order) == sorted(first.order)


@pytest.mark.parametrize("seed", range(15))
def test_tables_joined_in_pairs_give_the_same(seed, monkeypatch):
    monkeypatch.setattr(contraction, "_SMALL", 0)
    rng = np.random.default_rng(seed)
    world = World(random_admg(rng, 7, 0.5, 0.15), rng)
    first, *_, y = world.graph.nodes
    assert causalq.eid(causalq.Model(**world.cpt_sections()), [first, y]).p == pytest.approx(world.effect([first, y]))


@seeded(range(80), quick=1, piece=range(1, 8), zeros=[0, 0.2], numbers=["cpt", "q", "q"])
def test_cases_against_brute_force(seed, piece, zeros, numbers, monkeypatch):
    monkeypatch.setattr(cases, "_MOST_IN_A_PIECE", piece)
    world, rng = random_world(seed, zeros=zeros, nodes=(4, 7))
    *others, y = world.graph.nodes
    x, *given = (str(v) for v in rng.permutation(others)[: rng.integers(2, len(others) + 1)])
    model = causalq.Model(**world.sections(numbers))
    rows = {v: rng.integers(world.sizes[v], size=12) for v in given}
    if not world.graph.identifiable(*world.graph.unconditional([y], [x], given)):
        with pytest.raises(causalq.NotIdentifiableError):
            causalq.eid(model, y, do=x, given=given, cases=rows)
        return
    found = causalq.eid(model, y, do=x, given=given, cases=rows)
    truth = np.moveaxis(world.conditional([y], [x], given), 0, -2)[tuple(rows.values())]
    possible, undefined = ~np.isnan(truth), np.ma.getmaskarray(found.p)
    assert np.ma.getdata(found.p)[possible] == pytest.approx(truth[possible]) and not undefined[possible].any()
    assert undefined[~possible].all() or not world.graph.identifiable(given, [x])
    assert found.case.tolist() == list(range(1, 13)) and bool(found.notes) == undefined.any()


def test_each_case_is_kept_from_underflow_by_itself():
    signs = {f"s{i}": [1, i % 2, int(i > 199)] for i in range(401)}
    found = causalq.eid(diagnosis(401, 0.999), {"ill": 1}, do={"x": 0}, given=list(signs), cases=signs)
    assert found.p == pytest.approx([1, posterior(0.4, 200, 201, 0.999), posterior(0.4, 201, 200, 0.999)])


PATIENTS = "id,s0,s1\n7,1,1\n8,,0\n,,\n9,0,-99\n10,0,0\n,,\n"


def test_cases_in_every_format(cli, write):
    causalq.save(diagnosis(2), "m.yaml")
    query = ["eid", "m.yaml", "--target", "ill=1", "--do", "x=0", "--given", "s0,s1", "--na", "-99"]
    query += ["--cases", write("c.csv", PATIENTS)]
    ran = cli(*query, "--format", "csv")
    header, first, *middle, last = ran.out.splitlines()
    assert (header, middle) == ("case,x,s0,s1,ill,p", ["2,0,,0,1,", "3,0,,,1,", "4,0,0,,1,"])
    assert [float(row.split(",")[-1]) for row in (first, last)] == pytest.approx(
        [posterior(0.4, 2, 0), posterior(0.4, 0, 2)]
    )
    assert ran.err == "note: 3 of 5 cases (cases 2, 3 and 4) have a missing value, and an undefined row\n"
    row = cli(*query, "--format", "json").json["table"][1]
    assert row == {"case": 2, "do": {"x": "0"}, "given": {"s0": None, "s1": "0"}, "target": {"ill": "1"}, "p": None}
    assert "| 1 | 0 | 1 | 1 | 1 | 0.981818 |" in cli(*query, "--format", "markdown").out
    assert "for 5 cases" in cli(*query).out
    assert "c.csv:3: 'maybe' in column 's1'" in cli(*query[:-1], write("c.csv", "s0,s1\n1,1\n0,maybe"), status=2).err
    assert "has no rows" in cli(*query[:-1], write("c.csv", "s0,s1\n"), status=2).err


def test_pieces_join_up_in_every_format(cli, write, monkeypatch):
    causalq.save(diagnosis(2), "m.yaml")
    query = ["eid", "m.yaml", "--target", "ill", "--do", "x", "--given", "s0,s1=1", "--cases", write("c.csv", PATIENTS)]
    whole = {style: cli(*query, "--mean", "--format", style).out for style in ("csv", "json", "markdown", "text")}
    monkeypatch.setattr(cases, "_MOST_IN_A_PIECE", 2)
    assert {style: cli(*query, "--mean", "--format", style).out for style in whole} == whole
    assert cli(*query, "--mean", "--format", "json").json["means"][1]["value"] == pytest.approx(posterior(0.2, 2, 0))


def test_cases_from_data_have_intervals_and_a_saved_fit_keeps_its_gaps():
    graph, rows = causalq.Model(["c -> x -> y", "c -> y"]), {"c": [1, 0, 1]}
    data = {"c": [0, 0, 1, 1, 1, 1], "x": [0, 0, 0, 0, 1, 1], "y": [0, 1] * 3, "n": [60, 40, 25, 25, 10, 40]}
    query = {"do": {"x": 1}, "given": "c", "cases": rows}
    found = causalq.eid(graph, {"y": 1}, **query, data=data, count="n")
    assert found.se[0] == pytest.approx(np.sqrt(0.8 * 0.2 / 50)) and list(found.to_dict())[:3] == ["case", "x", "c"]
    for each in (found, causalq.eid(causalq.fit(graph, data, count="n").model, {"y": 1}, **query)):
        assert (
            each.p.tolist() == [pytest.approx(0.8), None, pytest.approx(0.8)]
            and "1 of 3 cases (case 2)" in each.notes[-1]
        )


@pytest.mark.parametrize("findings", [20, 158])
def test_evidence_too_strong_for_floats_gets_a_note(findings):
    """m and k copy y, and their findings cancel."""
    cpt = {"x": [0.5, 0.5], "y | x": [0.7, 0.3, 0.4, 0.6], "m | y": [1, 0, 0, 1], "k | y": [1, 0, 0, 1]}
    cpt |= {f"m{i} | m": [0.9, 0.1, 0.01, 0.99] for i in range(findings)}
    cpt |= {f"k{i} | k": [0.01, 0.99, 0.9, 0.1] for i in range(findings)}
    model = causalq.Model([" <- ".join(key.split(" | ")) for key in list(cpt)[1:]], cpt=cpt)
    seen = {key.split()[0]: 0 for key in list(cpt)[4:]}
    effect = causalq.eid(model, {"y": 1}, do="x", given=seen)
    each = causalq.eid(model, {"y": 1}, do="x", given=list(seen), cases={name: [0, 0] for name in seen})
    if findings == 20:
        assert effect.p == pytest.approx([0.3, 0.6]) and not effect.notes and not each.notes
    else:
        assert "floating point" in effect.notes[-1] and "floating point" in each.notes[0]


def test_a_frame_keeps_its_last_row_though_it_is_all_gaps():
    each = causalq.eid(
        diagnosis(2), {"ill": 1}, do={"x": 0}, given=["s0", "s1"], cases={"s0": [1, None], "s1": [1, None]}
    )
    assert each.p.tolist() == [pytest.approx(posterior(0.4, 2, 0)), None] and not each.case.flags.writeable


def test_a_late_fault_says_that_the_output_is_short(cli, write):
    write("c.csv", "X\n" + "1\n" * 3_000_000 + "maybe\n")
    ran = cli("eid", "models/wisconsin.yaml", "--target", "E=1", "--given", "X", "--cases", "c.csv", status=2)
    assert "c.csv:3000002" in ran.err and "The output stops short" in ran.err


def test_cases_say_when_q_was_not_checked_whole():
    model = causalq.Model(["x -> y -> z", "z <-> w"], q={"y | x": [0.5, 0.2], "z | y": [0.3, 0.9]})
    assert "checked for negative" in causalq.eid(model, "z", do="x", given="y", cases={"y": [0, 1]}).notes[0]
