"""Whom an answer is about: a subgroup, the treated, another population, or those who follow a regime."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from measured import model_of
from pages import words

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
FORCED = "forces everyone's effect"


@pytest.fixture(scope="module")
def trial():
    """The effect is the same in all, so no test would reject the formula."""
    rng = np.random.default_rng(0)
    x, g, c = rng.integers(2, size=1500), (rng.random(1500) < 0.1) * 1, rng.normal(size=1500)
    m = x + rng.normal(size=1500)
    return pd.DataFrame({"x": x, "g": g, "c": c, "m": m, "y": m + g + c + rng.normal(size=1500)})


def advised(note):
    return shlex.split(note.partition("--regression ")[2].replace("--regression", ""))


def test_a_borrowed_effect_has_a_note_whose_formula_gives_the_subgroups_own(trial):
    ask, edges = {"do": "x", "given": {"g": 1}, "data": trial}, ["{x g} -> y"]
    (note,) = causalq.eid(model_of(edges, "y"), "y", **ask).notes
    assert FORCED in note and "x with g" in note and "--method doubly-robust" in note
    arms = trial[trial.g == 1].groupby("x").y
    for model, options in (
        (model_of(edges, "y", *advised(note)), {}),
        (model_of(edges, "y"), {"method": "doubly-robust"}),
    ):
        own = causalq.eid(model, "y", **ask, **options)
        assert own.mean_differences[0].value == pytest.approx(arms.mean().diff()[1]) and not own.notes
        assert own.mean_differences[0].se == pytest.approx(np.sqrt((arms.sem() ** 2).sum()), rel=0.02)


@pytest.mark.parametrize(
    ("edges", "ask"),
    [
        (["{x g c} -> y"], {"do": "x", "given": "g"}),
        (["{x g c} -> y"], {"do": "x", "given": "c"}),
        (["c -> x", "{x c} -> y"], {"do": "x", "among": {"x": 1}}),
        (["{x g} -> y"], {"policies": {"none": {"x": 0}, "some": {"x | g": {"g=0": 0, "g=1": 1}}}}),
        (["x -> m", "g -> m", "{m g} -> y", "x <-> y"], {"do": "x", "given": {"g": 1}}),
        (["x -> m", "{x m g} -> y"], {"do": "x", "given": {"g": 1}, "through": "m"}),
    ],
)
def test_every_forced_answer_says_so_until_its_advice_is_taken(trial, edges, ask):
    def notes(*formulas):
        numeric = " ".join(name for name in "cmy" if name in "".join(edges))
        function = causalq.mediate if "through" in ask else causalq.eid
        found = function(model_of(edges, numeric, *formulas), "y", data=trial, method="regression", **ask)
        return [note for note in found.notes if FORCED in note]

    (note,) = notes()
    assert not notes(*advised(note))


def test_the_report_says_so_beside_the_answer(trial, report, write):
    trial.to_csv("d.csv", index=False)
    ask = [write("m.txt", "x -> y; g -> y"), "--numeric", "y", "--data", "d.csv", "--do", "x", "--target", "y"]
    assert "not the subgroup's own effect" in words(report(*ask, "--given", "g=1"))
    assert "subgroup's own" not in words(report(*ask))


@pytest.mark.parametrize("shift", [0.5, 3])
def test_a_trial_carried_to_another_population(shift):
    rng = np.random.default_rng(0)
    s, x = rng.integers(2, size=(2, 3000))
    age = rng.normal(size=3000) + shift * s
    data = pd.DataFrame({"x": x, "y": x * (1 + age) + rng.normal(0, 0.1, 3000)}).where(pd.Series(s == 0), axis=0)
    ask = {"do": "x", "given": {"s": 1}, "data": data.assign(s=s, age=age), "missing": "available"}
    edges = ["s -> age -> y", "x -> y"]
    notes = causalq.eid(model_of(edges, "age y"), "y", **ask).notes
    assert not any("doubly-robust" in note for note in notes)
    found = causalq.eid(model_of(edges, "age y", *advised(next(note for note in notes if FORCED in note))), "y", **ask)
    assert found.mean_differences[0].value == pytest.approx(1 + age[s == 1].mean(), abs=0.05)
    assert any("given s=1 are unlike almost all" in note for note in found.notes) == (shift > 1)


def test_overlap_is_judged_in_the_subgroup():
    """Only a few of the old are ever untreated, and they are too few of all the units to be noticed there."""
    rng = np.random.default_rng(0)
    old, c = (rng.random(8000) < 0.03) * 1, rng.normal(size=8000)
    x = (rng.logistic(size=8000) < 0.3 * c + old * (3 + 1.5 * c)) * 1
    model = model_of(["{old c} -> {x y}", "x -> y"], "c y", "y ~ x * old + c", "x ~ old * c")
    data = {"old": old, "c": c, "x": x, "y": x + c + rng.normal(size=8000)}
    notes = [" ".join(causalq.eid(model, "y", do="x", given={"old": k}, data=data).notes) for k in (0, 1)]
    share = float(re.search(r"([\d.]+)% of the units for x=0 given old=1", notes[1])[1])
    assert not notes[0] and share == pytest.approx(100 * np.mean(3 + 1.8 * c[old == 1] > np.log(99)), abs=12)


def cohort(next_drug):
    rng, level, drug, parts = np.random.default_rng(0), 0, 0, []
    for month in range(4):
        level = 0.5 * level - 0.3 * drug + rng.normal(size=1500)
        drug = next_drug(drug, rng.logistic(size=1500) < 0.5 * level - 0.7) * 1
        parts.append(pd.DataFrame({"id": range(1500), "month": month, "level": level, "drug": drug}))
    return pd.concat(parts).assign(y=lambda rows: rows.level - rows.drug + rng.normal(size=len(rows)))


def over_waves(data, **options):
    edges = ["level[t-1] -> level[t] -> {drug[t] y[t]}", "drug[t-1] -> {drug[t] level[t]}", "drug[t] -> y[t]"]
    model = causalq.Model(edges, variables={"level[t]": "numeric", "y[t]": "numeric"}, waves=4)
    return causalq.eid(model, "y[3]", data=data, id="id", time="month", **options)


def test_a_treatment_that_nobody_stops_is_no_alarm_unless_a_regime_stops_it():
    data = cohort(np.logical_or)
    assert not over_waves(data, do="drug", method="regression").notes
    stops = over_waves(data, do={"drug": 1, "drug[3]": 0}, method="regression").notes
    assert any("100% of the units for drug[3]=0" in note for note in stops)


@pytest.mark.parametrize("options", [{"method": "regression"}, pytest.param({}, marks=pytest.mark.slow)])
def test_a_regime_that_nobody_follows_throughout(options):
    data = cohort(lambda before, chosen: chosen)
    data = data[data.groupby("id").drug.transform("sum") < 4]
    high = {"drug[t] | level[t]": {"level[t]<0": 0, "level[t]>=0": 1}}
    found = over_waves(data, policies={"always": {"drug": 1}, "when high": high}, **options)
    (note,) = (note for note in found.notes if "throughout" in note)
    assert "follows policy=always throughout" in note.replace("the policy 'always'", "policy=always")
    followers = (data.drug == (data.level >= 0)).groupby(data.id).all().sum()
    assert [row.units for row in found.overlap] == ([] if options else [0, followers])


def test_the_order_of_two_mediators_does_not_matter():
    """They share a cause that the graph does not draw, so that either order alone would be off by a half."""
    rng = np.random.default_rng(0)
    x, common = rng.integers(2, size=20_000), rng.normal(size=20_000)
    a, b = x + common + rng.normal(size=(2, 20_000))
    data = {"x": x, "a": a, "b": b, "y": a + b + rng.normal(size=20_000)}
    model = model_of(["x -> {a b y}", "{a b} -> y"], "a b y")
    for mediator in "ab":
        found = causalq.mediate(model, "y", do="x", through=mediator, data=data, method="regression")
        assert found.mean_effects[0].indirect.value == pytest.approx(1, abs=0.07)
