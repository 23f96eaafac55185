"""Events as people code them. Each coding of one study must give its Kaplan-Meier risk, or its plain share."""

import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml
from pages import words
from statsmodels.duration.survfunc import SurvfuncRight

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
LONG = {"id": "id", "time": "month"}
NAMED_FOR_NO_EVENT = ["CNSR", "censored", "alive", "isCensored", "PFSCNSR", "cen", "surviving", "stillAlive", "oscens"]


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=300)
    death, end = rng.exponential(8 + 6 * x), rng.exponential(20, 300)
    return pd.DataFrame({"x": x, "time": np.minimum(death, end), "status": (death < end) * 1})


@pytest.fixture(scope="module")
def truth(trial):
    curves = (SurvfuncRight(arm.time, arm.status) for _, arm in trial.groupby("x"))
    return [1 - curve.surv_prob[curve.surv_times <= 5][-1] for curve in curves]


def timed(**coding):
    return causalq.Model(["x -> dies"], variables={"dies": {"time": "time", "event": "status"} | coding})


def risks(data, state, **coding):
    return causalq.eid(timed(**coding), {"dies": state}, do="x", data=data, at={"dies": 5})


@pytest.mark.parametrize(
    ("censored", "event", "coding", "state"),
    [
        (1, 2, {"censored": 1}, 2),
        (1, 0, {"censored": [1]}, 0),
        (False, True, {}, 1),
        (False, True, {"censored": 0}, True),
        ("FALSE", "TRUE", {}, "true"),
        ("no", "yes", {}, 1),
        ("Alive", "Dead", {}, "dead"),
        ("censored", "relapse", {}, "relapse"),
        ("well", "ill", {"censored": "Well"}, "ill"),
        (None, "cancer", {"censored": "NA"}, "cancer"),
    ],
)
def test_each_coding_gives_the_same_risks(trial, truth, censored, event, coding, state):
    found = risks(trial.assign(status=[event if each else censored for each in trial.status]), state, **coding)
    np.testing.assert_allclose(found.p.ravel(), truth)
    counts = [(each.censored, each.units) for each in found.events]
    assert counts == [(False, trial.status.sum()), (True, (1 - trial.status).sum())] and not found.notes


def test_several_values_may_mark_censoring(trial, truth):
    data = trial.assign(status=np.where(trial.status, "dead", np.where(trial.index % 2, "alive", "lost")))
    with pytest.raises(causalq.InputError, match=r"censored: \[alive, lost\]"):
        risks(data, "dead")
    found = risks(data, "dead", censored=["alive", "lost"])
    np.testing.assert_allclose(found.p.ravel(), truth)
    assert found.events[1].value == "alive or lost"


@pytest.mark.slow
@pytest.mark.parametrize("labels", [{0: "alive", 1: "dead"}, {1: "dead", 2: "censored"}, {0: "dead", 1: "alive"}])
def test_a_labelled_event_goes_by_its_code_or_its_label(trial, truth, tmp_path, labels):
    dead = next(code for code, label in labels.items() if label == "dead")
    data = trial.assign(status=np.where(trial.status, dead, sum(labels) - dead))
    pyreadstat.write_dta(data, tmp_path / "d.dta", variable_value_labels={"status": labels})
    for state in (dead, "dead"):
        found = risks(tmp_path / "d.dta", state)
        np.testing.assert_allclose(found.p.ravel(), truth)
        assert found.events[0].value == f"{dead} (dead)"


@pytest.mark.slow
def test_any_labelled_state_goes_by_its_code(trial, tmp_path):
    labels = {"x": {0: "placebo", 1: "drug"}, "status": {1: "no", 2: "yes"}}
    pyreadstat.write_sav(trial.assign(status=trial.status + 1), tmp_path / "d.sav", variable_value_labels=labels)
    ask = {"do": {"x": 1}, "reference": "placebo", "data": tmp_path / "d.sav"}
    found = causalq.eid(causalq.Model(["x -> status"]), {"status": 2}, **ask)
    assert found.contrasts[0].difference.value == pytest.approx(trial.groupby("x").status.mean().diff()[1])
    assert found.notes == ("in column 'status', 2 is the code of 'yes'",)


@pytest.mark.parametrize(
    ("column", "censored", "event"),
    [("status", 1, 2), ("why", "", 1), *((name, 1, 0) for name in NAMED_FOR_NO_EVENT)],
)
def test_the_advice_on_a_doubtful_coding_gives_the_right_risks(trial, truth, cli, write, column, censored, event):
    trial.assign(**{column: [event if each else censored for each in trial.status]}).to_csv("d.csv", index=False)
    ask = ["--data", "d.csv", "--do", "x", "--at", "dies=5", "--format", "json"]
    write("m.yaml", f"edges: [x -> dies]\nvariables:\n  dies: {{time: time, event: {column}}}")
    line, target = re.search(
        r"write '(dies: .*?)' under .* (--target \S+)\.", cli("eid", "m.yaml", *ask, "--target", "dies=1").err
    ).groups()
    ran = cli("eid", write("m.yaml", f"edges: [x -> dies]\nvariables:\n  {line}"), *ask, *shlex.split(target))
    np.testing.assert_allclose([row["p"] for row in ran.json["table"]], truth)
    assert not ran.err


@pytest.mark.parametrize("name", ["uncensored", "notCensored", "not_alive", "census", "licensed", "recent", "OS_event"])
def test_a_name_that_only_resembles_censoring_gets_no_note(trial, truth, name):
    found = risks(trial.rename(columns={"status": name}), 1, event=name)
    assert found.p == pytest.approx(truth) and not found.notes


def test_the_advice_on_periods_gives_the_risk_of_a_first_event(trial, truth):
    first = trial.assign(id=range(300), start=0.0)
    after = first[first.status == 1].assign(start=first.time, time=first.time + 9, status=0)
    periods = pd.concat([first.assign(time=first.time / 2, status=0), first.assign(start=first.time / 2), after])
    (note,) = risks(periods, 1).notes
    assert "write 'entry: start' beside 'time: time' in the model, and add --id id" in note
    found = causalq.eid(timed(entry="start"), {"dies": 1}, do="x", data=periods, id="id", at={"dies": 5})
    assert found.p == pytest.approx(truth)


def test_a_column_of_1_and_2_keeps_its_numbers_until_the_model_says(trial):
    data = trial.assign(status=trial.status + 1)
    shares = ((data.status == 2) & (data.time <= 5)).groupby(data.x).mean()
    for coding, notes in (({}, 1), ({"censored": []}, 0)):
        found = risks(data, 2, **coding)
        np.testing.assert_allclose(found.p.ravel(), shares)
        assert len(found.notes) == notes and found.events[-1] == causalq.EventCount(True, 0, None, None)
    assert "probability of no event; for the risk, use --target dies=2" in risks(data, 1, censored=1).notes[0]
    with pytest.raises(causalq.InputError, match="'censored' names '0', but column 'status' has only 1 and 2"):
        risks(data, 2, censored=0)


def test_every_output_counts_the_events(trial, cli, write, report):
    trial.to_csv("d.csv", index=False)
    causalq.save(timed(), "m.yaml")
    ask, events = ["m.yaml", "--data", "d.csv", "--do", "x", "--target", "dies=1"], trial.status.sum()
    said = f"{events} events with status=1 and {300 - events} censored units with status=0"
    shown = [cli(command, *ask).out for command in ("eid", "sensitivity")]
    for text in (*shown, cli("eid", *ask, "--format", "csv").err, words(report(*ask, "--at", "dies=5"))):
        assert said in " ".join(text.split())
    first, _ = cli("eid", *ask, "--format", "json").json["events"]
    assert first == {"censored": False, "units": events, "column": "status", "value": "1"}


@pytest.mark.parametrize("kind", ["yaml", "json"])
def test_codings_are_saved(tmp_path, kind):
    over_waves = {"died[t]": {"event": ["dead"]}, "seen[t]": {"censored": ["0"]}}
    timed = {
        "a": {"time": "t", "event": "s", "censored": ["1", "no"]},
        "b": {"time": "t", "event": "e", "censored": []},
    }
    for variables, waves in ((over_waves, 2), (timed, None)):
        causalq.save(causalq.Model(variables=variables, waves=waves), path := tmp_path / f"m.{kind}")
        causalq.save(causalq.load(path), path)
        saved = yaml.load(path.read_text(), yaml.BaseLoader)["variables"]
        assert {name: saved[name] for name in variables} == variables


def test_calendar_years_get_a_grid_where_the_data_are(trial):
    found = causalq.eid(timed(), {"dies": 1}, do="x", data=trial.assign(time=1990 + trial.time))
    times = list(map(float, found.axes["time"]))
    assert len(times) > 3 and min(times) >= 1990 and "like calendar years" in found.notes[0]


@pytest.fixture(scope="module")
def cohort():
    """Nobody is censored, so each risk is a plain share."""
    rng, parts = np.random.default_rng(1), []
    x, is_present = rng.integers(2, size=600), np.ones(600, bool)
    for month in range(3):
        end = rng.choice(3, 600, p=[0.7, 0.2, 0.1])
        row = {"id": range(600), "month": month, "x": x, "died": (end == 1) * 1, "rival": (end == 2) * 1, "lost": 0}
        parts.append(pd.DataFrame(row)[is_present])
        is_present &= end == 0
    return pd.concat(parts, ignore_index=True)


def over_waves(data, variables, target, *edges):
    events = " ".join(name for name in variables if name not in ("lost[t]", "observed[t]"))
    model = causalq.Model([f"x -> {{{events}}}", *edges], variables=variables, waves=3)
    return causalq.eid(model, target, do="x", data=data, method="regression", **LONG)


def shares(cohort, column):
    return cohort.groupby("x")[column].sum() / cohort.groupby("x").id.nunique()


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("edges", [(), ("died[t] -> rival[t]",), ("rival[t] -> died[t]",)])
@pytest.mark.parametrize("asked", ["died", "rival"])
def test_an_event_may_be_blank_beside_its_rival(cohort, order, edges, asked):
    data = cohort.assign(died=cohort.died.mask(cohort.rival == 1), rival=cohort.rival.mask(cohort.died == 1))
    found = over_waves(data, dict.fromkeys(["died[t]", "rival[t]"][::order], "event"), {f"{asked}[2]": 1}, *edges)
    np.testing.assert_allclose(found.p, shares(cohort, asked), atol=1e-7)
    assert [each.units for each in found.events] == [cohort.died.sum(), cohort.rival.sum(), 0] and not found.notes


@pytest.mark.parametrize("count", [None, "n"])
def test_a_note_counts_a_unit_once_however_many_events_show_its_fault(count):
    # These end in turn with nothing, each of three events, censoring beside three 0s, and all three events.
    ends = pd.DataFrame([*np.eye(5, 4, -1, dtype=int), [1, 1, 1, 0]], columns=["a_0", "b_0", "c_0", "lost_0"])
    data = pd.concat([ends.assign(x=x, n=[40, 10, 10, 10, 7, 4]) for x in (0, 1)], ignore_index=True)
    data = data if count else data.loc[data.index.repeat(data.n)].drop(columns="n")
    variables = {"a[t]": "event", "b[t]": "event", "c[t]": "event", "lost[t]": "censoring"}
    model = causalq.Model(["x -> {a[t] b[t] c[t] lost[t]}"], variables=variables, waves=1)
    notes = " ".join(causalq.eid(model, {"c[0]": 1}, do="x", data=data, count=count, method="regression").notes)
    assert "0 beside censoring in 14 units" in notes and "in the same wave in 8 units" in notes


def test_two_events_in_one_wave_need_an_arrow(cohort):
    data, variables = cohort.assign(rival=cohort.rival | cohort.died), dict.fromkeys(["died[t]", "rival[t]"], "event")
    assert any("two events come in the same wave" in note for note in over_waves(data, variables, {"died[2]": 1}).notes)
    found = over_waves(data, variables, {"died[2]": 1}, "died[t] -> rival[t]")
    np.testing.assert_allclose(found.p, shares(cohort, "died"), atol=1e-7)
    assert not any("two events" in note for note in found.notes)


def test_the_order_of_events_with_numbers_gets_a_note():
    model = causalq.Model(
        variables={"a[t]": "event", "b[t]": "event"}, waves=2, cpt={"a[t]": [0.5, 0.5], "b[t]": [0.5, 0.5]}
    )
    assert causalq.eid(model, {"b[0]": 1}).p == 0.25 and "as they are listed, a then b" in model.notes[0]


def test_one_for_alive_or_still_observed_is_refused_with_the_remedy(cohort):
    alive = cohort.assign(well=1 - cohort.died, observed=1 - cohort.rival)
    alive["well"] = alive.well.mask(alive.observed == 0)
    variables = {"well[t]": "event", "observed[t]": "censoring"}
    for _ in variables:
        with pytest.raises(causalq.InputError, match="1 seems to mean that a record goes on") as refusal:
            over_waves(alive, variables, {"well[2]": 0})
        name, key = re.search(r"write '(\S+): \{(\w+): 0\}'", str(refusal.value)).groups()
        variables[name] = {key: 0}
    hazards = cohort[cohort.rival == 0].groupby(["x", "month"]).died.mean()
    found = over_waves(alive, variables, {"well[2]": 0})
    np.testing.assert_allclose(found.p, 1 - (1 - hazards).groupby("x").prod(), atol=1e-7)
    assert [(each.units, each.value) for each in found.events] == [(cohort.died.sum(), "0"), (cohort.rival.sum(), "0")]


def test_a_name_that_suggests_the_reverse_gets_a_note_until_the_model_says(cohort):
    data = cohort.assign(alive=cohort.died | cohort.rival)
    assert "'alive[t]: {event: 0}'" in over_waves(data, {"alive[t]": "event"}, {"alive[2]": 1}).notes[0]
    assert not over_waves(data, {"alive[t]": {"event": 1}}, {"alive[2]": 1}).notes


@pytest.mark.parametrize(("going_on", "dead"), [(1, 2), ("alive", "dead"), ("Y", "N")])
def test_an_event_over_waves_in_any_coding(cohort, going_on, dead):
    data = cohort.assign(ended=cohort.died | cohort.rival)
    coded = data.assign(died=np.where(data.ended, dead, going_on))
    found = over_waves(coded, {"died[t]": {"event": dead}}, {"died[2]": dead})
    np.testing.assert_allclose(found.p, shares(data, "ended"), atol=1e-7)
    with pytest.raises(causalq.InputError, match="and no 9"):
        over_waves(coded, {"died[t]": {"event": 9}}, {"died[2]": 9})


def test_the_note_counts_every_event_that_a_gap_leaves_out(cohort):
    data = cohort.assign(died=cohort.died | cohort.rival, level=np.random.default_rng(0).integers(2, size=len(cohort)))
    has_a_gap = (data.month == 1) & (data.id % 5 == 0)
    lost = data.died[data.id.isin(data.id[has_a_gap])].sum()
    found = over_waves(
        data.assign(level=data.level.mask(has_a_gap)), {"died[t]": "event"}, {"died": 1}, "level[t] -> died[t]"
    )
    assert any(f"That leaves out {lost} events" in note for note in found.notes)
    assert [each.units for each in found.events] == [data.died.sum() - lost, has_a_gap.sum()]


def trial_and_population():
    """300 patients of a trial, and 100 others with only their age."""
    rng = np.random.default_rng(3)
    age, x = rng.normal(size=400), rng.integers(2, size=400)
    time, end = rng.exponential(5 * np.exp(x / 2 - age / 3)), rng.uniform(2, 12, 400)
    table = pd.DataFrame({"age": age, "x": x, "years": np.minimum(time, end), "status": 1 * (time < end)})
    return table.assign(outside=1 * (np.arange(400) >= 300))


def survival_model(edges):
    return causalq.Model(edges, variables={"age": "numeric", "dies": {"time": "years", "event": "status"}})


def test_the_events_are_counted_among_the_units_that_are_used():
    data = trial_and_population()
    data["x"] = data.x.where(data.outside == 0)
    ask = {"do": "x", "data": data, "at": {"dies": [3]}, "missing": "available", "method": "regression"}
    effect = causalq.eid(survival_model(["{x age} -> dies"]), "dies", **ask)
    deaths = data.status[:300].sum()
    assert [each.units for each in effect.events] == [deaths, 300 - deaths]


def test_a_curve_is_carried_to_a_population_with_no_follow_up():
    data = trial_and_population()
    data.loc[data.outside == 1, ["x", "years", "status"]] = np.nan
    model = survival_model(["{x age} -> dies", "outside -> age"])
    ask = {"do": "x", "given": {"outside": 1}, "data": data, "at": {"dies": [3]}, "missing": "available"}
    assert any("--method regression" in note for note in causalq.eid(model, {"dies": 1}, **ask).notes)
    effect = causalq.eid(model, {"dies": 1}, method="regression", **ask)
    truth = [np.mean(1 - np.exp(-3 / 5 / np.exp(x / 2 - data.age[300:] / 3))) for x in (0, 1)]
    assert effect.p.ravel().tolist() == pytest.approx(truth, abs=0.1)
    assert [row.units for row in effect.at_risk] == [((data.x == x) & (data.years >= 3)).sum() for x in (0, 1)]
    assert not any("at risk" in note for note in effect.notes)


def test_only_notes_of_one_kind_are_merged_over_the_waves():
    """Nobody dies in month 0. In each later month only the untreated do."""
    rows = []
    for unit in range(120):
        for month in range(3):
            drug = (unit >> month) & 1
            rows.append((unit, month, drug, died := int(month > 0 and not drug and unit % (4 + month * 3) == 0)))
            if died:
                break
    data = pd.DataFrame(rows, columns=["id", "month", "drug", "died"])
    model = causalq.Model(["drug[t] -> died[t]"], variables={"died[t]": "event"}, waves=3)
    notes = causalq.eid(model, "died", do="drug", data=data, id="id", time="month", method="regression").notes
    (never,), (separation,) = (
        [note for note in notes if words in note] for words in ("never occurs", "has separation")
    )
    assert "more wave" not in never and separation.endswith("(and so in 1 more wave)")
