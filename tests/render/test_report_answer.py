"""The report's answer in a sentence, and its digits. Figures are worked out by hand beside the test."""

import pytest
from pages import opened, part, sections, words

import causalq

# P(y=1 | do(x)) is 0.25 * 0.5 + 0.75 * 0.1 = 0.2 and 0.25 * 0.9 + 0.75 * 0.3 = 0.45.
CONFOUNDED = """
edges: [c -> x -> y, c -> y]
cpt:
  c: [0.75, 0.25]
  x | c: [[0.8, 0.2], [0.4, 0.6]]
  y | c, x: [[0.9, 0.1], [0.7, 0.3], [0.5, 0.5], [0.1, 0.9]]
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "answer"),
    [
        ("--do x --target y", "+0.2500. The probability of y = 1 is 0.4500 with x set to 1, against 0.2000"),
        ("--do x --target y=0 --reference 1", "y = 0 is 0.8000 with x set to 0, against 0.5500 with x set to 1"),
        ("--do x=1 --target y --reference 0", "is 0.4500 with x set to 1, against 0.2000 with x set to 0"),
        ("--do x=1 --target y", "The probability of y = 1 is 0.4500 with x set to 1."),
        ("--do x --target y --mean", "The mean of y is 0.4500 with x set to 1, against 0.2000"),
        ("--do x=0 --target y --mean", "The mean of y is 0.2000 with x set to 0."),
        (
            "--do x --target y --given c",
            "Where c is 1, the probability of y = 1 is 0.9000 with x set to 1, against 0.5000",
        ),
        ("--target c", "The probability of c = 1 is 0.2500."),
        (
            "--do x --target c,y",
            "The probability of c = 0 and y = 0 is 0.6750 with x set to 0. That is one of 8 rows.",
        ),
        # Of the treated, 0.15 / 0.3 have c=1.
        ("--do x --target y --among x=1", "anyway, the probability of y = 1 is 0.6000 with x set to 1, against 0.3000"),
        ("--target y --policies p.yaml", "is 0.3000 under the policy if c, against 0.2000 under the policy never"),
    ],
)
def test_the_answer_in_a_sentence(report, write, question, answer):
    write("p.yaml", "never: {x: 0}\nif c: {x | c: {c=0: 0, c=1: 1}}")
    page = report(write("m.yaml", CONFOUNDED), *question.split())
    assert answer in part(page, "answer")
    assert "data" not in sections(page) and "numbers are exact" in part(page, "assumptions")


def test_a_mediation(report, write):
    """With x held at 0, m moves y by 0.6 * 0.5; with x at 1, by 0.6 * 0.6."""
    model = "edges: [x -> m -> y, x -> y]\nq: {x: 0.5, m | x: [0.8, 0.2], 'y | x, m': [0.9, 0.4, 0.8, 0.2]}"
    page = report(write("m.yaml", model), "--do", "x", "--through", "m", "--target", "y")
    assert "by +0.4800. Of that, +0.3600 passes through m, and +0.1200 does not" in part(page, "answer")
    assert "cross-world independence" in part(page, "assumptions") and "mediator" in part(page, "graph")


RARE_MEDIATION = """
edges: [x -> m -> y, x -> y]
cpt:
  x: [0.5, 0.5]
  m | x: [[0.8, 0.2], [0.2, 0.8]]
  y | x, m: [[0.99999, 1.0e-5], [0.99994, 6.0e-5], [0.99998, 2.0e-5], [0.99992, 8.0e-5]]
"""


def test_small_differences_keep_their_digits(cli, report, write):
    """The figures of the mediation above, times 1e-4."""
    query = [write("m.yaml", RARE_MEDIATION), "--do", "x", "--target", "y"]
    assert "by +4.800e-05. Of that, +3.600e-05" in part(report(*query, "--through", "m"), "answer")
    assert "+1.200e-05" in cli("mediate", *query, "--through", "m").out
    assert "(ATE): -4.800e-05" in part(report(*query[:-1], "y=0"), "answer")
    assert "+4.800e-05" in cli("bounds", *query).out
    data = write("d.csv", "x,y\n0,2000.000\n0,2000.002\n1,2000.004\n1,2000.006\n")
    assert "+4.000e-03" in cli("eid", write("g.txt", "x -> y"), *query[1:], "--numeric", "y", "--data", data).out


def test_rounding_is_no_difference_and_a_reference_keeps_its_digits(report, write):
    model = write("m.yaml", "edges: [x -> y]\ncpt: {x: [0.5, 0.5], y | x: [[0.99999999999999, 1.0e-14], [0.5, 0.5]]}")
    assert "against 1.000e-14" in part(report(model, "--do", "x", "--target", "y"), "answer")
    model = write("m.yaml", "edges: [x -> y]\nq: {x: 0.5, y | x: [0.3, 0.3000000000000001]}")
    assert "(ATE): +0.0000" in part(report(model, "--do", "x", "--target", "y=0"), "answer")


def test_many_treatments_are_told_apart(write):
    names = [f"treated_in_wave_{i}" for i in range(9)]
    model = causalq.Model([f"{names[7]} -> y"], variables=names, q={f"y | {names[7]}": [0.5, 0.7]})
    causalq.report(model, "r.html", "y", do=dict.fromkeys(names, 1) | {names[7]: None})
    page = opened()
    assert f"0.3000 with {names[7]} set to 1" in part(page, "answer")
    assert f"0.5000 with {names[7]} set to 0" in part(page, "answer")
    assert f"..., {names[7]}=0," in words(page.find(".//svg")) and f"{names[7]}=1," in words(page.find(".//svg"))


@pytest.mark.slow
def test_the_sentence_is_of_a_defined_row_if_there_is_one(write):
    model = causalq.Model(["x -> y"], variables={"x": list("abcdef")})
    causalq.report(model, "r.html", "y", do="x", data={"x": list("acdef") * 2, "y": [0] * 5 + [1] * 5})
    assert "0.50 with x set to c" in part(opened(), "answer")
    data = {"x": [0, 0, 1, 1], "m": [0, 0, 1, 1], "y": [0, 1, 1, 1]}
    causalq.report(causalq.Model(["x -> m -> y", "x -> y"]), "r.html", "y", do="x", through="m", data=data)
    assert "are undefined; the notes say why. The total is +0.50" in part(opened(), "answer")
