"""Notes on what a query means: the order of states, zeros that the graph forces, and the default treatment."""

import re

import pandas as pd
import pytest

import causalq

pytestmark = pytest.mark.usefixtures("flags")

BOW = ["x -> y", "x <-> y"]


def table(first, second, outcomes=(0, 1)):
    return pd.DataFrame({"x": [first, first, second, second], "y": [*outcomes] * 2, "n": [300, 200, 250, 250]})


def rising(model, data, first):
    return causalq.bounds(model, "y", do="x", data=data, count="n", assume="y rises with x", reference=first)


@pytest.mark.parametrize(
    ("first", "second"), [("low", "high"), ("placebo", "drug"), ("never", "a lot: daily"), ("<51", "51+")]
)
def test_an_order_that_only_the_alphabet_gave(write, first, second):
    guessed = rising(causalq.Model(BOW), table(first, second), first)
    assert guessed.orders == {"y": ("0", "1"), "x": (second, first)}
    (note,) = (note for note in guessed.notes if "alphabet" in note)
    assert f"x ({second} then {first})" in note and f"x ({second} then {first})" in " ".join(str(guessed).split())
    line = re.search(r"'(x: \[.*\])'", note)[1]
    declared = rising(causalq.load(write("g.yaml", f"edges: {BOW}\nvariables:\n  {line}")), table(first, second), first)
    # No unit is harmed, so at most the 300 untreated with y = 0 and the 250 treated with y = 1 are helped.
    assert (declared.contrasts[1].lower, declared.contrasts[1].upper) == pytest.approx((0, 0.55), abs=1e-7)
    assert not declared.notes and declared.orders["x"] == (first, second)


def test_the_order_of_an_outcome_and_of_a_saved_fit(write):
    data = table(0, 1, ("worse", "better"))
    assert "'y: [worse, better]'" in rising(causalq.Model(BOW), data, 0).notes[0]
    causalq.save(causalq.fit(causalq.Model(BOW), data, count="n").model, write("fit.yaml", ""))
    assert (
        "'y: [worse, better]'"
        in causalq.bounds(causalq.load("fit.yaml"), "y", do="x", assume="y rises with x").notes[0]
    )


@pytest.mark.parametrize(
    "data",
    [
        table(2, 10),
        table("no", "yes"),
        table(False, True),
        table("low", "high").astype({"x": pd.CategoricalDtype(["low", "high"], ordered=True)}),
    ],
    ids=["numbers", "no and yes", "truth", "ordered"],
)
def test_an_order_that_someone_chose_gets_no_note(data):
    bounds = rising(causalq.Model(BOW), data, None)
    assert not bounds.notes and bounds.contrasts[1].upper == pytest.approx(0.55)


def test_the_order_of_a_lottery():
    ask = {"policies": {"mostly drug": {"x": [0.1, 0.9]}}, "data": table("placebo", "drug"), "count": "n"}
    (note,) = causalq.eid(causalq.Model(["x -> y"]), "y", **ask).notes
    assert "x (drug then placebo)" in note and "'x: [placebo, drug]'" in note


@pytest.mark.parametrize("method", ["likelihood", "frequencies", "regression"])
@pytest.mark.parametrize(
    ("edges", "question", "words"),
    [
        (["y -> x", "y -> m"], {"do": "x"}, "no arrows lead from x to y"),
        (["y -> x", "y -> m"], {"do": "x", "among": {"x": 1}}, "no arrows lead from x to y"),
        (["y -> x", "y -> m"], {"policies": {"never": {"x": 0}, "always": {"x": 1}}}, "no arrows lead from x to y"),
        (["m -> y -> x"], {"do": ["x", "m"]}, "no arrows lead from x to y, so that part"),
        (["x -> m -> y"], {"do": ["x", "m"]}, "no finding of the data"),
        (["x -> m -> y"], {"do": "x", "given": "m"}, "no finding of the data"),
        (["x -> m -> y"], {"do": "x", "through": "m"}, "no finding of the data"),
        (["x -> m -> y"], {"do": "x"}, None),
        (["x -> m -> y", "x -> y"], {"do": "x", "through": "m"}, None),
        (["x -> m -> y"], {"do": "x", "among": {"x": 1}}, None),
    ],
)
def test_a_difference_that_the_graph_forces(method, edges, question, words):
    data = {"x": [0] * 4 + [1] * 4, "m": [0, 0, 1, 1] * 2, "y": [0, 1] * 4, "n": [30, 20, 10, 20, 12, 11, 20, 35]}
    ask = causalq.mediate if "through" in question else causalq.eid
    notes = ask(causalq.Model(edges), "y", data=data, count="n", method=method, **question).notes
    assert [words in note for note in notes] == ([] if words is None else [True])


@pytest.mark.parametrize("command", [["eid"], ["bounds"], ["check"], ["width"], ["report", "-o", "r.html"]])
def test_a_target_sets_the_default_treatment_aside(cli, write, command):
    write("m.yaml", "{edges: [x -> y], q: {x: 0.5, y | x: [0.9, 0.2]}, query: {do: [x], target: [y]}}")
    assert "add --do x" in cli(*command, "m.yaml", "--target", "y=1").err
    for flags in ([], ["--target", "y=1", "--do", "x"], ["--target", "y", "--given", "x"]):
        assert not cli(*command, "m.yaml", *flags).err


@pytest.mark.parametrize(
    ("name", "values", "noted"),
    [
        ("y", [0.1, 0.12, 0.2, 0.24], True),
        ("y", [10.3, 12.1, 20.5, 24.4], True),
        ("death_rate", [10, 12, 20, 24], True),
        ("y", [0, 1, 0, 1], False),
        ("y", [1.5, 2.5, 1.5, 2.5], False),
        ("y", [12, 15, 22, 25], True),
        ("rate", [0, 1, 0, 1], False),
        ("risk_score", [1, 2, 1, 2], False),
        ("y", [0, 0.5, 0, 0.5], False),
    ],
)
@pytest.mark.parametrize("kind", ["numeric", None])
def test_a_rate_with_counts(name, values, noted, kind):
    model = causalq.Model([f"x -> {name}"], variables={name: kind})
    effect = causalq.eid(
        model, name, do="x", data={"x": [0, 0, 1, 1], name: values, "n": [100] * 4}, count="n", mean=True
    )
    assert any("non-events" in note for note in effect.notes) == noted


def test_events_and_non_events_give_the_error_of_a_rate():
    model, data = causalq.Model(variables={"y": "numeric"}), {"y": [1, 0], "n": [200, 800]}
    effect = causalq.eid(model, "y", data=data, count="n")
    assert effect.means[0].se == pytest.approx((0.2 * 0.8 / 999) ** 0.5) and not effect.notes


def test_codes_that_follow_the_alphabet(tmp_path):
    table("placebo", "drug").astype({"x": "category"}).to_stata(tmp_path / "d.dta", write_index=False)
    assert "'x: [placebo, drug]'" in rising(causalq.Model(BOW), tmp_path / "d.dta", "placebo").notes[0]


@pytest.mark.parametrize(("negatives", "is_noted"), [(4, True), (100, False)])
def test_a_rare_minus_one_may_be_a_code(negatives, is_noted):
    y = [0, 1] * 100 + [-1] * negatives
    notes = causalq.eid(causalq.Model(variables=["y"]), "y", data={"y": y}, mean=True).notes
    assert any("--na y=-1" in note for note in notes) == is_noted


def test_a_count_with_rare_values_may_be_a_number():
    notes = causalq.eid(causalq.Model(variables=["y"]), "y", data={"y": [*range(8)] * 3 + [9]}).notes
    assert any("add --numeric y" in note for note in notes)
