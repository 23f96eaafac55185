"""Formulas are evaluated on the oracle's observed distribution; adjustment sets are found by trying every set."""

import math
import shutil
import subprocess

import families
import numpy as np
import pytest
from oracle import Admg, World, random_admg, random_question, random_world, subsets
from seeds import redraws, seeded

import causalq
from causalq.identify.algorithm import formula
from causalq.identify.expression import Algebra
from causalq.identify.formula_text import tree
from causalq.identify.hedge import NodeQuery
from causalq.identify.simplify import Simplifier
from causalq.limits import Effort
from causalq.results.model import core_of


def value(expression, joint, names):
    """With an axis for every name."""
    if "p" in expression:
        both, given = (
            joint.sum(tuple(i for i, v in enumerate(names) if v not in kept), keepdims=True)
            for kept in (expression["p"] + expression["given"], expression["given"])
        )
        return np.broadcast_to(both / given, joint.shape)
    if "sum" in expression:
        total = value(expression["of"], joint, names).sum(tuple(map(names.index, expression["sum"])), keepdims=True)
        return np.broadcast_to(total, joint.shape)
    if "ratio" in expression:
        return np.divide(*(value(side, joint, names) for side in expression["ratio"]))
    return math.prod((value(factor, joint, names) for factor in expression["product"]), start=np.ones(joint.shape))


def assert_true(expression, world, target, do, given):
    names, asked = world.graph.nodes, do + given + target
    found = np.moveaxis(
        value(expression, world.effect(names), names), [names.index(v) for v in asked], range(-len(asked), 0)
    )
    np.testing.assert_allclose(found, np.broadcast_to(world.conditional(target, do, given), found.shape), atol=1e-9)


@seeded(range(250), quick=60)
def test_every_formula_before_and_after_simplifying(seed):
    world, rng = random_world(seed, states=(2, 2, 2, 3), nodes=(4, 8))
    model = causalq.Model(**world.graph_sections())
    graph = core_of(model).graph
    for _ in range(3):
        target, do, given = random_question(world.graph, rng, conditions=int(rng.choice([0, 0, 1])))
        verdict = causalq.check(model, target, do=do, given=given)
        assert verdict or not world.graph.identifiable(*world.graph.unconditional(target, do, given))
        if verdict:
            question, simplifier = NodeQuery(*map(frozenset, (target, do, given))), Simplifier(graph, Effort(10**6))
            plain, short = formula(graph, question, Algebra()), simplifier.compact(formula(graph, question, simplifier))
            assert short.terms <= plain.terms
            for expression in (tree(graph, plain), tree(graph, short), verdict.expression):
                assert_true(expression, world, target, do, given)


@pytest.mark.parametrize("seed", range(30))
def test_formulas_of_a_conditional_model(seed):
    for draw in redraws(seed):
        world, rng = random_world(draw, nodes=(4, 7))
        graph = world.graph
        fixed = [v for v in graph.nodes[:-1] if not graph.parents({v}) and not any(v in arc for arc in graph.arcs)]
        if fixed:
            break
    do = [v for v in graph.nodes[:-1] if v not in fixed and rng.random() < 0.4]
    if verdict := causalq.check(causalq.Model(**world.graph_sections(), fixed=fixed), graph.nodes[-1], do=do):
        assert_true(verdict.expression, world, [graph.nodes[-1]], do + fixed, [])
    else:
        assert not graph.identifiable(graph.nodes[-1:], do + fixed)


@pytest.mark.parametrize(
    ("nodes", "edges", "given", "textbook"),
    [
        ("x m y", "x>m m>y x~y", [], "Σ_{m} P(m | x) Σ_{x'} P(x') P(y | x', m)"),
        ("w z x y", "w>z z>x x>y w~x w~y", [], "[Σ_{w} P(w) P(x, y | w, z)] / [Σ_{w} P(w) P(x | w, z)]"),
        ("a b x y", "a>x b>x a>y b>y x>y", [], "Σ_{a, b} P(a, b) P(y | a, b, x)"),
        ("x a b y", "x>a a>b b>y", [], "P(y | x)"),
        ("y x", "y>x", [], "P(y)"),
        ("x z y", "x>z z>y x~z", ["z"], "P(y | z)"),
    ],
)
def test_as_short_as_the_textbook(nodes, edges, given, textbook):
    world = World(Admg.parse(nodes, edges), np.random.default_rng(0))
    verdict = causalq.check(causalq.Model(world.graph.edges(), variables=world.graph.nodes), "y", do="x", given=given)
    assert verdict.formula == textbook
    assert_true(verdict.expression, world, ["y"], ["x"], given)


def is_front_door(graph, nodes, x, y):
    intercepts = x not in graph.ancestors({y}, set(graph.nodes) - nodes)
    return (
        intercepts and graph.separated({x}, nodes, set(), out_of={x}) and graph.separated(nodes, {y}, {x}, out_of=nodes)
    )


@seeded(range(200), quick=15, treatment=[0, 1, 2], confounded=[False, True])
def test_a_minimal_set_is_named_exactly_when_there_is_one(seed, treatment, confounded):
    rng = np.random.default_rng(seed)
    graph = random_admg(rng, 6, rng.uniform(0.3, 0.6), rng.uniform(0, 0.15))
    x, y = graph.nodes[treatment], graph.nodes[-1]
    graph = Admg(graph.nodes, graph.arrows - {(x, y)}, graph.arcs | ({frozenset((x, y))} if confounded else set()))
    verdict = causalq.check(causalq.Model(graph.edges(), variables=graph.nodes), y, do=x)
    others = list(subsets(set(graph.nodes) - {x, y}))
    back = [s for s in others if x not in graph.ancestors(s) and graph.separated({x}, {y}, s, out_of={x})]
    front = [s for s in others if x in graph.ancestors({y}) and is_front_door(graph, s, x, y)]
    for found, valid in ((verdict.back_door, back), (verdict.front_door, front)):
        minimal = [s for s in valid if not any(t < s for t in valid)]
        assert frozenset(found) in minimal if valid else found is None


def test_the_verdict_does_not_wait_for_a_long_formula(cli, write):
    family = families.ladder(2000, np.random.default_rng(0))
    query = ("check", write("g.yaml", f"edges: {family.edges}"), "--do", family.do, "--target", family.target)
    assert "too long to print" in cli(*query).out
    found = cli(*query, "--format", "json").json
    assert (found["identifiable"], found["formula"]) == (True, None)


def test_a_name_with_a_prime_is_not_taken_for_a_bound_one():
    formula = causalq.check(causalq.Model(["x -> x' -> y", "x <-> y"]), "y", do="x").formula
    assert formula == """Σ_{"x'"} P("x'" | x) Σ_{x'} P(x') P(y | x', "x'")"""


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_whatever_the_names(tmp_path):
    names = [
        "a_b^c",
        "100%",
        "$x$",
        "\\end{document}",
        "{",
        "#&~",
        "x'",
        'é"ß',
        "αΩλ",
        "漢😀",
        "a\n\nb",
        "x12",
        "<->",
        "čç  `",
    ]
    formulas = []
    for x, m in zip(names, names[1:] + names[:1], strict=True):
        one, other = ('"' + name.replace('"', '""') + '"' for name in (x, m))
        formulas.append(causalq.check(causalq.Model([f"{one} -> {other} -> y", f"{one} <-> y"]), "y", do=x).latex)
    formulas.append(causalq.check(causalq.Model(["w -> z -> x -> y", "x <-> w <-> y"]), "y", do="x").latex)
    body = "".join(f"\\[ {formula} \\]\n" for formula in formulas)
    (tmp_path / "f.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\\typeout{{ALL DONE}}\\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "f.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0 and b"ALL DONE" in done.stdout, done.stdout[-600:]
