"""The report. Figures are published ones, or are worked out by hand beside the test."""

import hashlib
import io
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from oracle import random_admg
from pages import opened, parsed, part, sections, words
from scipy.stats import chi2_contingency
from seeds import first_few

import causalq

WISCONSIN = (
    "models/wisconsin.yaml",
    "--do",
    "M",
    "--target",
    "Y",
    "--data",
    "models/wisconsin.csv",
    "--count",
    "count",
)
REVIEWED = ["numbers", "methods", "overlap", "sensitivity"]
TRIAL = ("models/vitamin_a.yaml", "--data", "models/vitamin_a.csv", "--count", "children")


def table_of(write, header, counts):
    return write("d.csv", f"{header},n\n" + "".join(f"{','.join(cell)},{n}\n" for cell, n in counts.items()))


@pytest.mark.slow
def test_an_estimate_has_every_part_in_order(report):
    page = report(*WISCONSIN)
    assert sections(page) == [*REVIEWED, "graph", "reasons", "assumptions", "data", "again"]
    assert words(page.find(".//h1")) == "What is the effect of M on Y?"
    assert (
        part(page, "answer")
        .partition("). ")[2]
        .startswith("The probability of Y = 1 is 0.527 with M set to 1, against 0.580 with M set to 0")
    )
    assert "The confidence interval includes zero." in part(page, "answer") and "0.5267" in part(page, "numbers")
    assert "adjust for E" in part(page, "reasons") and page.find(".//math") is not None
    assert "M is independent of X, given E" in part(page, "assumptions")
    assert "16 of 16" in part(page, "data") and "1,676" in part(page, "data")
    assert {svg.get("role") for svg in page.iter("svg")} == {"img"} and part(page, "caution") is None


def test_a_hedge_gets_bounds_and_status_0(report):
    page = report(*TRIAL, "--assume", "taken rises with assigned")
    answer = part(page, "answer")
    assert "not identifiable" in answer and "between -0.1946 and +0.0054" in answer and "is +0.0032" in answer
    assert "Rule out the hidden common cause taken <-> survived" in part(page, "reasons")
    assert "In every unit, taken rises with assigned" in part(page, "assumptions")
    assert "assigned is linked to survived only through taken" in part(page, "assumptions")


def test_a_conflict_is_marked_and_not_called_identifiable(report, write):
    model = write("m.yaml", "edges: [x -> w -> m -> y, w -> y, x -> y]")
    page = report(model, "--do", "x", "--through", "m", "--target", "y")
    assert "not identifiable" in part(page, "answer") and "sees two values" in part(page, "graph")
    assert "is identifiable" not in part(page, "graph") and "controlled direct effect" in part(page, "reasons")


def test_parts_that_do_not_apply_are_left_out(report, write):
    model = write("m.yaml", "edges: [x -> m -> y]")
    page = report(model, "--do", "x", "--target", "y")
    assert sections(page) == ["graph", "reasons", "assumptions", "again"] and "no number" in part(page, "answer")
    assert "y is independent of x, given m" in part(page, "assumptions")
    assert sections(report(model)) == ["graph", "assumptions", "again"]


@pytest.mark.slow
def test_parts_that_are_too_costly_say_so(cli, write):
    page = write("m.yaml", f"edges: [{' -> '.join(f'v{i}' for i in range(1001))}]\nq: {{'v1 | v0': [0.25, 0.5]}}")
    cli("report", page, "--do", "v0", "--target", "v1", "-o", "r.html")
    assert "too large to draw" in part(opened(), "graph") and "0.7500" in part(opened(), "answer")
    ran = cli("report", "models/ladder.yaml", "--target", "x5", "--max-memory", "1", "-o", "r.html")
    assert "not worked out" in part(opened(), "answer") and "no numbers" in ran.err
    assert sections(opened()) == ["graph", "reasons", "assumptions", "again"]


@pytest.mark.parametrize(
    ("flags", "why"), [(["--numeric", "y"], "y is numeric"), ([], "the data contradict an inequality")]
)
def test_a_hedge_with_no_bounds_says_why(report, write, flags, why):
    data = table_of(write, "z,x,y", {"000": 500, "101": 500, "010": 5, "111": 5})
    model = write("m.yaml", "edges: [z -> x -> y, x <-> y]")
    page = report(model, "--do", "x", "--target", "y", "--data", data, "--count", "n", *flags)
    assert why in part(page, "answer") and "numbers" not in sections(page) and "1,010" in part(page, "data")
    assert part(page, "caution") is not None


@pytest.mark.slow
def test_a_rejected_premise_is_at_the_top_with_its_test(report, write):
    counts = {"000": 120, "001": 80, "010": 100, "011": 100, "100": 60, "101": 140, "110": 90, "111": 110}
    data, model = table_of(write, "z,x,y", counts), write("m.yaml", "edges: [z -> x -> y]")
    page = report(model, "--do", "x", "--target", "y", "--data", data, "--count", "n")
    assert "that this answer rests on" in part(page, "caution") and "Adding 'z -> y'" in part(page, "notes")
    cells = np.reshape(list(counts.values()), (2, 2, 2))
    statistic = sum(chi2_contingency(cells[:, x], correction=False).statistic for x in (0, 1))
    assert f"y is independent of z, given x {np.exp(-statistic / 2):.1e}" in part(page, "assumptions")


@pytest.mark.slow
def test_related_covariates_raise_no_alarm_for_a_regression(report):
    page = report("models/nhefs.yaml", "--data", "models/nhefs.csv", "--missing", "available")
    assert "of weight gained (kg) is 5.18 with quitting set to 1, against 1.66" in part(page, "answer")
    assert "contradict" not in words(page.find(".//header")) and "without harm" in part(page, "assumptions")
    assert "smokeyrs^2" in part(page, "assumptions") and "wt82_71 (63 rows)" in part(page, "data")


def test_the_account_of_the_data(report, write):
    """The weights 1, 1, 2 and 4, ten times over, are as precise as 80^2 / 220 equal ones."""
    rows = [f"{i % 2},{i // 2 % 2},{(1, 1, 2, 4)[i // 4 % 4 if i < 32 else i % 4]},secret{i // 2}" for i in range(40)]
    data = write("d.csv", "\n".join(["x,y,w,g", *rows, "0,,1,secret", "1,-9,1,secret"]))
    flags = ["--data", data, "--weights", "w", "--cluster", "g", "--na", "-9"]
    page = report(write("m.yaml", "edges: [x -> y]"), "--do", "x", "--target", "y", *flags)
    for fact in ("40 of 42", "y (2 rows)", "29 equal units", "20, by the column 'g'"):
        assert fact in part(page, "data")
    assert "left out for missing values are like" in part(page, "assumptions") and "secret" not in words(page)


def test_every_note_is_there_whole_and_no_folder_is(cli, tmp_path):
    folder = tmp_path / "private folder"
    folder.mkdir()
    (folder / "m.yaml").write_bytes("name: Café\nedges: [x -> y]".encode("cp1252"))
    (folder / "d.csv").write_bytes("x,y,é\n0,0,a\n0,1,a\n1,0,a\n1,1,a\n,1,a\n".encode("cp1252"))
    query = ["--do", "x", "--target", "y", "--data", folder / "d.csv"]
    expected = cli("eid", folder / "m.yaml", *query).err
    assert cli("report", folder / "m.yaml", *query, "-o", folder / "r.html").err == expected
    notes = [line.removeprefix("note: ").replace(f"{folder}/", "") for line in expected.splitlines()]
    page = opened(folder / "r.html")
    assert len(notes) >= 3 and [words(item) for item in page.findall(".//ul[@class='notes']/li")] == notes
    assert "private" not in (folder / "r.html").read_text(encoding="utf-8")
    for name in ("m.yaml", "d.csv"):
        assert hashlib.sha256((folder / name).read_bytes()).hexdigest() in part(page, "again")


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    first_few(
        1,
        [
            ["--do", '"a, b"', "--target", "y=1", "--count", "n", "--bootstrap", "10", "--level", "90"],
            [
                "--do",
                '"a, b"=1',
                "--reference",
                '"a, b"=0',
                "--target",
                "y",
                "--given",
                "c",
                "--cuts",
                "c=0.5",
                "--mean",
            ],
            ["--policies", "p.yaml", "--target", "y", "--weights", "n", "--missing", "available", "--na", "-9"],
            ["--do", '"a, b"', "--target", "y", "--latent", "c", "--count", "n", "--assume", 'y rises with "a, b"'],
            ["--do", '"a, b"', "--target", "y", "--numeric", "c", "--regression", "y ~ c", "--among", '"a, b"=1'],
        ],
    ),
)
def test_the_command_in_the_page_gives_the_same_page(cli, report, write, flags):
    write("p.yaml", """always: {'"a, b"': 1}""")
    data = table_of(write, 'c,"a, b",y', {f"{cell:03b}": 20 + cell * cell for cell in range(8)})
    page = report(write("it's.yaml", """edges: ['c -> "a, b" -> y', c -> y]"""), "--data", data, *flags)
    first = Path("r.html").read_bytes()
    cli(*shlex.split(part(page, "command"))[1:])
    assert Path("r.html").read_bytes() == first


@pytest.mark.slow
def test_what_came_from_no_file_has_no_checksum(report, write, monkeypatch):
    model = causalq.load(write("m.yaml", "edges: [x -> y]"))
    write("m.yaml", "edges: [y -> x, z]")
    causalq.report(model, "r.html", "y", do="x", data={"x": [0, 0, 1, 1], "y": [0, 1, 0, 1]})
    again = part(opened(), "again")
    assert "changed since it was read" in again and "given in Python" in again and "SHA" not in again
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((ROOT / WISCONSIN[6]).read_bytes())))
    page = report(*WISCONSIN[:6], "-", *WISCONSIN[7:])
    assert "read from a pipe" in part(page, "again") and "0.527 " in part(page, "answer")


@pytest.mark.slow
def test_flags_that_the_answer_has_no_use_for_get_a_note(report):
    assert "bounds do not use --method" in part(report(*TRIAL, "--method", "regression"), "notes")
    assert "neither used nor tested" in part(report(*WISCONSIN, "--assume", "Y rises with M"), "notes")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*WISCONSIN, "-o", "models/wisconsin.csv"), "end its name with .html"),
        ((*TRIAL[:-1], "kids", "-o", "r.html"), "kids"),
        ((*TRIAL[:2], "none.csv", "-o", "r.html"), "no such file"),
        (("models/bow.yaml", "--do", "x", "-o", "r.html"), "no outcome"),
        (("models/training.yaml", "--do", "course=maybe", "--target", "job", "-o", "r.html"), "not a state"),
    ],
)
def test_bad_input_leaves_the_old_page(cli, write, arguments, message):
    write("r.html", "old")
    assert message in cli("report", *arguments, status=2).err
    assert Path("r.html").read_text() == "old"


@pytest.mark.parametrize(
    "name",
    first_few(
        1, ["<script>alert(1)</script>", '"><img src=x>', "{{ 7 * 7 }}{0}", "$\\frac$ &amp;", "</svg></math><b>"]
    ),
)
def test_names_stay_text(write, name):
    quoted = '"' + name.replace('"', '""') + '"'
    edges = [f"{quoted} -> y", f"c -> {quoted}", "c -> y"]
    model = causalq.Model(edges, variables={name: ["no", name]}, name=name, description=name)
    data = {name: ["no", name] * 4, "y": [0, 0, 1, 1] * 2, "c": [0] * 4 + [1] * 4, f"{name}!": [1, 2] * 4}
    causalq.report(model, "r.html", "y", do=name, data=data, weights=f"{name}!")
    page = opened()
    assert not {"script", "img"} & {element.tag for element in page.iter()}
    for element in (
        page.find(".//title"),
        page.find(".//h1"),
        *(svg for at in ("numbers", "graph") for svg in page.find(f".//section[@id='{at}']").iter("svg")),
        page.find(".//div[@class='formula scrolls']"),
    ):
        assert name.replace(" ", "") in words(element).replace(" ", "")
    assert name in part(page, "answer") and name in part(page, "data")


@pytest.mark.slow
def test_control_characters_are_spelt_out(write):
    name = "x\u202e"
    data = {name: [0, 0, 1, 1], "y": ["a\x07", "b\uffff"] * 2}
    causalq.report(causalq.Model([f"{name} -> y"]), "r.html", "y", do=name, data=data)
    text = Path("r.html").read_text(encoding="utf-8")
    assert not set(text) & set("\u202e\x07\uffff") and "x\\u202e" in text


def terms_of(element):
    """The sums and the probabilities, in order."""
    if element.tag == "munder":
        return f"Σ_{{{''.join(element[1].itertext())}}}"
    if element.tag == "mfrac":
        return "/".join(map(terms_of, element))
    return (element.text or "") + "".join(map(terms_of, element))


@pytest.mark.slow
def test_mathml_says_what_the_text_formula_says():
    rng, with_primes, with_ratios = np.random.default_rng(0), 0, 0
    for _ in range(300):
        graph = random_admg(rng, 6)
        do, given = map(str, rng.choice(graph.nodes[:-1], 2, replace=False))
        verdict = causalq.check(
            causalq.Model(graph.edges(), variables=graph.nodes), graph.nodes[-1], do=do, given=given
        )
        if verdict:
            found = "".join(map(terms_of, parsed(verdict._repr_html_()).iter("math"))).replace("′", "'")
            assert re.sub(r"[][ ,]", "", found) == re.sub(r"[][ ,]", "", f"{verdict.query}={verdict.formula}")
            with_primes, with_ratios = with_primes + ("'" in found), with_ratios + ("/" in found)
    assert with_primes and with_ratios


@pytest.mark.slow
@pytest.mark.parametrize(
    ("survivors", "test"), [(220, "These agree with it"), (190, "The sample breaks this"), (90, "The numbers refute")]
)
def test_how_an_assumed_direction_fared(report, write, survivors, test):
    """Without z, 300 of 500 have y. With it, 100 untreated do, and so many treated."""
    counts = {"000": 200, "001": 300, "100": 100, "101": 100, "110": 300 - survivors, "111": survivors}
    flags = ["--data", table_of(write, "z,x,y", counts), "--count", "n", "--assume", "y rises with x"]
    page = report(write("m.yaml", "edges: [z -> x -> y, x <-> y]"), "--do", "x", "--target", "y", *flags)
    line = next(words(item) for item in page.iter("li") if "In every unit, y rises with x" in words(item))
    assert test in line and ("breaks an assumption" in words(page.find(".//header"))) == (survivors == 190)


@pytest.mark.slow
def test_bounds_outlast_a_witness(report, monkeypatch):
    def refuse(*_):
        raise causalq.LimitError("there is no witness")

    monkeypatch.setattr("causalq.answers.bounded.effect.witnesses", refuse)
    page = report(*TRIAL, "--do", "taken", "--target", "survived=yes", "--witness", "secret/w", "--bootstrap", "50")
    assert "-0.1946" in part(page, "answer") and "there is no witness" in part(page, "notes")
    assert "--bootstrap 50 --witness w --seed" in part(page, "command")  # for the estimate by the instrument
