"""A file that a release saved opens, whole, in every later one."""

import pytest
from conftest import ROOT

import causalq

RELEASED = ROOT / "tests/released"


@pytest.mark.parametrize(
    "path", sorted(p for kind in ("cpt", "q") for p in RELEASED.glob(f"v1-{kind}.*")), ids=lambda path: path.name
)
def test_format_version_1(path):
    model, kind = causalq.load(path), path.suffix
    hidden = "cpt" in path.name
    assert set(model.edges) == {'"a,b" -> y', "w -> y", *(["u -> y", "u -> z"] if hidden else ["z <-> y"])}
    assert model.latent == ("u",) * hidden
    if kind != ".bif":
        assert (model.query.do, model.query.target, model._core.positions["y",]) == (("a,b",), ("y",), (1, 2))
    if kind != ".dagitty":
        assert (model.variables["a,b"], model.fixed) == (("no", ">=7.5"), ("w",))
    if kind not in (".dagitty", ".dot"):
        effect = causalq.eid(model, {"y": 0, "z": "x"}, do={"a,b": "no", "w": 1})
        assert model.name == "Every section" and effect.p == pytest.approx(0.5 * 0.8 * 0.2 + 0.5 * 0.6 * 0.6)


def test_declared_names_that_look_like_syntax():
    model = causalq.load(RELEASED / "v1-syntax-in-names.yaml")
    graph = model._core.full_graph
    assert set(graph.directed) == {("a;b", "{x y}"), ("{x y}", "c #1"), ("dag {", "a;b"), ("d [latent]", "e;")}
    assert [set(edge) for edge in graph.bidirected] == [{"c #1", "d [latent]"}]
    assert model._core.positions == {("a;b",): (0, 1), ("a;b", "->", "{x y}"): (2, 3)}
    assert not model.notes and not model.latent
