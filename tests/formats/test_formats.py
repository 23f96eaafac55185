"""dagitty, DOT and BIF: read rightly, or refused with a reason."""

import gzip

import numpy as np
import pytest

import causalq

FRONT_DOOR = {"x -> m", "m -> y", "x <-> y"}
RAIN = """\
network "A garden" { property author "some; one {"; }
// a comment
variable wet { type discrete[3] {<5, 12+, Asy/Patch}; property position = (1, 2) ; property see http://a/b ; }
variable sky { type discrete [ 2 ] { very dark, (0_5] }; }
variable hose { /* another
  comment */ type discrete [ 2 ] { "on" "off" }; }
probability ( sky ) { table 0.25 0.75; }
probability ( "hose" ) { default 0.5, 0.5; }
probability ( wet | sky, hose ) {
  ((0_5], off) 0.7, 0.2, 0.1;
  (very dark, off) 0.333, 0.333, 0.333;
  (very dark, on) 0.0, 0.1, 9e-1;
  ((0_5], on) 0.2, 0.2, 0.6;
}
"""
WET = np.array([[[0, 0.1, 0.9], [1 / 3] * 3], [[0.2, 0.2, 0.6], [0.7, 0.2, 0.1]]])


@pytest.mark.parametrize(
    ("name", "text", "edges"),
    [
        ("g.dagitty", 'dag {\nbb="0,0,1,1"\nx -> m -> y [pos="1,2"]\nx <-> y\n}', FRONT_DOOR),
        ("g.txt", "dag{y<-m<-x<->y}", FRONT_DOOR),
        ("g.txt", "library(dagitty)\ng <- dagitty('dag { x -> m ; m -> y; x <-> y }')\nplot(g)", FRONT_DOOR),
        ("g.txt", 'dagitty("dag G {\\"x\\" -> m -> y x <-> y}")', FRONT_DOOR),
        ("g.txt", '# old <- dagitty("dag { x }")\ng <- dagitty("dag { y <- m <- x <-> y }")', FRONT_DOOR),
        ("g.dagitty", "“x” → m –> y  x ↔ y", FRONT_DOOR),
        ("g.dot", "dag { y <- {x -> m} }", {"x -> m", "x -> y", "m -> y"}),
        ("g.dag", "dag { {a b} -> {c, d} }", {"a -> c", "a -> d", "b -> c", "b -> d"}),
        ("g.dagitty", 'dag { BMI-2 -> x-ray->"a \\"b\\"" [beta=-0.3] }', {"BMI-2 -> x-ray", 'x-ray -> a "b"'}),
        ("g.DOT", "digraph { x -> m; y -> m [dir=back]; x -> y [dir=both] }", FRONT_DOOR),
        ("g.txt", '/* c */ digraph "G" {\n# c\nx:e -> m -> y subgraph s { edge [dir=both]; x -> y } }', FRONT_DOOR),
        (
            "g.gv",
            "digraph { a -> { b c }; edge [dir=back]; d -> a; b -> c [style=invis] }",
            {"a -> b", "a -> c", "a -> d"},
        ),
        ("g.dot", "digraph { a -> b [dir=both, arrowhead=none] }", {"b -> a"}),
        ("g.dot", 'digraph { charset=latin1; é -> "2" [label=<<b>}</b>>] }', {"é -> 2"}),
        ("g.yaml", "edges: [x → m –> y, “x” ↔ y]", FRONT_DOOR),
        ("g.txt", "```yaml\nedges: [x -> é, e\u0301 -> y]\n```\n", {"x -> é", "é -> y"}),
        ("g.txt", '{"edges": ["x -> m -> y", "x <-> y"]}', FRONT_DOOR),
        ("g.txt", "# dag { a }\nedges: [x -> m -> y, x <-> y]", FRONT_DOOR),
    ],
)
def test_the_graph_that_is_read(write, name, text, edges):
    assert set(causalq.load(write(name, text)).edges) == edges


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.txt", "pag { a @-> b }", "1: this is a pag"),
        ("g.dagitty", "\nmag { a -> b }", "2: this is a mag"),
        ("g.dagitty", "dag {\na -- b }", "2: .*undirected"),
        ("g.txt", 'g <- dagitty("dag { u -> x }")\nlatents(g) <- "u"', "2: this R code"),
        ("g.txt", 'g <- dagitty("dag { u -> x }")\nh <- dagitty("dag { x }")', "2: this R code"),
        ("g.dagitty", "digraph { x -> y [dir=both] }", "1: 'dir' is DOT"),
        ("g.dot", "strict digraph { x -> {y}; x:e -> y [dir=both] }", "1: 'strict' merges"),
        ("g.dagitty", "dag { a - b }", "1: '-' cannot stand"),
        ("g.dagitty", "dag { a [latnet] }", "1: .*did you mean 'latent'"),
        ("g.dagitty", "dag { a [latent=false] b }", "1: dagitty takes latent=false"),
        ("g.dagitty", "dag { a -> b [outcome] }", "1: 'outcome' marks a node"),
        ("g.dagitty", "dag { a -> b\nb -> a }", "2: .*cycle, a -> b -> a"),
        ("g.dagitty", "dag { a -> b", "1: .*not the end of the file"),
        ("g.dagitty", "dag { a } dag { b }", "1: the end of the file is due"),
        ("g.dagitty", 'dag { a [pos="1"] }', "1: the position of a"),
        ("g.dot", "graph { a -- b }", "1: this is an undirected graph"),
        ("g.dot", "digraph {\na -> b [dir=none] }", "2: .*undirected"),
        ("g.dot", "digraph { a -> b [dir=both, arrowtail=odot] }", "1: .*PAG"),
        ("g.dot", "digraph {\n\na -> -> b }", "3: this is not valid DOT"),
        ("g.dot", "digraph {\n1a -> b }", "2: .*starts with a digit"),
        ("g.dot", "digraph { x-1 -> b }", "1: .*hyphen"),
        ("g.dot", 'digraph { "" -> b }', "1: a name is empty"),
        ("g.dot", "digraph { a <-> b }", "1: .*dir=both"),
        ("g.dot", "digraph { a → b }", "1: the typographic character '→'"),
        ("g.dot", 'digraph { "%a" -> b }', "1: .*starts with %"),
        ("g.dot", "digraph { a -> b }\ndigraph { c }", "2: .*one graph"),
        ("g.dot", "strict digraph { a -> b; a -> b [dir=both] }", "1: 'strict' merges"),
        ("g.dot", "digraph {\na -> b\nb -> a }", "3: .*cycle"),
        ("n.bif", RAIN.replace("[3]", "[4]"), "3: wet is said to have 4 states"),
        ("n.bif", RAIN.replace("((0_5], on) 0.2, 0.2, 0.6;", ""), r"9: the row \(\(0_5\], on\) of wet is missing"),
        ("n.bif", RAIN.replace("(0_5], on", "(0_5], off"), "13: .*repeated"),
        ("n.bif", RAIN.replace("dark, on", "dark, onn"), "12: .*did you mean 'on'"),
        ("n.bif", RAIN.replace("0.7, 0.2", "0.6, 0.2"), "10: .*adds up to 0.9"),
        ("n.bif", RAIN.replace("0.7, 0.2", "0.9"), "10: this has 2 numbers"),
        ("n.bif", RAIN.replace("0.2, 0.1;", "0.2, 0.1"), "10: "),
        ("n.bif", RAIN.replace("| sky", "| skye"), "9: 'skye' is not a variable"),
        ("n.bif", RAIN.replace("probability ( sky ) { table 0.25 0.75; }", ""), "4: sky has no probability block"),
        ("n.bif", RAIN[:-3], "13: each statement must end"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_refused(write, name, text, message):
    with pytest.raises(causalq.InputError, match=f"^{name}:{message}"):
        causalq.load(write(name, text))


def test_dagitty_marks_give_the_default_query(cli, write):
    write("g.txt", "dag { u [u] x [e] y [o] z [adjusted] u -> {x y} z -> x -> y }")
    ran = cli("check", "g.txt", "--format", "json", status=3)
    assert ran.json["hedge"]["outer"] == ["x", "y"] and "marks z as adjusted, which is not used" in ran.err
    assert cli("check", "g.txt", "--target", "y", "--format", "json").json["query"] == "P(y)"
    assert cli("check", "g.txt", "--do", "z", "--format", "json").json["query"] == "P(y | do(z))"


def test_bif_rows_go_by_their_labels(write):
    model = causalq.load(write("n.bif.gz", gzip.compress(RAIN.encode())))
    assert model.variables == {"sky": ("very dark", "(0_5]"), "hose": ("on", "off"), "wet": ("<5", "12+", "Asy/Patch")}
    np.testing.assert_allclose(causalq.eid(model, "wet", do=["sky", "hose"]).p, WET)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("table " + " ".join(map(str, WET.transpose(2, 0, 1).ravel())) + ";", WET),
        ("default 0.2 0.2 0.6; (very dark, on) 0 0.1 0.9;", [[WET[0, 0], WET[1, 0]], [WET[1, 0]] * 2]),
    ],
)
def test_bif_table_and_default(write, body, expected):
    text = RAIN[: RAIN.index("  ((0_5], off)")] + body + "}"
    np.testing.assert_allclose(causalq.eid(causalq.load(write("n.txt", text)), "wet", do=["sky", "hose"]).p, expected)


SAVED = {
    "m.yaml": "edges:\n  - été -> y\n",
    "m.json": '{\n"edges": ["été -> y"]\n}',
    "m.dagitty": "dag {\nété -> y\n}",
    "m.dot": 'digraph {\n"été" -> y\n}',
    "m.bif": "variable été {\ntype discrete [1] {a};\n}\nvariable y {type discrete [1] {a};}\n"
    "probability (été) {table 1;}\nprobability (y | été) {(a) 1;}",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", SAVED)
def test_every_format_as_windows_saves_it(write, name, encoding):
    content = ("\n" + SAVED[name]).replace("\n", "\r\n\r\n").encode(encoding)
    for saved_as in (name.upper(), "m.txt"):
        assert causalq.load(write(saved_as, content)).edges == ("été -> y",)


@pytest.mark.parametrize("kind", ["dag", "digraph"])
def test_an_unquoted_name_with_a_space_gets_a_note(write, kind):
    (note,) = causalq.load(write("g.txt", kind + " { Smoking status -> Lung cancer; alone }")).notes
    assert "no edge touches 'Smoking' and 'cancer';" in note
