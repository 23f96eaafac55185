"""Statements inside `edges`, and the notes on names."""

import json
import random

import pytest

import causalq

pytestmark = pytest.mark.usefixtures("flags")

FRONT_DOOR = {"x -> m", "m -> y", "x <-> y"}
FORK = {"z -> x", "z -> y"}


def edges_of(model):
    graph = model._core.full_graph
    return {f"{a} -> {b}" for a, b in graph.directed} | {" <-> ".join(sorted(edge)) for edge in graph.bidirected}


@pytest.mark.parametrize(
    ("entries", "edges"),
    [
        (["x -> m -> y; x <-> y"], FRONT_DOOR),
        (["x->m;", "m->y ;", ";x<->y;;"], FRONT_DOOR),
        (["x -> m\nm -> y\r\nx <-> y\n"], FRONT_DOOR),
        (["x ->\n m\n -> y", "x -> y [dir=both]"], FRONT_DOOR),
        (['y -> m -> x [dir="back", color=red];', "x <-> y [style=dashed]"], FRONT_DOOR),
        (["dag { x -> m m -> y x <-> y }"], FRONT_DOOR),
        (['dag {\nbb="0,0,1,1"\nx [pos="1,2"]\nx -> m -> y\n}', "digraph { x -> y [dir=both]; }"], FRONT_DOOR),
        (["x -> m # a cause; or {not}", "m -> y // why", "x /* c */ <-> y", "# nothing"], FRONT_DOOR),
        (["z -> {x y}"], FORK),
        (["z->{x,y}"], FORK),
        (["{x; y} <- z"], FORK),
        (['“z” → { "x" y };'], FORK),
        (["z -> {x -> y}"], FORK | {"x -> y"}),
        (["z -> {x y} x -> y"], FORK | {"x -> y"}),
        (["z -> {blood pressure, y}"], {"z -> blood pressure", "z -> y"}),
        (["lung cancer -> death; old age -> death"], {"lung cancer -> death", "old age -> death"}),
        (['"a;b" -> c; c -> "{d}"'], {"a;b -> c", "c -> {d}"}),
        (["x[t] -> x[t+1]; X_{t-1} -> C#"], {"x[t] -> x[t+1]", "X_{t-1} -> C#"}),
        (["CD4+ -> log(y)", "km/h -> x'"], {"CD4+ -> log(y)", "km/h -> x'"}),
    ],
)
def test_statements_in_an_entry(write, entries, edges):
    text = json.dumps({"edges": entries}, ensure_ascii=False)
    for model in (causalq.Model(entries), causalq.load(write("m.json", text)), causalq.load(write("m.yaml", text))):
        assert (edges_of(model), model.notes) == (edges, ())


def test_a_block_of_lines(write):
    assert edges_of(causalq.load(write("m.yaml", "edges: |\n  x -> m -> y\n  x <-> y\n"))) == FRONT_DOOR


def test_marks_in_an_entry():
    model = causalq.Model(["u [l]; x [exposure]; u -> {x y}", "y [outcome]", "w [observed=no]; w -> y"])
    assert (set(model.latent), model.query.do, model.query.target) == ({"u", "w"}, ("x",), ("y",))


def test_a_declared_name_is_whole_among_statements():
    model = causalq.Model(["a;b -> {x y}; {x y} -> {old age c}"], variables=["a;b", "{x y}", "old age"])
    assert edges_of(model) == {"a;b -> {x y}", "{x y} -> old age", "{x y} -> c"}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("z -> {x y", "'}'"),
        ("z -> x y}", "'}'"),
        ("x -> ; y", "a name is due"),
        ("x --> y;", "'-->' cannot stand"),
        ("x -> y, z;", "',' cannot stand"),
        ("x -> y [dir=none]", "undirected"),
        ("x <- y [dir=back]", "both give a direction"),
        ("x -> y [latent]", "marks a node"),
        ("x [exposure] -> y", "inside an edge"),
        ("x -> y [dir=both] -> z", "a name is due"),
        ("pag { x -> y }", "this is a pag"),
        ("digraph { edge [dir=both]; x -> y }", r"\.dot file"),
    ],
)
def test_an_entry_that_is_refused(entry, message):
    with pytest.raises(causalq.InputError, match=message):
        causalq.Model([entry])


def test_the_edges_of_a_model_make_the_same_model():
    rng = random.Random(0)
    pieces = [*'ab ;{}[]#\n",=|', "//", "/*", "*/", "->", "dag", "[latent]", "[dir=both]", "[e]"]
    for _ in range(1000):
        a, b, c = ("".join(rng.choices(pieces, k=rng.randint(1, 4))) for _ in range(3))
        if len({a, b, c}) == 3:
            model = causalq.Model([" -> ".join('"' + name.replace('"', '""') + '"' for name in (a, b, c))])
            assert causalq.Model(model.edges)._core.full_graph.directed == ((a, b), (b, c))


@pytest.mark.parametrize(
    ("entries", "named"),
    [
        (["x + z -> y"], "'x + z'"),
        (["x -> y [dashed]"], "'y [dashed]'"),
        (["- x -> y"], "'- x'"),
        (["(x -> y)"], "'(x' and 'y)'"),
        (["x -> y#why"], "'y#why'"),
        (["x -> m m -> y"], "'m m'"),
        (["z -> x z -> y"], "'x z'"),
        (["x -> y", "z -> x y"], "'x y'"),
        (["x o-> y"], "'x o'"),
        (["x -> y; z"], "no edge touches 'z'"),
        (["# of children -> y", "x -> y"], "as a comment"),
        (["X -> m -> y", "x <-> y"], "'X' / 'x'"),
        (["x -> y.", "z -> y"], "'y.' / 'y'"),
        (["blood_type -> y", "z -> BloodType"], "'blood_type' / 'BloodType'"),
        (["x1 -> x2 -> y", "x_1 -> y"], "'x1' / 'x_1'"),
        (["été -> y", "z -> ete"], "'été' / 'ete'"),
        *((["smoking -> y", f"z -> {typo}"], f"'smoking' / '{typo}'") for typo in ("smokng", "smoikng", "smocking")),
        (["father_income -> y", "z -> father_imcome"], "'father_imcome'"),
    ],
)
def test_a_doubtful_name_gets_a_note(entries, named):
    assert named in " ".join(causalq.Model(entries).notes)


@pytest.mark.parametrize(
    "pair",
    [
        "x1/x2",
        "a0/a1",
        "smoker/smoker2",
        "age/wage",
        "x/X2",
        "weight/height",
        "x1_2/x12",
        "employer/employee",
        "treatA/treatB",
        "male/female",
        "income_a/income_b",
        "L_MED/R_MED",
        "CD4+/CD4-",
        "x/x'",
        "mother/father",
        "x-1/x1",
        "price/prize",
        "GOAL_66/GOAL_72/GOAL66/GOAL72",
    ],
)
def test_names_that_merely_resemble_each_other_get_none(pair):
    assert not causalq.Model([f"{name} -> y" for name in pair.split("/")]).notes


def test_declared_names_get_no_note_but_a_slip_beside_one_does():
    assert not causalq.Model(["X -> y", "x -> y", "a + b -> y"], variables=["X", "x", "a + b"]).notes
    assert causalq.Model(["Smoking -> y"], variables=["smoking"]).notes


@pytest.mark.parametrize(
    "text", ["dag { X -> m; x -> y }", "digraph { X -> m; x -> y }", "X -> m\nx -> y", "dagify(m ~ X, y ~ x)"]
)
def test_near_names_in_other_formats(write, text):
    (note,) = causalq.load(write("g.txt", text)).notes
    assert note.startswith("g.txt:") and "'X' / 'x'" in note


def test_a_remark_after_a_name_gets_a_note():
    assert "'y (unmeasured)' may be a slip" in causalq.Model(["x -> m -> y", "x <-> y (unmeasured)"]).notes[0]
    assert not causalq.Model(["dose (mg) -> y"]).notes


def test_a_name_with_a_space_stays_whole_beside_one_of_its_words(write):
    model = causalq.load(write("g.txt", "smoking -> birth weight -> death\nweight -> smoking\n"))
    assert "birth weight -> death" in model.edges


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.txt", "x <- Unobserved Confounders -> y\n"),
        ("g.dagitty", 'dag { U [label="Unobserved Confounders"] x <- U -> y }'),
        ("g.R", 'dagify(y ~ u, x ~ u, labels = c(x = "Treatment", "u" = "Unobserved Confounders"))'),
    ],
)
def test_a_node_that_is_called_hidden_gets_a_note(write, name, text):
    assert any("--latent" in note for note in causalq.load(write(name, text)).notes)
