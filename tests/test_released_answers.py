"""The estimates, standard errors and kinds of note of varied queries stay as they were recorded."""

import json
import re

import pytest
import yaml
from conftest import ROOT
from seeds import slow
from test_invariances import figures_of

import causalq
from causalq.render.as_json import to_json

FOLDER = ROOT / "tests/released/answers"
MODELS, QUERIES = yaml.safe_load((FOLDER / "queries.yaml").read_text()).values()
VARIABLES = dict.fromkeys(["age", "m", "y", "y_gaps", "dose", "level[t]"], "numeric")
VARIABLES |= {"visits": {"link": "log"}, "end": {"time": "years", "event": "status"}}
VARIABLES |= {"died[t]": "event", "lost[t]": "censoring"}
PHRASES = {
    "missing values": "reading",
    "forces everyone": "borrowed effect",
    "reject the formula": "misfit",
    "too coarse": "coarse cuts",
    "almost no|poor overlap|few units carry|were capped|are unlike almost": "overlap",
    "lies outside|few units or none": "extrapolation",
    "has separation": "separation",
    "leaves out": "omitted input",
    "rests on cells with no data|are smoothed": "smoothing",
    "data contradict|data reject": "premise",
}


def answer_to(name):
    ask = dict(QUERIES[name])
    (target,) = [ask["target"]] if isinstance(ask["target"], str) else ask["target"]
    edges, is_cohort = [edge.replace("OUT", target) for edge in MODELS[ask["model"]]], ask.pop("model") == "cohort"
    words = " ".join(edges).replace("{", "").replace("}", "").split()
    variables = {name: kind for name, kind in VARIABLES.items() if name in words}
    variables |= {name: {"cuts": cuts} for name, cuts in ask.pop("cuts", {}).items()}
    model = causalq.Model(
        edges, variables=variables, regressions=ask.pop("formulas", ()), waves=3 if is_cohort else None
    )
    ask |= {"data": FOLDER / "cohort.csv", "id": "id", "time": "month"} if is_cohort else {"data": FOLDER / "study.csv"}
    return getattr(causalq, ask.pop("function", "eid"))(model, **ask)


def summary_of(result):
    figures = list(figures_of(to_json(result)).values())
    kinds = [next(kind for phrase, kind in PHRASES.items() if re.search(phrase, note)) for note in result.notes]
    return {
        "estimates": [each.get("p", each.get("value")) for each in figures],
        "errors": [each["se"] for each in figures if "se" in each],
        "notes": sorted(kinds),
    }


def learns(name):
    return name.startswith(("robust chain", "instrument by the robust")) or name == "robust"


@pytest.mark.parametrize("name", [slow(name) if learns(name) else name for name in QUERIES])
def test_a_query_gives_what_it_did(name):
    pinned, found = json.loads((FOLDER / "answers.json").read_text())[name], summary_of(answer_to(name))
    # A learner's last digits depend on the version of scikit-learn, and EM stops only near its maximum.
    tolerance = {"rel": 0.02, "abs": 0.005} if learns(name) or name == "hidden causes" else {"rel": 1e-6, "abs": 1e-9}
    for part in ("estimates", "errors"):
        assert found[part] == pytest.approx(pinned[part], nan_ok=True, **tolerance), part
    assert found["notes"] == pinned["notes"]
