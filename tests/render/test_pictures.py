import os
import random
import struct
import subprocess
import sys
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import pytest
from conftest import ROOT
from seeds import slow

import causalq
from causalq.files import graphviz
from causalq.render.pictures.picture import Marks, picture
from causalq.results.model import core_of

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
    assert {"treatment", "outcome", "hedge, inner set", "P(y | do(x)) is not identifiable"} <= set(nodes)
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


def centre(node):
    ellipse = node.find(f"{SVG}ellipse")
    return complex(float(ellipse.get("cx")), float(ellipse.get("cy")))


def test_a_selected_node_has_its_own_look_and_a_key_without_a_caption():
    model = core_of(causalq.Model(["x -> s <- y"]))
    root = ElementTree.fromstring(picture(model, Marks({"selected": frozenset("s")}), "svg"))
    assert {text.text for text in root.iter(f"{SVG}text")} == {"x", "y", "s", "selected"}
    assert len(list(root.iter(f"{SVG}ellipse"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("arrow", ["->", slow("<->")])
def test_a_graph_too_tangled_for_dot_is_drawn_whole(tmp_path, arrow):
    nodes, edges = drawn(causalq.Model([f"v{a} {arrow} v{b}" for a, b in combinations(range(40), 2)]), tmp_path)
    assert len(nodes) == 40 and len(edges) == 40 * 39 / 2
    assert all(bool(edge.get("stroke-dasharray")) == (arrow == "<->") for edge in edges)


def test_the_cheap_layout_points_right_keeps_nodes_apart_and_repeats(tmp_path, monkeypatch):
    monkeypatch.setattr("causalq.render.pictures.geometry._MOST_FOR_DOT", 0)
    arrows = random.Random(0).sample(list(combinations(range(30), 2)), 60)
    model = causalq.Model([f"v{a} -> v{b}" for a, b in arrows])
    nodes, _ = drawn(model, tmp_path)
    first = (tmp_path / "g.svg").read_bytes()
    assert all(centre(nodes[f"v{a}"]).real < centre(nodes[f"v{b}"]).real for a, b in arrows)
    widest = max(2 * float(node.find(f"{SVG}ellipse").get("rx")) for node in nodes.values())
    assert min(abs(centre(a) - centre(b)) for a, b in combinations(nodes.values(), 2)) > widest
    drawn(model, tmp_path)
    assert (tmp_path / "g.svg").read_bytes() == first


@pytest.mark.slow
def test_a_vast_picture_is_shrunk_and_its_dashes_give_way_to_colour(tmp_path, monkeypatch):
    names = [f"{'W' * 190}{number}" for number in range(300)]
    far_apart = [f"{a} <-> {b}" for a, b in zip(names[:100], names[200:], strict=True)]
    model, painted, run = causalq.Model([" -> ".join(names), *far_apart]), {}, graphviz.run

    def recorded(layout, text, kind):
        painted[kind] = text
        return run(layout, text, kind)

    monkeypatch.setattr(graphviz, "run", recorded)
    for kind in ("png", "pdf", "svg"):
        causalq.draw(model, tmp_path / f"g.{kind}")
    width, _ = struct.unpack(">II", (tmp_path / "g.png").read_bytes()[16:24])
    assert 7_000 < width <= 8_000
    assert [kind for kind, text in painted.items() if "dashed" in text] == ["svg"]


def test_a_failure_of_graphviz_is_reported():
    with pytest.raises(causalq.CausalqError, match="Graphviz could not draw"):
        graphviz.run("no such layout", "digraph { a }", "svg")


def test_ctrl_c_ends_graphviz_and_leaves_nothing(tmp_path):
    """The stand-in for Graphviz says who it is, sends Ctrl-C to causalq alone, and never ends by itself."""
    stuck = """
import os, pathlib, signal, sys
sys.stdin.read()
pathlib.Path("pid").write_text(str(os.getpid()))
os.kill(os.getppid(), signal.SIGINT)
signal.pause()
"""
    script = f"""
import signal, causalq.cli.main, causalq.files.graphviz
signal.signal(signal.SIGINT, signal.default_int_handler)
causalq.files.graphviz._PROGRAM = {stuck!r}
causalq.cli.main.main()
"""
    command = [sys.executable, "-c", script, "draw", ROOT / "models/bow.yaml", "-o", "g.png"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True)
    assert (done.returncode, done.stderr.strip()) == (130, b"interrupted")
    assert os.listdir(tmp_path) == ["pid"]
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


@pytest.mark.slow
def test_a_png_has_at_most_twenty_million_pixels(tmp_path):
    positions = {f"v{x}_{y}": [x, y] for x in range(30) for y in range(30)}
    causalq.draw(causalq.Model(variables=list(positions), positions=positions), tmp_path / "g.png")
    width, height = struct.unpack(">II", (tmp_path / "g.png").read_bytes()[16:24])
    assert 10e6 < width * height <= 20e6
