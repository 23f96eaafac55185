"""What must not matter to an answer. Each study of `random_studies.py` is changed in every way that applies to it.

A new question, method or design joins `random_studies.py`; a new way to say the same thing joins `CHANGES`.
"""

import json
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import yaml
from random_studies import DESIGNS, METHODS, QUESTIONS, WAVES, drawn
from seeds import first_few

import causalq
from causalq.render.as_json import to_json

ROUNDING = 1e-5  # of a standard error
FIGURES = ("p", "value", "se", "low", "high", "lower", "upper")
LABELS = ("do", "through", "given", "target", "reference", "reference_given", "policy", "time", "edge", "like", "times")
PARTS = ("table", "contrasts", "means", "mean_differences", "effects", "mean_effects", "robustness", "e_values")
WORDS = {"0": "zero", "1": "one", "2": "two"}  # the alphabet would put them in another order
NAMES = [
    "age",
    "sex",
    "site",
    "drug",
    "later",
    "offer",
    "mid",
    "other",
    "third",
    "out",
    "rival",
    "lost",
    "years",
    "status",
]


def figures_of(answer):
    """Return the figures of each estimate, under its labels."""
    found = {}

    def collect(entry, key):
        labels = ((name, entry[name]) for name in LABELS if name in entry)
        key += tuple((name, tuple(sorted(each.items())) if isinstance(each, dict) else each) for name, each in labels)
        if own := {name: entry[name] for name in FIGURES if name in entry}:
            found[key] = {name: np.nan if value is None else value for name, value in own.items()}
        for name, part in entry.items():
            if isinstance(part, dict) and name not in LABELS:
                collect(part, (*key, name))

    for part in PARTS:
        for entry in json.loads(json.dumps(answer)).get(part) or ():
            collect(entry, (part,))
    return found


def substituted(value, pattern, by):
    """Replace words throughout the sections of a model, the keywords of a query, or an answer."""
    if isinstance(value, dict):
        return {substituted(key, pattern, by): substituted(item, pattern, by) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [substituted(item, pattern, by) for item in value]
    return re.sub(pattern, by, value) if isinstance(value, str) else value


def shuffled(items, rng):
    items = list(items)
    return [items[i] for i in rng.permutation(len(items))]


def order_of_rows(study, rng):
    return replace(study, data=study.data.iloc[rng.permutation(len(study.data))][shuffled(study.data, rng)]).answer()


def order_of_typing(study, rng):
    """Shuffle the sections, the variables, the edges, the names in each group, and those in the query."""
    edges = substituted(study.sections["edges"], r"(?<=\{).*?(?=\})", lambda m: " ".join(shuffled(m[0].split(), rng)))
    variables = dict(shuffled(study.sections["variables"].items(), rng))
    sections = study.sections | {"edges": shuffled(edges, rng), "variables": variables}
    ask = {key: value[::-1] if isinstance(value, list) else value for key, value in study.ask.items()}
    return replace(study, sections=dict(shuffled(sections.items(), rng)), ask=ask).answer()


def renamed(study, names):
    def spelt(value, names):
        return substituted(value, rf"\b({'|'.join(names)})\b", lambda match: names[match[0]])

    other = replace(study, sections=spelt(study.sections, names), ask=spelt(study.ask, names))
    return spelt(replace(other, data=study.data.rename(columns=names)).answer(), {new: v for v, new in names.items()})


def longer_names(study, rng):
    return renamed(study, {name: f"the_{name}" for name in NAMES})


def other_names(study, rng):
    """The new names are in the reverse order of the alphabet."""
    return renamed(study, {name: f"v{99 - place}" for place, name in enumerate(sorted(NAMES))})


def scales(study, rng):
    """Measure each number in other units, from another origin; and give the weights another total."""
    covariates = [name for name in study.numeric if name not in ("drug", "out")]
    data = study.data.assign(**{name: 1000 * study.data[name] - 70 for name in covariates})
    data = data.assign(pw=data.pw * 300) if "pw" in data else data
    if "years" in data:
        in_months = replace(study, data=data.assign(years=data.years * 12), ask=study.ask | {"at": {"out": [24, 48]}})
        answer = in_months.answer()
        return answer | {part: [row | {"time": row["time"] / 12} for row in answer[part]] for part in PARTS[:2]}
    if "out" not in study.numeric or study.function != "eid":
        return replace(study, data=data).answer()
    answer = replace(study, data=data.assign(out=data.out / 50)).answer()
    return {
        part: [row | {name: row[name] * 50 for name in FIGURES if row.get(name)} for row in answer[part]]
        for part in ("means", "mean_differences")
    }


def counts(study, rng):
    """The study has each of its first rows twice. Count them instead."""
    data = study.data.groupby(list(study.data), dropna=False).size().rename("n").reset_index()
    assert data.n.max() > 1
    return replace(study, data=data, ask=study.ask | {"count": "n"}).answer()


def wide(study, rng):
    series = [name for name in study.data if f"{name}[t]" in study.sections["variables"]]
    data = study.data.pivot(index="id", columns="month", values=series)
    data.columns = [f"{name}_{2000 + 2 * month}" for name, month in data.columns]
    data = data.join(study.data.drop(columns=["month", *series]).groupby("id").first())
    assert len(data.columns) > WAVES * len(series)
    return replace(study, data=data, ask={k: v for k, v in study.ask.items() if k not in ("id", "time")}).answer()


def labels(study, rng):
    """Write words for the codes of each variable with states, and for those of events and censoring."""
    variables, data = dict(study.sections["variables"]), study.data.copy()
    for key, kind in study.sections["variables"].items():
        column = "status" if isinstance(kind, dict) else key.removesuffix("[t]")
        if kind != "numeric":
            variables[key] = [WORDS[str(int(code))] for code in sorted(data[column].dropna().unique())]
            data[column] = data[column].map({int(code): word for code, word in WORDS.items()})
        if isinstance(kind, dict):
            variables[key] = kind | {"censored": "zero"}
        elif kind in ("event", "censoring"):
            variables[key] = {"event" if kind == "event" else "censored": "one"}

    def in_words(value):
        if isinstance(value, dict):
            return {re.sub(r"(?<==)\d", lambda m: WORDS[m[0]], key): in_words(item) for key, item in value.items()}
        return WORDS[str(value)] if type(value) is int else value

    ask = study.ask | {key: in_words(study.ask[key]) for key in study.ask.keys() & {"target", "among", "policies"}}
    answer = replace(study, sections=study.sections | {"variables": variables}, data=data, ask=ask).answer()
    codes = {word: code for code, word in WORDS.items()}
    return substituted(answer, r"^(zero|one|two)$", lambda match: codes[match[0]])


def by_expressions(study, rng):
    """Give a raw file, with other names, other units and stray rows; and undo that by definitions and a filter."""
    data = study.data.rename(columns={"drug": "raw drug"}).assign(out=study.data.get("out", 0) * 4, stray="no")
    design = [study.ask[flag] for flag in ("strata", "cluster") if flag in study.ask]
    strays = data.iloc[:40].assign(stray="Yes ", **dict.fromkeys(design, 999))  # a stratum of their own
    sections = study.sections | {"define": {"drug": '"raw drug"', "out": "out / 4"}}
    ask = study.ask | {"where": "stray != 'yes'"}
    return replace(study, sections=sections, data=pd.concat([strays, data]), ask=ask).answer()


def by_estimate(study, rng):
    """Declare no type, and name the method and the treatment of missing values that `eid` has by default."""
    variables = {name: None if kind == "numeric" else kind for name, kind in study.sections["variables"].items()}
    ask = {"method": study.answer()["method"], "missing": "drop"} | study.ask
    return to_json(
        causalq.estimate(study.data, model=causalq.Model(**study.sections | {"variables": variables}), **ask)
    )


def by_the_command(study, cli):
    with open("m.yaml", "w") as file:
        yaml.safe_dump(study.sections, file, sort_keys=False)
    study.data.to_csv("d.csv", index=False)
    flags = []
    for key, value in study.ask.items():
        if key == "policies":
            with open(value := "policies.json", "w") as file:
                json.dump(study.ask[key], file)
        elif isinstance(value, dict):
            value = ",".join(f"{name}={','.join(map(str, np.ravel(states)))}" for name, states in value.items())
        flags += [f"--{key.replace('_', '-')}", ",".join(value) if isinstance(value, list) else str(value)]
    return cli(study.function, "m.yaml", "--data", "d.csv", *flags, "--format", "json").json


CHANGES = [order_of_rows, order_of_typing, longer_names, other_names, scales, counts, wide, labels, by_the_command]
CHANGES += [by_expressions, by_estimate]


def applies(change, study):
    is_long = "id" in study.ask
    return {wide: is_long, counts: not is_long, by_estimate: study.function == "eid"}.get(change, True)


def leeway(change, study, answer, shape):
    """Return by how many standard errors a figure may move. The manual gives each of these exceptions."""
    if answer.get("method") == "hidden-causes":  # EM stops near its maximum, from starts that are drawn in order
        return 0.5
    if study.ask.get("missing") == "impute" and change in (other_names, scales, counts):  # and so are imputations
        return 1.5
    if study.function == "bounds" and "weights" in study.ask and change in (order_of_rows, counts):
        return 0.001  # the ends stay, and their limits are simulated with a multiplier for each row
    learns = answer.get("method") == "doubly-robust" and study.ask.get("learner") != "linear"
    if learns and change in (other_names, scales, counts):  # the folds are dealt anew, as by another --seed
        return 1.5
    if learns and change is order_of_rows and shape == "mediators":
        return 0.001  # trees are grown on fitted values, whose rounding may break a tie
    if change is other_names and (
        shape == "joined mediators" or study.data.drop(columns="out", errors="ignore").isna().any(axis=None)
    ):
        return 1.0  # variables that nothing else puts in order are taken by their names
    return ROUNDING


def cases():
    """Cross every question with every method, and deal the designs out among those. Each shape is met early."""
    pairs = [(shape, question) for shape, own in QUESTIONS.items() for question in own]
    rng, designs = np.random.default_rng(0), list(DESIGNS)
    every = [(*pair, method) for method, pair in product(METHODS, pairs) if is_offered(*pair, method)]
    every = [(*case, designs[place % len(designs)], place) for place, case in enumerate(shuffled(every, rng))]
    quick = {case[:2]: case for case in every if case[2] in ("regression", "linear") or case[1] == "bounds"}
    return first_few(len(quick), dict.fromkeys([*quick.values(), *every]))


def is_offered(shape, question, method):
    if question == "bounds":
        return method == "default"
    if question in ("overlap", "trimmed") and method in ("likelihood", "hidden causes"):
        return False
    if shape == "waves" or question in ("dose", "iv"):
        return method in ("default", "regression", "linear")  # by default, these take the flexible learner
    return shape != "event time" or method not in ("likelihood", "hidden causes")


@pytest.mark.parametrize(("shape", "question", "method", "design", "seed"), cases())
def test_what_must_not_matter(shape, question, method, design, seed, cli):
    rng = np.random.default_rng(seed)
    study = drawn(shape, question, method, design, rng)
    if applies(counts, study):
        study = replace(study, data=study.data.iloc[np.r_[: len(study.data), :60]])
    answer = study.answer()
    expected = figures_of(answer)
    assert any(np.isfinite(list(own.values())).all() for own in expected.values()), "the study has no answer"
    faults = []
    for change in (change for change in CHANGES if applies(change, study)):
        found = figures_of(change(study, cli if change is by_the_command else rng))
        assert found.keys() == expected.keys(), change.__name__
        most = leeway(change, study, answer, shape)
        for key, own in expected.items():
            error = own["se"] if own.get("se", 0) > 0 else 0.1
            names = (
                list(own) if most == ROUNDING else [name for name in own if name in ("p", "value", "lower", "upper")]
            )
            if not np.allclose(*([each[name] for name in names] for each in (found[key], own)), 0, most * error, True):
                faults.append(f"{change.__name__} moves {key} from {own} to {found[key]}")
                break
    assert not faults, "\n".join(faults)


def test_every_method_design_and_command_with_an_estimate_is_drawn():
    from causalq.estimators.methods import METHODS as OFFERED

    every = [getattr(case, "values", case) for case in cases()]
    assert {case[3] for case in every} == DESIGNS.keys() and {case[2] for case in every} == METHODS.keys()
    studies = [drawn("back door", "effect", method, "simple", np.random.default_rng(0)) for method in METHODS]
    assert {study.answer()["method"] for study in studies} == OFFERED.keys()
    functions = {drawn(*case[:4], np.random.default_rng(0)).function for case in every}
    assert functions == {"eid", "mediate", "iv", "bounds", "sensitivity"} < set(causalq.__all__)
