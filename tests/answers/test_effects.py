"""`eid` and `check` through the public API, against the oracle."""

import dataclasses
import pickle

import numpy as np
import pytest
from oracle import Admg, World, random_question, random_world
from seeds import identifiable_cases, redraws, seeded

import causalq
from causalq import limits

NUMBERS = ["cpt", "q", "q"]


def model_of(world, numbers):
    return causalq.Model(**world.sections(numbers))


@seeded(range(250), quick=10, zeros=[0, 0.4], forced_order=[True, False], numbers=NUMBERS)
def test_random_queries(seed, zeros, forced_order, numbers):
    world, rng = random_world(seed, zeros=zeros)
    graph, model = world.graph, model_of(world, numbers)
    target, do, given = random_question(graph, rng, conditions=int(rng.choice([0, 0, 1, 2])))
    outcomes, treatments = graph.unconditional(target, do, given)
    verdict = causalq.check(model, target, do=do, given=given)
    assert verdict.identifiable == bool(verdict) == graph.identifiable(outcomes, treatments)
    if hedge := verdict.hedge:
        assert (set(hedge.target), set(hedge.do)) == (outcomes, treatments)
        assert graph.is_hedge(*map(frozenset, (hedge.inner, hedge.outer, hedge.roots)), outcomes, treatments)
        with pytest.raises(causalq.NotIdentifiableError) as raised:
            causalq.eid(model, target, do=do, given=given)
        assert raised.value.hedge == hedge
        return
    order = [str(v) for v in rng.permutation(graph.nodes)] if forced_order else None
    effect = causalq.eid(model, target, do=do, given=given, order=order)
    truth = world.conditional(target, do, given)
    defined = ~np.isnan(truth)
    np.testing.assert_allclose(np.ma.filled(effect.p, np.nan)[defined], truth[defined], atol=1e-9)
    if numbers == "cpt" or not given or graph.identifiable(given, do):
        assert (np.ma.getmaskarray(effect.p) == ~defined).all()
        assert (np.ma.filled(effect.p, 1)[truth == 0] == 0).all()
    star = graph.restricted(graph.star(outcomes, treatments))
    assert set(effect.order) == set(star.nodes) - outcomes
    assert (effect.width, effect.width_is_bound) == (pytest.approx(star.width(effect.order, world.sizes)), False)


@seeded(range(40), quick=1, conditions=[0, 1, 2], causal=[True, True, False], numbers=NUMBERS)
def test_variables_held_at_one_state(seed, conditions, causal, numbers):
    world, rng, target, do, given = next(identifiable_cases(seed, conditions, causal, nodes=(4, 7)))
    at = {v: int(rng.integers(world.sizes[v])) if rng.random() < 0.6 else None for v in do + given + target}
    parts = [{v: at[v] for v in names} for names in (target, do, given)]
    effect = causalq.eid(model_of(world, numbers), parts[0], do=parts[1], given=parts[2])
    index = tuple(slice(None) if state is None else state for state in at.values())
    np.testing.assert_allclose(effect.p, world.conditional(target, do, given)[index], atol=1e-9)
    assert all(at[v] is None for table in effect.q for v in table.tail if v in do)


@seeded(range(60), quick=4, zeros=[0, 0.5], numbers=NUMBERS)
def test_a_saved_result_answers_further_queries(seed, zeros, numbers, tmp_path):
    world, rng = random_world(seed, zeros=zeros, nodes=(5, 8))
    first, *target, _ = world.graph.nodes[:4]
    target.append(world.graph.nodes[-1])
    do = [first] if world.graph.identifiable(target, [first]) else []
    path = tmp_path / str(rng.choice(["r.yaml", "r.json"]))
    causalq.save(causalq.eid(model_of(world, numbers), target, do=do).model, path)
    again = causalq.load(path)
    assert list(again.fixed) == do
    np.testing.assert_allclose(causalq.eid(again, target[1:]).p, world.effect(target[1:], do), atol=1e-9)
    cut = Admg(world.graph.nodes, world.graph.arrows, frozenset(a for a in world.graph.arcs if a.isdisjoint(do)))
    identifiable = cut.hide(set(cut.nodes) - {*do, *target}).identifiable(target[-1:], [*do, target[0]])
    assert causalq.check(again, target[-1], do=target[0]).identifiable == identifiable
    if identifiable:
        further = causalq.eid(again, target[-1], do=[*do, target[0]])
        np.testing.assert_allclose(further.p, world.effect(target[-1:], [*do, target[0]]), atol=1e-9)


@seeded(range(30), quick=2, zeros=[0, 0.3], numbers=NUMBERS)
def test_hiding_more_nodes_of_a_model_with_numbers(seed, zeros, numbers, tmp_path):
    world, rng = random_world(seed, zeros=zeros, nodes=(4, 7))
    hidden, do, *_ = map(str, rng.permutation(world.graph.nodes[:-1]))
    target = world.graph.nodes[-1:]
    causalq.save(model_of(world, numbers), tmp_path / "m.yaml")
    model = causalq.load(tmp_path / "m.yaml", latent=hidden)
    causalq.save(model, tmp_path / "q.yaml", q=True)
    identifiable = world.graph.hide({hidden}).identifiable(target, [do])
    for version in (model, causalq.load(tmp_path / "q.yaml")):
        assert causalq.check(version, target, do=do).identifiable == identifiable
        treatments = [do] * identifiable
        np.testing.assert_allclose(
            causalq.eid(version, target, do=treatments).p, world.effect(target, treatments), atol=1e-9
        )


def test_an_effect_that_only_its_condition_makes_identifiable():
    world = World(Admg.parse("x z y", "x>z z>y x~z"), np.random.default_rng(0))
    model = causalq.Model(**world.q_sections())
    assert not causalq.check(model, "y", do="x")
    np.testing.assert_allclose(causalq.eid(model, "y", do="x", given="z").p, world.conditional(["y"], ["x"], ["z"]))


@pytest.mark.parametrize(
    ("numbers", "state"),
    [
        ({"q": {"a | x": [1e-9, 1e-9], "y | a": [1e-9, 0]}}, 0),
        ({"cpt": {"a | x": [[1 - 1e-9, 1e-9]] * 2, "y | a": [[1, 0], [1 - 1e-9, 1e-9]]}}, 1),
    ],
)
def test_a_probability_of_1e_18(numbers, state):
    effect = causalq.eid(causalq.Model(["x -> a -> y"], **numbers), "y", do="x")
    assert effect.probability({"x": 0, "y": state}) == pytest.approx(1e-18, rel=1e-9, abs=0)


def test_rounding_dust_does_not_make_an_impossible_condition_possible():
    assert 1 - (0.06 + 0.57 + 0.37) > 0
    q = {"a": [0.06, 0.57, 0.37], "b | a": [0.1, 0.2, 0.3, 0.4]}
    effect = causalq.eid(causalq.Model(["a -> b"], variables={"a": range(4)}, q=q), "b", given="a")
    assert effect.to_dict()["p"][4:] == [0.3, 0.7, None, None]
    assert "P(a=3) is 0" in effect.notes[0]


def test_a_partial_q_needs_only_the_tables_of_the_query():
    model = causalq.Model(["a -> b -> c"], q={"c | b": [0.2, 0.7]})
    assert causalq.eid(model, "c", given="b").probability({"b": 1, "c": 0}) == 0.7
    with pytest.raises(causalq.InputError, match=r"no table 'b \| a'"):
        causalq.eid(model, "c", do="a")


def test_results_are_frozen():
    effect = causalq.eid(causalq.Model(["x -> y"], q={"y | x": np.array([0.9, 0.2])}), "y", do="x")
    with pytest.raises(dataclasses.FrozenInstanceError):
        effect.width = 3
    for array in (effect.p, effect.q[0].values):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_results_and_errors_cross_between_processes():
    effect = causalq.eid(causalq.Model(["x -> y"], q={"y | x": [0.9, 0.2]}), "y", do={"x": 1})
    copy = pickle.loads(pickle.dumps(effect))
    assert causalq.eid(copy.model, "y").p.tolist() == copy.p.tolist() == [0.2, 0.8]
    with pytest.raises(causalq.NotIdentifiableError) as raised:
        causalq.eid(causalq.Model(["x -> y", "x <-> y"]), "y", do="x")
    assert pickle.loads(pickle.dumps(raised.value)).hedge.outer == ("x", "y")


def test_a_fixed_node_among_the_conditions_is_a_treatment():
    model = causalq.Model(["w -> y"], fixed=["w"], q={"y | w": [0.0, 0.7]})
    effect = causalq.eid(model, {"y": 0}, given="w")
    assert effect.query.do == ("w",) and effect.p.tolist() == [0, 0.7]


def test_evidence_too_unlikely_for_a_float():
    signs = [f"a{i}" for i in range(900)]
    q = {"y": 0.5, **{f"{a} | y": [0.31, 0.31] for a in signs}, "a0 | y": [0.3, 0.7]}
    effect = causalq.eid(causalq.Model([f"y -> {a}" for a in signs], q=q), "y", given=dict.fromkeys(signs, 0))
    assert effect.p == pytest.approx([0.3, 0.7])


def test_a_hidden_markov_model_with_all_its_evidence_held():
    steps, move, show = 1200, np.array([[0.9, 0.1], [0.2, 0.8]]), np.array([0.7, 0.1])
    seen = dict(zip((f"a{i}" for i in range(steps)), np.random.default_rng(0).integers(2, size=steps), strict=True))
    q = {
        "h0": 0.5,
        **{f"h{i + 1} | h{i}": move[:, 0] for i in range(steps)},
        **{f"a{i} | h{i}": show for i in range(steps)},
    }
    belief = np.array([0.5, 0.5])
    for state in seen.values():
        belief = (belief * (1 - show if state else show)) @ move
        belief /= belief.sum()
    effect = causalq.eid(
        causalq.Model([f"a{i} <- h{i} -> h{i + 1}" for i in range(steps)], q=q), f"h{steps}", given=seen
    )
    assert effect.p == pytest.approx(belief) and effect.q is None


@seeded(range(40), quick=1, listed_rows=[100, 3], conditions=[0, 1, 2], numbers=NUMBERS)
def test_slicing_the_evidence_gives_the_same_table(seed, listed_rows, conditions, numbers, monkeypatch):
    monkeypatch.setattr(limits, "LISTED_NUMBERS", 0)
    monkeypatch.setattr(limits, "LISTED_ROWS", listed_rows)
    for draw in redraws(seed):
        world, rng = random_world(draw, nodes=(5, 8))
        target, _, given = random_question(world.graph, rng, conditions)
        outcomes, _ = world.graph.unconditional(target, [], given)
        if outcomes.intersection(given or target[1:]):  # a condition that acts as a treatment is not sliced
            break
    effect = causalq.eid(
        model_of(world, numbers), {v: None if v == target[0] else 1 for v in target}, given=dict.fromkeys(given, 1)
    )
    truth = world.conditional(target, [], given)[(*[1] * len(given), slice(None), *[1] * len(target[1:]))]
    np.testing.assert_allclose(effect.p, truth, atol=1e-9)
    assert effect.largest_table is not None  # only a sliced plan has one


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: causalq.eid(m, "c", do="a=1"), "in a dict"),
        (lambda m: causalq.eid(m, None, do=None), "no outcome"),
        (lambda m: causalq.eid(m, "c", level=0.9), "no use without data"),
        (lambda m: causalq.check(m, "c", do={"a": 7}), "not a state of a"),
        (lambda m: causalq.width(m, "c", orders=["a", "b"]), "a list of orders"),
        (lambda m: causalq.eid(m, "c", do={"b": 0}).probability({"b": 1, "c": 0}), "holds b at '0'"),
        (lambda m: causalq.Model(variables={"x": {"lo", "hi"}}), "no order"),
        (lambda m: causalq.Model([("x", "->", "y")]), "such as 'a -> b'"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(causalq.InputError, match=message):
        call(causalq.Model(["a -> b -> c"], q={"c | b": [0.2, 0.7]}))


def test_python_gets_what_the_command_says_of_a_reference_and_of_a_saved_file(tmp_path):
    model = causalq.Model(
        ["x -> y", "x -> z <- y"], q={"x": 0.5, "y | x": [0.9, 0.2], "z | x, y": [0.1, 0.2, 0.3, 0.4]}
    )
    assert causalq.eid(model, {"y": 0}, do="x", reference="x=1").contrasts[0].difference.value == pytest.approx(0.7)
    (note,) = causalq.save(causalq.eid(model, "y", do="x", given="z").model, tmp_path / "m.yaml")
    assert note.endswith("m.yaml holds the joint effect P(y, z | do(x))")
