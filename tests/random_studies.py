"""Small random studies, of every shape of graph, question, method and design.

The data have a common cause that no graph draws, and curves that no formula has. An answer that depends on something
arbitrary would hide behind data that fit, since every consistent estimator then gives about the same.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import causalq
from causalq.render.as_json import to_json

ROWS = 500
BACK_DOOR = ["{age sex site} -> {drug out}", "drug -> out"]
SHAPES = {
    "back door": BACK_DOOR,
    "front door": ["sex -> {drug mid out}", "drug -> mid -> out", "drug <-> out"],
    "mediators": ["sex -> {drug mid out}", "drug -> {mid other third out}", "{mid other third} -> out"],
    "joined mediators": ["sex -> {drug out}", "drug -> {mid other out}", "{mid other} -> out", "mid <-> other"],
    "two treatments": ["sex -> {drug out}", "drug -> {mid other out}", "mid -> {later out}", "{later other} -> out"],
    "napkin": ["site -> sex -> drug -> out", "site <-> {drug out}"],
    "instrument": ["sex -> {offer out}", "offer -> drug -> out", "drug <-> out"],
    "event time": BACK_DOOR,
    "waves": [
        "age -> {mid[t] out[t]}",
        "mid[t-1] -> mid[t] -> {drug[t] lost[t] out[t] rival[t]}",
        "other[t-1] -> other[t] -> out[t]",
        "drug[t-1] -> {mid[t] other[t] drug[t]}",
        "drug[t] -> out[t]",
    ],
}
QUESTIONS = {
    "back door": ["effect", "given", "among", "policy", "dose", "sensitivity", "overlap", "trimmed"],
    "front door": ["effect", "given", "among"],
    "mediators": ["mediation", "effect"],
    "joined mediators": ["effect", "mediation"],
    "two treatments": ["effect", "policy"],
    "napkin": ["effect"],
    "instrument": ["iv", "bounds"],
    "event time": ["effect", "given", "among", "overlap"],
    "waves": ["effect", "policy"],
}
METHODS = {
    "default": {},
    "likelihood": {"method": "likelihood"},
    "frequencies": {"method": "frequencies"},
    "regression": {"method": "regression"},
    "linear": {"learner": "linear"},
    "flexible": {"learner": "flexible"},
    "hidden causes": {"hidden_states": 2},
}
DESIGNS = {
    "simple": {},
    "weights": {"weights": "pw"},
    "clusters": {"cluster": "clinic"},
    "survey": {"weights": "pw", "cluster": "clinic", "strata": "region"},
    "complete cases": {},
    "available": {"missing": "available"},
    "imputed": {"missing": "impute", "imputations": 2},
}
WAVES = 3


@dataclass(frozen=True)
class Study:
    """`sections` are those of a model file, and `ask` has the keywords of the function."""

    function: str
    sections: dict
    ask: dict
    data: pd.DataFrame = field(repr=False)

    @property
    def numeric(self):
        return [name.removesuffix("[t]") for name, kind in self.sections["variables"].items() if kind == "numeric"]

    def answer(self):
        return to_json(getattr(causalq, self.function)(causalq.Model(**self.sections), data=self.data, **self.ask))


def drawn(shape, question, method, design, rng):
    """Return a study, which causalq may refuse."""
    edges = SHAPES[shape]
    design = "available" if (question, design) == ("bounds", "imputed") else design
    names = list(dict.fromkeys(re.findall(r"[a-z]{2,}", " ".join(edges))))
    may_be_numeric = {"age", "mid", "other", "third"} | (set() if shape in ("event time", "waves") else {"out"})
    has_numbers = method not in ("likelihood", "frequencies", "hidden causes") and question != "bounds"
    share = rng.choice([0, 0.6, 1]) * has_numbers
    numeric = {name for name in names if name in may_be_numeric and rng.random() < share}
    numeric |= {"drug"} if question == "dose" else set()
    variables = {name: "numeric" if name in numeric else None for name in names}
    sections, ask = {"variables": variables, "edges": edges}, {"target": "out" if "out" in numeric else {"out": 1}}
    if shape == "waves":
        data = _cohort(numeric, rng)
        variables |= {"out": "event", "rival": "event", "lost": "censoring"}
        sections |= {"variables": {v if v == "age" else f"{v}[t]": kind for v, kind in variables.items()}}
        sections["waves"], ask = WAVES, ask | {"id": "id", "time": "month"}
    else:
        data = _rows(edges, numeric, rng)
    if shape == "event time":
        ends = rng.exponential(size=(3, ROWS)) / [np.full(ROWS, 0.1), 0.1 + 0.2 * data.out, np.full(ROWS, 0.05)]
        data = data.drop(columns="out").assign(years=ends.min(0).round(3), status=ends.argmin(0) % rng.integers(2, 4))
        variables["out"], ask["at"] = {"time": "years", "event": "status"}, {"out": [2, 4]}
    function, more = _question(shape, question)
    return Study(function, sections, ask | more | METHODS[method] | DESIGNS[design], _sampled(data, design, rng))


def _question(shape, question):
    do = ["drug", "later"] if shape == "two treatments" else ["drug"]
    rule = {"drug | sex": {"sex=0": 0, "sex=1": 1}} if shape != "waves" else {"drug": 1}
    rule |= {"later": 1} if shape == "two treatments" else {}
    return {
        "effect": ("eid", {"do": do}),
        "given": ("eid", {"do": do, "given": ["sex"]}),
        "among": ("eid", {"do": do, "among": {"drug": 1}}),
        "overlap": ("eid", {"do": do, "population": "overlap"}),
        "trimmed": ("eid", {"do": do, "trim": 0.27}),
        "policy": ("eid", {"policies": {"as now": {}, "by rule": rule}}),
        "dose": ("eid", {"do": do, "at": {"drug": [-0.5, 0.5, 1.5]}}),
        "mediation": ("mediate", {"do": do, "through": ["mid", "other"] if shape == "joined mediators" else ["mid"]}),
        "sensitivity": ("sensitivity", {"do": do}),
        "iv": ("iv", {"do": do}),
        "bounds": ("bounds", {"do": do}),
    }[question]


def _value(name, numeric, score, rng):
    if name in numeric:
        return score + rng.normal(size=len(score))
    return np.digitize(score + rng.logistic(size=len(score)), [-0.5, 0.8] if name == "site" else [0.1])


def _rows(edges, numeric, rng):
    model, columns, common = causalq.Model(edges), {}, rng.normal(size=ROWS)
    arrows = [edge.split(" -> ") for edge in model.edges if "<" not in edge]
    for name in model.variables:
        causes = (columns[cause] - columns[cause].mean() for cause, effect in arrows if effect == name)
        score = sum((rng.uniform(0.3, 0.9) * (each + 0.2 * np.abs(each)) for each in causes), 0.6 * common)
        columns[name] = _value(name, numeric, score, rng)
    return pd.DataFrame(columns)


def _cohort(numeric, rng):
    """A row for each unit and month. Whatever an event or censoring makes unknown is blank."""
    common, parts, is_present = rng.normal(size=ROWS), [], np.ones(ROWS, bool)
    row = dict.fromkeys(["mid", "other", "drug"], 0 * common) | {"age": _value("age", numeric, common, rng)}
    for month in range(WAVES):
        for name in ("mid", "other"):
            row[name] = _value(name, numeric, 0.4 * row[name] - 0.5 * row["drug"] + 0.5 * common, rng)
        row["drug"] = _value("drug", (), 0.5 * row["mid"] + row["drug"] - 0.5, rng)
        odds = np.exp(
            [0.3 * row["mid"] - 2.5, 0.3 * row["mid"] - 2, 0.4 * row["other"] - row["drug"] - 1.5, 0 * common]
        )
        end = (rng.random(ROWS) > np.cumsum(odds / odds.sum(0), axis=0)).sum(0)
        ends = {
            "lost": end == 0,
            "rival": np.where(end == 0, np.nan, end == 1),
            "out": np.where(end < 2, np.nan, end == 2),
        }
        parts.append(
            pd.DataFrame({"id": np.arange(ROWS), "month": month} | row | ends).astype({"lost": int})[is_present]
        )
        is_present &= end == 3
    return pd.concat(parts, ignore_index=True)


def _sampled(data, design, rng):
    unit = data.id.to_numpy() if "id" in data else np.arange(ROWS)
    clinic = rng.integers(60, size=ROWS)
    columns = {"pw": rng.uniform(0.5, 3, ROWS).round(2), "clinic": clinic, "region": clinic % 4}
    data = data.assign(**{name: columns[name][unit] for name in DESIGNS[design].values() if name in columns})
    if design in ("complete cases", "available", "imputed"):
        for name in [name for name in ("age", "mid", "out", "years") if name in data and "id" not in data] or ["mid"]:
            data[name] = data[name].mask(rng.random(len(data)) < 0.06)
    if design == "imputed" and "sex" in data:
        data["sex"] = data.sex.mask(rng.random(len(data)) < 0.06)
    return data
