"""The three further questions, against structural models that are run unit by unit."""

from itertools import product
from unittest.mock import Mock

import numpy as np
import pytest
from oracle import Admg, random_admg
from seeds import redraws, seeded
from structural import Population

import causalq

COIN = 3  # sides, so that a random rule's chances are thirds


def below(graph, nodes):
    return {v for v in graph.nodes if graph.ancestors({v}) & set(nodes)}


def children(graph, node):
    return {b for a, b in graph.arrows if a == node}


def joined_within(graph, node, nodes):
    found = {node}
    for _ in nodes:
        found |= {v for arc in graph.arcs if arc <= nodes and arc & found for v in arc}
    return found


def random_population(seed, zeros=0.0):
    """With a treatment that has a path to the target, and perhaps a condition."""
    rng = np.random.default_rng(seed)
    while True:
        graph = random_admg(rng, int(rng.integers(4, 7)), 0.5, 0.18, most_arcs=4)
        y = graph.nodes[-1]
        causes = sorted(graph.ancestors({y}) - {y})
        if len(causes) > 1:
            x = str(rng.choice(causes))
            world = Population(graph, rng, {v: int(rng.choice([2, 2, 3])) for v in graph.nodes}, zeros)
            return world, x, y, rng


def conditions(world, treatments, rng):
    return [v for v in world.graph.nodes[:-1] if v not in below(world.graph, treatments) and rng.random() < 0.25]


def stratum(world, states):
    seen = world.run()
    return np.all([seen[v] == int(state) for v, state in states.items()], axis=0)


def ask(function, world, source, **query):
    """The sources are a model's numbers, or the whole population as data."""
    if source in ("q", "cpt"):
        return function(causalq.Model(**getattr(world, f"{source}_sections")()), **query)
    data = world.counts(1, np.random.default_rng(0)) | {"count": 1e9 * world.effect(world.graph.nodes).ravel()}
    return function(causalq.Model(**world.graph_sections()), data=data, count="count", method=source, **query)


SOURCES = ["q", "cpt", "likelihood", "frequencies"]
# Data leave some rows open where a world has zeros, so only a model's own numbers are tried with them.
SCENARIOS = [
    {"source": source, "zeros": zeros if source in ("q", "cpt") else 0} for zeros in (0.2, 0) for source in SOURCES
]


def cells(effect):
    columns = {**effect.axes}
    return [
        (dict(zip(columns, cell, strict=True)), p)
        for cell, p in zip(product(*columns.values()), effect.p.ravel().tolist(), strict=True)
    ]


def assert_right(found, truth):
    assert found is None if np.isnan(truth) else found == pytest.approx(truth, abs=1e-6)


@seeded(range(160), SCENARIOS, quick=4)
def test_among(seed, source, zeros):
    world, x, y, rng = random_population(seed, zeros)
    graph = world.graph
    do = [x] + [v for v in graph.nodes[:-1] if v != x and rng.random() < 0.1]
    given = conditions(world, do, rng)
    keep = graph.ancestors({y, *given, x})
    splits = graph.identifiable([y, *given], do) and not joined_within(graph, x, keep) & children(graph, x)
    must_answer = splits or (world.sizes[x] == 2 and graph.identifiable([y, *given], do))
    try:
        effect = ask(causalq.eid, world, source, target=y, do=do, given=given, among={x: 1}, mean=True)
    except causalq.NotIdentifiableError:
        assert len(do) > 1 or not must_answer
        assert not causalq.check(causalq.Model(**world.graph_sections()), y, do=do, given=given, among={x: 1})
        return
    assert len(do) > 1 or must_answer
    for at, p in cells(effect):
        outcome = world.run({v: int(at[v]) for v in do})[y]
        assert_right(p, world.mean(outcome == int(at[y]), stratum(world, {x: 1} | {v: at[v] for v in given})))
    for row in effect.mean_differences:
        treated, untreated = (
            world.run({v: int(s) for v, s in states.items()})[y] for states in (row.do, row.reference)
        )
        assert_right(row.value, world.mean(treated - untreated, stratum(world, {x: 1, **row.given})))


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("state", [0, 1])
def test_among_by_subtraction_in_the_napkin(source, state):
    world = Population(Admg.parse("c w z x y", "c>x c>y w>z z>x x>y w~x w~y"), np.random.default_rng(1))
    for at, p in cells(ask(causalq.eid, world, source, target={"y": 1}, do="x", given="c", among={"x": state})):
        assert_right(p, world.mean(world.run({"x": int(at["x"])})["y"], stratum(world, {"x": state, "c": at["c"]})))


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("nodes", "edges", "do", "among"),
    [
        ("a l b y", "a>l l>b b>y a>b a>y l>y", {"a": 1, "b": 0}, {"a": 1, "b": 1}),
        ("a l b y", "a>l l>b b>y a>y a~y b~y", {"a": 1, "b": 1}, {"a": 1, "b": 1}),
        ("c a b y", "c>a c>b c>y a>y b>y", {"a": 0, "b": 0}, {"a": 1, "b": 1}),
        ("w z x y", "w>z z>x x>y w~x w~y", {"x": 0, "z": 0}, {"x": 1}),
        ("a w z x y", "a>y a>x w>z z>x x>y w~x w~y", {"x": 0, "a": 1}, {"x": 1, "a": 1}),
    ],
)
def test_among_with_several_treatments(nodes, edges, do, among, source):
    world = Population(Admg.parse(nodes, edges), np.random.default_rng(2))
    truth = world.mean(world.run(do)["y"], stratum(world, among))
    assert_right(ask(causalq.eid, world, source, target={"y": 1}, do=do, among=among).p, truth)
    verdict = causalq.check(causalq.Model(**world.graph_sections()), "y", do=do, among=among)
    at = {"y": 1, **do, **{f"{name}*": state for name, state in among.items()}}
    assert verdict.rests_on or value_of(verdict.expression, at, world) == pytest.approx(truth)


def test_a_rare_condition_survives_a_subtraction():
    world = Population(Admg.parse("c w z x y", "c>x c>y w>z z>x x>y w~x w~y"), np.random.default_rng(1))
    sections = world.cpt_sections()
    sections["cpt"]["c | "] = [1 - 1e-11, 1e-11]
    effect = causalq.eid(causalq.Model(**sections), {"y": 1}, do={"x": 0}, given={"c": 1}, among={"x": 1})
    assert_right(effect.p, world.mean(world.run({"x": 0})["y"], stratum(world, {"x": 1, "c": 1})))


def test_what_the_treated_did_show_needs_no_identification():
    world = Population(Admg.parse("x y", "x>y x~y"), np.random.default_rng(1), {"x": 3})
    effect = ask(causalq.eid, world, "q", target={"y": 1}, do={"x": 2}, among={"x": 2})
    assert effect.p == pytest.approx(world.conditional(["y"], given=["x"])[2, 1])
    with pytest.raises(causalq.NotIdentifiableError):
        ask(causalq.eid, world, "q", target="y", do={"x": 2}, among={"x": 2}, reference=0)


def is_torn(graph, x, mediators, outcomes):
    """Is there a recanting district (Shpitser 2013)? One path from x by it avoids the mediators, and one meets them."""
    star = graph.star(outcomes, [x])
    avoids = {c for c in children(graph, x) if c in graph.star(outcomes, [x, *mediators])}
    meets = {c for c in children(graph, x) & star if below(graph, [c]) & set(mediators) & star}
    return any(joined_within(graph, c, star) & meets for c in avoids)


@seeded(range(200, 360), SCENARIOS, quick=4)
def test_mediation(seed, source, zeros):
    world, x, y, rng = random_population(seed, zeros)
    graph, given = world.graph, conditions(world, [x], rng)
    others = [v for v in graph.nodes[:-1] if v != x and v not in given]
    mediators = [v for v in others if v in below(graph, [x]) and rng.random() < 0.6] or others[:1]
    if not mediators:
        mediators, given = given, []
    query = {"target": y, "do": x, "given": given, "through": mediators}
    verdict = causalq.check(causalq.Model(**world.graph_sections()), **query)
    assert bool(verdict) == (graph.identifiable([y, *given], [x]) and not is_torn(graph, x, mediators, [y, *given]))
    if not verdict:
        with pytest.raises(causalq.NotIdentifiableError):
            ask(causalq.mediate, world, source, **query)
        return

    def nested(do, through):
        other = world.run({x: int(through[x])})
        return world.run({x: int(do[x]), **{m: other[m] for m in mediators}})[y]

    found = ask(causalq.mediate, world, source, **query, mean=True)
    assert len(found.table) == np.prod([world.sizes[v] for v in (x, x, y, *given)])
    for row in found.table:
        assert_right(
            row.value, world.mean(nested(row.do, row.through) == int(row.target[y]), stratum(world, row.given))
        )
    for effect in found.mean_effects:
        do, base, units = effect.do, effect.reference, stratum(world, effect.given)
        assert_right(effect.total.value, world.mean(nested(do, do) - nested(base, base), units))
        assert_right(effect.direct.value, world.mean(nested(do, base) - nested(base, base), units))
        assert_right(effect.indirect.value, world.mean(nested(do, do) - nested(do, base), units))


def random_policy(world, treatments, rng, natural=False):
    """As a file has it; and for each treatment its inputs, and its state at those and at each side of a coin."""
    written, rules = {}, {}
    for a in treatments:
        inputs = [v for v in world.graph.nodes[: world.graph.nodes.index(a)] if rng.random() < 0.4]
        kind = rng.choice(["fixed", "dynamic", "random"])
        inputs = [] if kind == "fixed" else inputs + [a] * natural
        table = rng.integers(world.sizes[a], size=[*(world.sizes[v] for v in inputs), COIN if kind == "random" else 1])
        rules[a] = inputs, table
        key = f"{a} | {', '.join(inputs)}"
        if kind == "random":
            written[key] = np.eye(world.sizes[a])[table].mean(-2).tolist()
        elif inputs:
            labels = (", ".join(map("{}={}".format, inputs, row, strict=True)) for row in np.ndindex(*table.shape[:-1]))
            written[key] = dict(zip(labels, table.ravel().tolist(), strict=True))
        else:
            written[a] = int(table[0])
    return written, rules


def under(world, rules):
    """Every unit's states, for each throw of the coins."""
    for sides in product(*(range(table.shape[-1]) for _, table in rules.values())):
        yield world.run(
            {
                a: lambda states, inputs=inputs, table=table, side=side: table[(*(states[v] for v in inputs), side)]
                for (a, (inputs, table)), side in zip(rules.items(), sides, strict=True)
            }
        )


def policy_is_identifiable(graph, rules, outcomes):
    needed = set(outcomes)
    for _ in graph.nodes:
        needed |= {v for a in needed for v in (rules[a][0] if a in rules else graph.parents({a}))}
    return graph.identifiable(needed - set(rules), rules)


@seeded(range(400, 560), SCENARIOS, quick=4)
def test_policies(seed, source, zeros):
    world, x, y, rng = random_population(seed, zeros)
    treatments = [v for v in world.graph.nodes[:-1] if v == x or rng.random() < 0.25]
    given = conditions(world, treatments, rng)
    policies = {"all": random_policy(world, treatments, rng), "one": random_policy(world, [x], rng), "none": ({}, {})}
    query = {"target": y, "given": given, "policies": {name: written for name, (written, _) in policies.items()}}
    verdict = causalq.check(causalq.Model(**world.graph_sections()), **query)
    assert bool(verdict) == all(
        policy_is_identifiable(world.graph, rules, [y, *given]) for _, rules in policies.values()
    )
    if not verdict:
        with pytest.raises(causalq.NotIdentifiableError):
            ask(causalq.eid, world, source, **query)
        return

    def mean(name, score, states):
        return np.mean([world.mean(score(run[y]), stratum(world, states)) for run in under(world, policies[name][1])])

    effect = ask(causalq.eid, world, source, **query, mean=True, reference="none")
    for at, p in cells(effect):
        assert_right(p, mean(at["policy"], lambda ys, at=at: ys == int(at[y]), {v: at[v] for v in given}))
    assert {row.policy for row in effect.mean_differences} == {"all", "one"}
    for row in effect.mean_differences:
        assert_right(row.value, mean(row.policy, abs, row.given) - mean(row.reference_policy, abs, row.given))


@seeded(range(0, 80, 4), quick=2, zeros=[0.2, 0])
@pytest.mark.parametrize(("test", "start"), [(test_among, 0), (test_mediation, 200), (test_policies, 400)])
def test_the_same_by_head(test, start, seed, zeros, monkeypatch):
    """Districts too large to tabulate are summed head by head."""
    from causalq.pipeline import from_model

    monkeypatch.setattr(from_model, "sliced_plan", lambda *_: None)
    plan_for = Mock(wraps=from_model.plan_for)
    monkeypatch.setattr(from_model, "plan_for", lambda *arguments: plan_for(*arguments, "head"))
    for draw in redraws(start + seed):
        test(draw, "q", zeros)
        if plan_for.called:  # a question that is refused gets no plan
            break


def value_of(node, at, world):
    """An expression of `check`, worked out from the observed distribution."""
    if "p" in node:
        names = [name.rstrip("*") for name in node["given"] + node["p"]]
        table = world.conditional(names[len(node["given"]) :], given=names[: len(node["given"])])
        return table[tuple(at.get(name, 0) for name in node["given"] + node["p"])]
    if "sum" in node:
        states = product(*(range(world.sizes[name]) for name in node["sum"]))
        return sum(value_of(node["of"], at | dict(zip(node["sum"], cell, strict=True)), world) for cell in states)
    parts = [value_of(part, at, world) for part in node.get("product", node.get("ratio"))]
    return np.prod(parts) if "product" in node else parts[0] / parts[1]


@pytest.mark.parametrize("edges", ["c>x c>y x>m m>y x>y", "x>m m>y x~y c>m"])
def test_the_formulas(edges):
    world = Population(Admg.parse("c x m y", edges), np.random.default_rng(0))
    model, at = causalq.Model(**world.graph_sections()), {"x": 0, "x*": 1, "y": 1, "c": 1}
    for given in ([], ["c"]):
        units = stratum(world, dict.fromkeys(given, 1))
        among = causalq.check(model, "y", do="x", given=given, among={"x": 1}).expression
        assert value_of(among, at, world) == pytest.approx(
            world.mean(world.run({"x": 0})["y"], units & stratum(world, {"x": 1}))
        )
        natural = causalq.check(model, "y", do="x", given=given, through="m").expression
        assert value_of(natural, at, world) == pytest.approx(
            world.mean(world.run({"x": 0, "m": world.run({"x": 1})["m"]})["y"], units)
        )


@pytest.mark.parametrize("source", [*SOURCES, "regression"])
@pytest.mark.parametrize("edges", ["s>x x>y s>y", "s>x x>m m>y x~y", "s>c c>x c>y x>y", "s>x s>m x>m m>y x~y"])
@pytest.mark.parametrize("seed", range(2))
def test_among_with_a_fixed_parent_of_the_treatment(source, edges, seed):
    nodes = [name for name in "scxmy" if name in edges]
    world = Population(Admg.parse(" ".join(nodes), edges), np.random.default_rng(seed))
    sections = getattr(world, f"{source}_sections", world.graph_sections)()
    for section in {"q", "cpt"} & sections.keys():
        del sections[section]["s | "]
    options = {}
    if source not in ("q", "cpt"):
        data = world.counts(1, np.random.default_rng(0)) | {"count": 1e9 * world.effect(world.graph.nodes).ravel()}
        options = {"data": data, "count": "count", "method": source}
    if source == "regression":
        joined = {v: world.graph.parents({v}) | ({"s", "x"} if v == "y" and "~" in edges else set()) for v in nodes[1:]}
        sections["regressions"] = [f"{v} ~ {'*'.join(sorted(parents))}" for v, parents in joined.items()]
    effect = causalq.eid(causalq.Model(**sections, fixed="s"), {"y": 1}, do="x", among={"x": 1}, **options)
    for at, p in cells(effect):
        s, x = int(at["s"]), int(at["x"])
        assert_right(p, world.mean(world.run({"s": s, "x": x})["y"], world.run({"s": s})["x"] == 1))


@seeded(range(600, 760), SCENARIOS, quick=3)
def test_rules_that_read_the_natural_state(seed, source, zeros):
    for draw in redraws(seed):
        world, x, y, rng = random_population(draw, zeros)
        graph, treatments = world.graph, [v for v in world.graph.nodes[:-1] if v == x or rng.random() < 0.3]
        written, rules = random_policy(world, treatments, rng, natural=True)
        query = {"target": {y: 1}, "policies": {"rules": written}}
        if causalq.check(causalq.Model(**world.graph_sections()), **query):
            break
        assert any(graph.arcs & {frozenset((a, v)) for v in graph.nodes} for a in treatments), "nothing hides a cause"
    truth = np.mean([world.mean(run[y] == 1) for run in under(world, rules)])
    assert_right(ask(causalq.eid, world, source, **query).p.tolist()[0], truth)


@pytest.mark.parametrize("source", [*SOURCES, "doubly-robust"])
def test_one_step_down_through_a_front_door(source):
    world = Population(Admg.parse("c x m y", "c>x c>y x>m m>y x~y"), np.random.default_rng(0), {"x": 3})
    effect = ask(
        causalq.eid, world, source, target={"y": 1}, policies={"down": {"x | x": {"x=0": 0, "x=1": 0, "x=2": 1}}}
    )
    assert_right(effect.p[0], world.mean(world.run({"x": lambda states: np.maximum(states["x"] - 1, 0)})["y"]))


def test_a_natural_state_needs_more_than_the_plain_effect(cli, write):
    """In the napkin, hidden causes join x to its child, so its two states at once have no kernel."""
    write("g.yaml", "{variables: {x: [0, 1, 2]}, edges: [w -> z -> x -> y, w <-> x, w <-> y]}")
    write("p.yaml", "down: {x | x: {x=0: 0, x=1: 0, x=2: 1}}")
    cli("check", "g.yaml", "--do", "x", "--target", "y")
    assert "natural value" in cli("check", "g.yaml", "--policies", "p.yaml", "--target", "y", status=3).out
