from pathlib import Path
from xml.etree import ElementTree

import pytest

import causalq

SVG = "{http://www.w3.org/2000/svg}"


def drawn(model, tmp_path, *target, **query):
    """The SVG's nodes by their text, and its edges."""
    causalq.draw(model, tmp_path / "g.svg", *target, **query)
    groups = list(ElementTree.parse(tmp_path / "g.svg").getroot().iter(f"{SVG}g"))
    nodes = {
        g.find(f"{SVG}text").text: g for g in groups if g.get("class") == "node" and g.find(f"{SVG}text") is not None
    }
    return nodes, [g.find(f"{SVG}path") for g in groups if g.get("class") == "edge"]


def test_names_stay_text(tmp_path):
    names = ["<b>x</b>", "a &amp; b", "\\N\\l", 'say "x"', "{a|b}", "%1", "é"]
    assert set(drawn(causalq.Model(variables=names), tmp_path)[0]) == set(names)


def test_the_kinds_of_node_and_edge(tmp_path):
    nodes, edges = drawn(causalq.Model(["w -> x <- u", "x <-> y"], fixed=["w"], latent=["u"]), tmp_path)
    assert nodes["w"].find(f"{SVG}polygon") is not None and nodes["u"].find(f"{SVG}ellipse").get("fill") == "#d9d9d9"
    (dashed,) = [edge for edge in edges if edge.get("stroke-dasharray")]
    a, b, _, d = (complex(*map(float, word.split(","))) for word in dashed.get("d")[1:].replace("C", " ").split())
    assert abs(((b - a) / (d - a)).imag) > 0.05  # curved


def test_a_query_is_marked(tmp_path):
    model = causalq.Model(["z -> x -> y", "x <-> y"])
    nodes, _ = drawn(model, tmp_path, "y", do="x")
    rings = {v: [ring.get("stroke") for ring in nodes[v].iter(f"{SVG}ellipse")] for v in "zxy"}
    assert rings == {"z": ["#222222"], "x": ["#d55e00"], "y": ["#d55e00"] * 2}
    assert {"treatment", "target", "hedge, inner set", "P(y | do(x)) is not identifiable"} <= set(nodes)
    nodes, _ = drawn(model, tmp_path, "y", do="z")
    assert [v for v in "zxy" if nodes[v].find(f"{SVG}ellipse").get("stroke") == "#009e73"] == ["x", "y"]


def test_positions_are_respected(tmp_path):
    positions = {"a": [1, 1], "b": [0, 0], "c": [3, 0], "a -> b": [0, 1]}
    nodes, _ = drawn(causalq.Model(["a -> b -> c -> d"], positions=positions), tmp_path)
    a, b, c = (complex(float(e.get("cx")), float(e.get("cy"))) for e in (nodes[v].find(f"{SVG}ellipse") for v in "abc"))
    assert (a - b) / (c - b) == pytest.approx((1 + 1j) / 3, abs=1e-3)


def test_each_kind_of_file(cli):
    for name, start in (("g.PNG", b"\x89PNG"), ("g.pdf", b"%PDF")):
        cli("draw", "models/confounded.dagitty", "-o", name)
        assert Path(name).read_bytes().startswith(start)
    assert "use .svg" in cli("draw", "models/bow.yaml", "-o", "g.jpg", status=2).err
