"""Long and wide data of a cohort, and strategies over its waves, against a simulation and against hand counts."""

import re

import numpy as np
import pandas as pd
import pytest

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
EDGES = ["age -> {level[t] died[t]}", "level[t-1] -> level[t] -> {drug[t] lost[t] died[t]}"]
EDGES += ["drug[t-1] -> {level[t] drug[t]}", "drug[t] -> died[t]"]
VARIABLES = {"age": "numeric", "level[t]": "numeric", "died[t]": "event", "lost[t]": "censoring"}
LONG = {"id": "id", "time": "month"}
WHEN_HIGH = {"drug[t] | level[t]": {"level[t]<0": 0, "level[t]>=0": 1}}


def model_of(waves, *more):
    return causalq.Model([*EDGES, *more], variables=VARIABLES, waves=waves)


def cohort(units, waves, seed=0, rule=None):
    """Return a row for each unit and wave. With a rule for the drug, nobody is lost."""
    rng, parts, is_present = np.random.default_rng(seed), [], np.ones(units, bool)
    age, level, drug = rng.normal(size=units), np.zeros(units), np.zeros(units)
    for month in range(waves):
        level = 0.6 * level + 0.3 * age - 0.7 * drug + 0.3 + rng.normal(0, 0.8, units)
        drug, lost = (rng.logistic(size=(2, units)) < [0.8 * level + 0.4 * drug - 0.2, level - 3]) * 1
        if rule is not None:
            drug, lost = rule(level, drug) * 1, 0 * lost
        died = np.where(lost, np.nan, rng.logistic(size=units) < 0.7 * level + 0.3 * age - 0.4 * drug - 2.6)
        row = {"id": 100 + np.arange(units), "month": month, "age": age, "level": level, "drug": drug, "lost": lost}
        parts.append(pd.DataFrame(row | {"died": died})[is_present])
        is_present &= died == 0
    return pd.concat(parts).sort_values(["id", "month"], ignore_index=True)


def true_risks(waves, rule):
    return cohort(150_000, waves, 1, rule).groupby("month").died.sum().cumsum().to_numpy() / 150_000


def widened(rows, title="{}_{}"):
    wide = rows.pivot(index="id", columns="month", values=["level", "drug", "lost", "died"])
    wide.columns = [title.format(*column) for column in wide.columns]
    return wide.join(rows.groupby("id").age.first())


@pytest.fixture(scope="module")
def rows():
    return cohort(500, 3)


def curves(data, **options):
    return causalq.eid(model_of(3), {"died": 1}, do="drug", data=data, method="regression", **options)


@pytest.fixture(scope="module")
def plain(rows):
    return curves(rows, **LONG)


@pytest.mark.parametrize("method", ["regression", pytest.param("doubly-robust", marks=pytest.mark.slow)])
def test_strategies_against_the_truth(method):
    policies, data = {"as now": {}, "always": {"drug": 1}, "when high": WHEN_HIGH}, cohort(3000, 3)
    found = causalq.eid(model_of(3), {"died": 1}, policies=policies, data=data, method=method, **LONG)
    rules = [lambda level, drug: drug, lambda level, drug: np.ones_like(drug), lambda level, drug: level >= 0]
    assert (np.abs(found.p - [true_risks(3, rule) for rule in rules]) < 3.5 * found.se).all() and found.se.max() < 0.025
    assert len(found.notes) <= 2 and [contrast.time for contrast in found.contrasts] == [0, 1, 2] * 2
    assert [row.units for row in found.at_risk] == data.groupby("month").died.count().tolist()


def test_the_natural_course_is_the_life_table(rows):
    model = causalq.Model(["lost[t-1] -> lost[t]"], variables={"died[t]": "event", "lost[t]": "censoring"}, waves=3)
    found = causalq.eid(model, {"died": 1}, data=rows, **LONG)
    np.testing.assert_allclose(found.p, 1 - (1 - rows.groupby("month").died.mean()).cumprod(), atol=1e-7)


def test_competing_events_are_a_life_table_too(rows):
    data = rows.assign(other=rows.lost, died=rows.died.fillna(0))
    model = causalq.Model([], variables={"other[t]": "event", "died[t]": "event"}, waves=3)
    found = causalq.eid(model, {"died": 1}, data=data, **LONG)
    np.testing.assert_allclose(found.p, data.groupby("month").died.sum().cumsum() / 500, atol=1e-7)


@pytest.mark.parametrize("title", ["{}_{}", "{}[{}]", "{}{}"])
def test_wide_is_as_long(rows, plain, title):
    found = curves(widened(rows, title))
    np.testing.assert_allclose([found.p, found.se], [plain.p, plain.se], rtol=1e-6)


@pytest.mark.parametrize(("first", "step"), [(0, 1), (1, 1), (1990, 5)])
@pytest.mark.parametrize("is_long", [True, False])
def test_any_order_of_rows_and_any_numbers_for_the_waves(rows, plain, first, step, is_long):
    data = rows.assign(month=first + step * rows.month).sample(frac=1, random_state=0)
    found = curves(data, **LONG) if is_long else curves(widened(data))
    np.testing.assert_allclose(found.p, plain.p, rtol=1e-6)
    assert sum("were taken as the waves 0 to 2" in note for note in found.notes) == (first != 0)


def survivor(rows):
    """Return the id of a unit that has every wave."""
    return rows.id[(rows.month == 2) & (rows.died == 0)].iloc[3]


def test_a_repeated_wave_is_named(rows):
    unit = survivor(rows)
    with pytest.raises(causalq.InputError, match=f"id {unit}: this is a second row for month 1"):
        curves(pd.concat([rows, rows[(rows.id == unit) & (rows.month == 1)]]), **LONG)


def test_a_baseline_value_that_changes_is_named(rows):
    unit = survivor(rows)
    with pytest.raises(causalq.InputError, match=rf"id {unit}: age is .* write age\[t\]"):
        curves(rows.assign(age=rows.age + (rows.id == unit) * rows.month), **LONG)


def test_a_baseline_value_may_stand_in_the_first_row_alone(rows, plain):
    np.testing.assert_allclose(curves(rows.assign(age=rows.age.where(rows.month == 0)), **LONG).p, plain.p)


def test_a_missing_wave_ends_the_record_and_is_named(rows):
    unit = survivor(rows)
    found = curves(rows[(rows.id != unit) | (rows.month != 1)], **LONG)
    assert any(f"id {unit} has no row for month 1" in note for note in found.notes)
    np.testing.assert_allclose(found.p, curves(rows[(rows.id != unit) | (rows.month == 0)], **LONG).p)


def test_a_row_after_the_event_is_named_and_not_used(rows, plain):
    after = rows[(rows.month == 0) & (rows.died == 1)].head(1).assign(month=1, died=0)
    found = curves(pd.concat([rows, after]), **LONG)
    assert any("goes on after its event" in note and f"id {after.id.item()}" in note for note in found.notes)
    np.testing.assert_allclose(found.p, plain.p)


def test_an_event_that_is_carried_forward_needs_no_note(rows, plain):
    wide = widened(rows)
    for t in (1, 2):
        wide[f"died_{t}"] = wide[f"died_{t}"].mask(wide[f"died_{t - 1}"] == 1, 1)
    found = curves(wide)
    np.testing.assert_allclose(found.p, plain.p, rtol=1e-6)
    assert found.notes == plain.notes


@pytest.mark.parametrize(
    ("options", "complaint"), [({}, "--id id --time wave"), ({"id": "id"}, "go together"), (LONG | {"id": "no"}, "no")]
)
def test_a_long_file_needs_its_flags(rows, options, complaint):
    with pytest.raises(causalq.InputError, match=complaint):
        curves(rows, **options)


def test_a_long_file_without_waves_gets_a_pointer(rows):
    model = causalq.Model(["drug -> died"])
    assert any("--id id --time month" in note for note in causalq.eid(model, "died", do="drug", data=rows).notes)
    assert not any("--id" in note for note in causalq.eid(model, "died", do="drug", data=rows[rows.month == 0]).notes)


def test_blanks_after_an_event_get_a_pointer(rows):
    model = causalq.Model(["drug_0 -> died_0 -> died_1", "drug_0 -> died_1"])
    notes = causalq.eid(model, "died_1", do="drug_0", data=widened(rows)).notes
    assert any("If died_0 is an event such as death" in note for note in notes)


def test_an_outcome_after_deaths_is_refused_with_advice_that_works(rows):
    ask = {"do": "drug", "data": rows, "method": "regression"} | LONG
    with pytest.raises(causalq.InputError, match=re.escape("--given 'died[0]=0'")):
        causalq.eid(model_of(3), "level[1]", **ask)
    found = causalq.eid(model_of(3), "level[1]", given={"died[0]": 0}, **ask).means[-1]
    treated = cohort(150_000, 2, 1, lambda level, drug: np.ones_like(drug))
    assert abs(found.value - treated.level[treated.month == 1].mean()) < 3 * found.se < 0.25


def test_with_the_whole_history_the_followers_run_out():
    data = cohort(300, 7)
    ask = {"do": {"drug": 1}, "data": data, "method": "regression"} | LONG
    always = data[data.groupby("id").drug.cummin() == 1].groupby("month").died.count()
    notes = causalq.eid(model_of(7, "drug[<t] -> died[t]"), {"died[6]": 1}, **ask).notes
    assert any(f"matters: do(drug=1) at wave {(always < 10).idxmax()}" in note for note in notes)
    assert not any("run out" in note for note in causalq.eid(model_of(7), {"died[6]": 1}, **ask).notes)


@pytest.mark.slow
def test_weights_on_the_frontier_keep_many_units():
    """Over the whole history, no more could count than those that were always treated."""
    data = cohort(3000, 8)
    found = causalq.eid(model_of(8), {"died[7]": 1}, do={"drug": 1}, data=data, **LONG)
    always = data[(data.groupby("id").drug.cummin() == 1) & (data.month == 7)]
    assert found.overlap[0].effective_units > 10 * len(always)
    assert abs(found.p - true_risks(8, lambda level, drug: np.ones_like(drug))[-1]) < 3 * found.se < 0.07


@pytest.mark.slow
def test_a_bootstrap_draws_units_and_not_rows(rows, plain):
    np.testing.assert_allclose(curves(rows, bootstrap=150, seed=0, **LONG).se, plain.se, rtol=0.25)


def test_a_landmark_curve_starts_after_its_landmark(rows):
    model = causalq.Model([], variables={"died[t]": "event", "lost[t]": "censoring"}, waves=3)
    found = causalq.eid(model, {"died": 1}, given={"died[0]": 0}, data=rows, **LONG)
    assert found.axes["time"] == ("1", "2")
    np.testing.assert_allclose(found.p, 1 - (1 - rows.groupby("month").died.mean()[1:]).cumprod(), atol=1e-7)


def test_a_condition_after_deaths_needs_the_survivors(rows):
    with pytest.raises(causalq.InputError, match=re.escape("--given 'died[0]=0'")):
        causalq.eid(model_of(3), {"died[2]": 1}, do="drug[2]", given={"drug[1]": 1}, data=rows, **LONG)


def test_censoring_beside_an_event_is_refused_with_advice_that_works(rows):
    data = rows[rows.lost == 0].assign(lost=lambda own: (own.month == own.groupby("id").month.transform("max")) * 1)
    with pytest.raises(causalq.InputError, match=r"both 1 in .*id \d+.*'died\[t\] -> lost\[t\]'"):
        curves(data, **LONG)
    model = causalq.Model(["died[t] -> lost[t]"], variables={"died[t]": "event", "lost[t]": "censoring"}, waves=3)
    found = causalq.eid(model, {"died": 1}, data=data, **LONG)
    np.testing.assert_allclose(found.p, 1 - (1 - data.groupby("month").died.mean()).cumprod(), atol=1e-7)


def test_a_zero_beside_censoring_gets_a_note(rows, plain):
    found = curves(rows.fillna({"died": 0}), **LONG)
    assert any("that 0 was not used" in note for note in found.notes)
    np.testing.assert_allclose(found.p, plain.p)


def test_no_and_yes_are_0_and_1(rows, plain):
    words = rows.assign(died=rows.died.map({0: "No", 1: "yes"}), lost=rows.lost.map({0: "no", 1: "yes"}))
    np.testing.assert_allclose(curves(words, **LONG).p, plain.p)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"died": lambda rows: rows.died.map({0: "alive", 1: "dead"})}, "died.t.: .event: dead."),
        ({"died": lambda rows: rows.died.where(rows.died == 1)}, "is 0, and not blank"),
        ({"month": lambda rows: rows.month.mask(rows.index == 1, 0.5)}, "id 10.: few other units have a row for"),
        ({"month": lambda rows: "2020-0" + (rows.month + 1).astype(str)}, "the number of each wave"),
    ],
)
def test_dirt_is_named(rows, change, complaint):
    with pytest.raises(causalq.InputError, match=complaint):
        curves(rows.assign(**change), **LONG)


def test_an_event_that_is_not_declared_is_refused(rows):
    model = causalq.Model(EDGES, variables=VARIABLES | {"died[t]": [0, 1]}, waves=3)
    with pytest.raises(causalq.InputError, match=re.escape("'died[t]: event'")):
        causalq.eid(model, {"died": 1}, do="drug", data=rows, method="regression", **LONG)


def test_dropouts_with_no_censoring_get_a_note(rows):
    model = causalq.Model(["level[t-1] -> level[t]"], variables={"level[t]": "numeric"}, waves=3)
    for missing in ("drop", "available"):
        notes = causalq.eid(model, "level[2]", do={"level[1]": 0}, data=rows, missing=missing, **LONG).notes
        assert any("left out whole" in note for note in notes) == (missing == "drop")
