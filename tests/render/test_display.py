"""Results at the prompt and in a notebook."""

import base64
import pickle
import subprocess
import sys

import pytest
from conftest import ROOT
from IPython.core.formatters import DisplayFormatter
from pages import parsed, part, words

import causalq
from causalq.results.deferred import is_pending

pytestmark = pytest.mark.usefixtures("flags")

MODEL = causalq.load(ROOT / "models/wisconsin.yaml")
DATA = {"data": ROOT / "models/wisconsin.csv", "count": "count"}
QUERY, WITH_DATA = "--do M --target Y", "--data models/wisconsin.csv --count count"
RESULTS = {
    f"eid {QUERY}": lambda: causalq.eid(MODEL, "Y", do="M"),
    f"eid {QUERY} {WITH_DATA}": lambda: causalq.eid(MODEL, "Y", do="M", **DATA),
    f"eid {QUERY} --given X=1": lambda: causalq.eid(MODEL, "Y", do="M", given={"X": 1}),
    "eid --do M=1 --target Y=1 --given X --cases models/wisconsin.csv": lambda: causalq.eid(
        MODEL, {"Y": 1}, do={"M": 1}, given="X", cases=DATA["data"]
    ),
    f"check {QUERY}": lambda: causalq.check(MODEL, "Y", do="M"),
    "bounds --do E --target Y": lambda: causalq.bounds(MODEL, "Y", do="E"),
    "mediate --do X --through E --target M": lambda: causalq.mediate(MODEL, "M", do="X", through="E"),
    "fit models/wisconsin.csv --count count": lambda: causalq.fit(MODEL, **DATA),
    f"constraints {WITH_DATA}": lambda: causalq.constraints(MODEL, **DATA),
    f"width {QUERY}": lambda: causalq.width(MODEL, "Y", do="M"),
    "params": lambda: causalq.params(MODEL),
}


def in_a_notebook(value):
    return DisplayFormatter().format(value)[0]


@pytest.mark.parametrize("command", RESULTS)
def test_a_result_reads_like_its_command(cli, command):
    name, *flags = command.split()
    printed, result = cli(name, "models/wisconsin.yaml", *flags).out, RESULTS[command]()
    assert f"{result}\n" == printed
    shown = in_a_notebook(result)
    assert shown["text/plain"] == str(result)
    assert printed.splitlines()[0] in words(parsed(shown["text/html"]))


def test_an_effect_shows_its_plot_table_and_notes():
    data = {"x": [0, 0, 0, 0, 1, 1, None], "<y>": [0, 0, 0, 1, 0, 1, 1]}
    effect = causalq.eid(causalq.Model(['x -> "<y>"']), "<y>", do="x", data=data)
    page = parsed(in_a_notebook(effect)["text/html"])
    image = page.find(".//img")
    assert b"0.2500" in base64.b64decode(image.get("src").partition(",")[2]) and "0.2500" in image.get("alt")
    assert "P(<y>=1 | do(x=0)) 0.2500" in words(page.find(".//table"))
    assert "1 of 7 rows left out" in part(page, "notes") and "note: 1 of 7 rows left out" in str(effect)


def test_showing_works_out_nothing_that_is_deferred():
    effect = causalq.eid(MODEL, "E", do="X", given={"M": 1})
    assert "text/html" in in_a_notebook(effect) and is_pending(effect)


def test_a_model_shows_as_its_graph_unless_it_is_large():
    assert ">M</text>" in in_a_notebook(MODEL)["image/svg+xml"]
    chain = causalq.Model([" -> ".join(f"v{i}" for i in range(400))])
    assert in_a_notebook(chain) == {"text/plain": "<Model: 400 variables, graph only>"}


def test_a_result_from_a_pickle_prints_in_a_new_process():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(causalq.validate(MODEL)), capture_output=True
    )
    assert done.stdout.startswith(b"The model is valid")
