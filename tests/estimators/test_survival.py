"""The time to an event, against statsmodels' Kaplan-Meier and Aalen-Johansen, and against simulated truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pages import words
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight
from statsmodels.stats.proportion import proportion_confint

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
END = {"end": {"time": "years", "event": "cause"}}
TRIAL = causalq.Model(["x -> end"], variables=END)


def coin(log_odds, rng):
    return (rng.logistic(size=len(log_odds)) < log_odds).astype(int)


def followed(columns, rates, rng, censoring):
    times = rng.exponential(size=(len(rates) + 1, len(rates[0]))) / np.array([censoring + 0 * rates[0], *rates])
    return pd.DataFrame(columns | {"years": times.min(0), "cause": times.argmin(0)})


@pytest.fixture(scope="module")
def trial():
    """Times are rounded, so that events and censoring are tied."""
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=600)
    data = followed({"x": x}, [0.15 - 0.06 * x, 0.05 + 0 * x], rng, 0.08)
    return data.assign(years=np.ceil(data.years * 4) / 4)


def step(times, values, time):
    return values[np.searchsorted(times, time, "right") - 1]


@pytest.mark.parametrize("method", [None, "regression", "doubly-robust"])
def test_one_cause_is_kaplan_meier(trial, method):
    data = trial.assign(cause=trial.cause.clip(upper=1))
    found = causalq.eid(TRIAL, {"end": 1}, do="x", data=data, at={"end": [2, 6.1]}, mean=True, method=method)
    for x, arm in data.groupby("x"):
        curve = SurvfuncRight(arm.years, arm.cause)
        np.testing.assert_allclose(found.p[x], 1 - step(curve.surv_times, curve.surv_prob, [2, 6.1]), atol=1e-9)
        np.testing.assert_allclose(found.se[x], step(curve.surv_times, curve.surv_prob_se, [2, 6.1]), rtol=0.02)
        edges = np.r_[0, curve.surv_times[curve.surv_times <= 6.1], 6.1]
        area = np.diff(edges) @ np.r_[1, curve.surv_prob[: len(edges) - 2]]
        assert (found.means[2 * x + 1].time, found.means[2 * x + 1].value) == pytest.approx((6.1, area))
        assert [row.units for row in found.at_risk[2 * x :][:2]] == [(arm.years >= t).sum() for t in (2, 6.1)]


def test_two_causes_are_aalen_johansen(trial):
    found = causalq.eid(TRIAL, "end", do="x", data=trial, at={"end": 5})
    for x, arm in trial.groupby("x"):
        with np.errstate(all="ignore"):
            curve = CumIncidenceRight(arm.years, arm.cause)
        risks = [step(curve.times, each, 5) for each in curve.cinc]
        np.testing.assert_allclose(found.p[x, 0], [1 - sum(risks), *risks], atol=1e-9)
        errors = [step(curve.times, each, 5) for each in curve.cinc_se]
        np.testing.assert_allclose(found.se[x, 0, 1:], errors, rtol=0.02)
    assert "competing risks" in found.follow_up


def test_counts_and_weights_are_repeated_rows(trial):
    data, ask = trial.assign(n=1 + trial.index % 3), {"do": "x", "at": {"end": 4}}
    repeated = causalq.eid(TRIAL, {"end": 1}, data=data.loc[data.index.repeat(data.n)], **ask)
    counted = causalq.eid(TRIAL, {"end": 1}, data=data, count="n", **ask)
    np.testing.assert_allclose([counted.p, counted.se], [repeated.p, repeated.se])
    np.testing.assert_allclose(causalq.eid(TRIAL, {"end": 1}, data=data, weights="n", **ask).p, repeated.p)


@pytest.mark.slow
def test_the_bootstrap_agrees(trial):
    ask = {"do": "x", "at": {"end": [2, 4]}, "data": trial}
    drawn = causalq.eid(TRIAL, {"end": 1}, bootstrap=200, seed=1, **ask)
    np.testing.assert_allclose(drawn.se, causalq.eid(TRIAL, {"end": 1}, **ask).se, rtol=0.2)


def confounded(rows, seed, do=None, x_for_m=None, numeric=False):
    """Return the data, or under a treatment each unit's chance of the event by time 5, and its natural treatment."""
    rng = np.random.default_rng(seed)
    c = rng.uniform(-2, 2, rows) if numeric else rng.integers(2, size=rows)
    natural = coin(np.abs(c) - 0.7, rng)
    x = natural if do is None else do(c)
    m = coin(1.5 * (x if x_for_m is None else x_for_m + 0 * x) - 0.7, rng)
    rate = 0.06 * np.exp(0.7 * np.abs(c) - 0.7 * x + 0.5 * m)
    if do is not None:
        return 1 - np.exp(-5 * rate), natural
    return followed({"c": c, "x": x, "m": m}, [rate], rng, 0.06 * np.exp(0.8 * np.abs(c)))


MEDIATED = ["c -> {x end}", "x -> {m end}", "m -> end"]


@pytest.mark.parametrize("numeric", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["effect", "among", "policy", "mediation"])
def test_any_question_with_censoring_that_depends_on_a_covariate(kind, numeric):
    model = causalq.Model(MEDIATED, variables=END | ({"c": "numeric"} if numeric else {}))
    ask = {"data": confounded(8000, 0, numeric=numeric), "at": {"end": 5}}
    rule = (lambda c: (c >= 1) * 1) if kind == "policy" else np.ones_like
    risk, natural = confounded(400_000, 1, lambda c: rule(c), 0 if kind == "mediation" else None, numeric)
    if kind == "mediation":
        row = causalq.mediate(model, {"end": 1}, do="x", through="m", **ask).table[2]
        value, se = row.value, row.se
    else:
        table = {"c<1": 0, "c>=1": 1} if numeric else {"c=0": 0, "c=1": 1}
        query = {"policies": {"if c": {"x | c": table}}} if kind == "policy" else {"do": {"x": 1}}
        found = causalq.eid(model, {"end": 1}, among={"x": 0} if kind == "among" else (), **query, **ask)
        value, se = found.p.item(), found.se.item()
    assert abs(value - (risk[natural == 0] if kind == "among" else risk).mean()) < 3 * se < 0.06


@pytest.mark.parametrize("graph", ["front door", "napkin"])
def test_effects_past_hidden_causes(graph):
    def run(rows, state=None):
        rng = np.random.default_rng(2)
        u, v = rng.integers(2, size=(2, rows))
        w = coin(2 * u + 2 * v - 2, rng)
        z = coin(2 * w - 1, rng)
        x = coin(2 * u - 1 + (z - 0.5) * (graph == "napkin"), rng) if state is None else np.full(rows, state)
        m = coin(3 * x - 1.5, rng)
        rate = 0.1 * np.exp(1.2 * u - m if graph == "front door" else 1.2 * v - x)
        return followed({"w": w, "z": z, "x": x, "m": m}, [rate], rng, 0.1) if state is None else 1 - np.exp(-4 * rate)

    edges = ["x -> m -> end", "x <-> end"] if graph == "front door" else ["w -> z -> x -> end", "w <-> {x end}"]
    found = causalq.eid(causalq.Model(edges, variables=END), {"end": 1}, do="x", data=run(20_000), at={"end": 4})
    for x in (0, 1):
        assert abs(found.p[x, 0] - run(400_000, x).mean()) < 3 * found.se[x, 0] < 0.06


def test_a_default_curve_stops_while_units_remain(trial):
    found = causalq.eid(TRIAL, {"end": 1}, do="x", data=trial)
    times = list(map(float, found.axes["time"]))
    assert len(times) >= 5 and (trial.years >= times[-1]).mean() >= 0.1 and not found.notes


def test_too_few_at_risk(trial):
    late = np.sort(trial.years[trial.x == 0])[-4]
    (note,) = causalq.eid(TRIAL, {"end": 1}, do="x", data=trial, at={"end": [1, late]}).notes
    assert f"with x=0 at time {late:g}" in note


@pytest.mark.parametrize(
    ("change", "at", "complaint"),
    [
        ({}, 1000, "no unit is followed to 1000"),
        ({}, -1, "numbers from 0 up"),
        ({"years": lambda data: data.years - 1}, 2, "a time to an event is 0 or more"),
        ({"cause": lambda data: np.where(data.cause == 0, "well", "ill")}, 2, "which marks a censored unit"),
    ],
)
def test_bad_times_and_events(trial, change, at, complaint):
    with pytest.raises(causalq.InputError, match=complaint):
        causalq.eid(TRIAL, {"end": 1}, do="x", data=trial.assign(**change), at={"end": at})


def test_events_coded_1_and_2_get_a_note(trial):
    data = trial.assign(cause=1 + (trial.cause > 0))
    assert "has no 0" in causalq.eid(TRIAL, {"end": 2}, do="x", data=data, at={"end": 2}).notes[0]


def test_the_plot_and_the_report_have_the_numbers_at_risk(trial, tmp_path):
    ask = {"do": "x", "data": trial, "at": {"end": [1, 2, 3]}}
    causalq.eid(TRIAL, {"end": 1}, plot=tmp_path / "p.svg", **ask)
    causalq.report(TRIAL, tmp_path / "r.html", {"end": 1}, **ask)
    count = ((trial.x == 1) & (trial.years >= 2)).sum()
    for name in ("p.svg", "r.html"):
        text = Path(tmp_path, name).read_text()
        assert "at risk" in text.lower() and f">{count}<" in text
    assert "censoring says nothing" in text


@pytest.mark.slow
@pytest.mark.parametrize("method", ["regression", pytest.param("doubly-robust", marks=pytest.mark.slow)])
def test_a_site_whose_follow_up_ends_early(method):
    rng = np.random.default_rng(0)
    site, x = rng.integers(2, size=(2, 3000))
    years, end = rng.exponential(10, 3000), np.where(site, 4, 12)
    data = {"site": site, "x": x, "years": np.minimum(years, end), "cause": (years < end) * 1}
    model, ask = causalq.Model(["site -> {x end}", "x -> end"], variables=END), {"data": data, "method": method}
    found = causalq.eid(model, {"end": 1}, do="x", at={"end": 10}, **ask)
    np.testing.assert_allclose(found.p, 1 - np.exp(-1), atol=0.05)
    assert any("follow-up of all those like them ends before time 10" in note for note in found.notes)
    assert not causalq.eid(model, {"end": 1}, do="x", at={"end": 3.5}, **ask).notes
    at_the_site = causalq.eid(model, {"end": 1}, do="x", given={"site": 1}, at={"end": 10}, **ask)
    assert [row.units for row in at_the_site.at_risk] == [0, 0]


def test_periods_of_one_unit_get_a_note(trial):
    periods = pd.concat([trial.assign(years=trial.years / 2, cause=0), trial]).rename_axis("id").reset_index()
    model = causalq.Model(["x -> end"], variables={"end": {"time": "time", "event": "cause"}})
    found = causalq.eid(model, {"end": 1}, do="x", data=periods.rename(columns={"years": "time"})[periods.years > 0])
    assert any("write 'entry: COLUMN'" in note and "add --id id" in note for note in found.notes)


@pytest.mark.parametrize("method", ["regression", pytest.param("doubly-robust", marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(3))
def test_an_arm_with_no_events_gets_the_interval_of_those_who_were_followed(method, seed):
    rng, x = np.random.default_rng(seed), np.arange(80) % 2
    death, end = np.where(x, np.inf, rng.exponential(15, 80)), rng.uniform(2, 30, 80)
    data = {"c": rng.normal(size=80), "x": x, "years": np.minimum(death, end), "cause": (death < end) * 1}
    model = causalq.Model(["c -> {x end}", "x -> end"], variables=END | {"c": "numeric"})
    found = causalq.eid(model, {"end": 1}, do="x", data=data, at={"end": 10}, method=method, mean=True)
    followed, mean = (end[x == 1] >= 10).sum(), found.means[1]
    assert 0.99 < found.high[1, 0] / proportion_confint(0, followed, method="wilson")[1] < 1.5
    assert 0 <= mean.low < 10 - 10 / followed and mean.value <= mean.high == 10
    assert any("no unit with x=1 has an event by time 10" in note for note in found.notes)


@pytest.mark.parametrize("method", ["frequencies", "regression", "doubly-robust"])
def test_no_events_at_all(trial, method):
    found = causalq.eid(TRIAL, {"end": 1}, do="x", data=trial.assign(cause=0), at={"end": 8}, method=method)
    followed = (trial.years >= 8).groupby(trial.x).sum()
    np.testing.assert_allclose(found.p, 0, atol=1e-9)
    np.testing.assert_allclose(found.high.ravel(), proportion_confint(0, followed, method="wilson")[1], rtol=0.02)


@pytest.mark.parametrize("variables", [END, {"end[t]": "event"}])
def test_a_hedge_offers_no_instrument_that_would_refuse(trial, cli, write, report, variables):
    waves, target = ({}, "end") if variables is END else ({"waves": 1}, "end[0]")
    causalq.save(causalq.Model([f"z -> x -> {target}", f"x <-> {target}"], variables=variables, **waves), "m.yaml")
    trial.assign(z=trial.x, end_0=trial.cause.clip(upper=1)).to_csv("d.csv", index=False)
    ask = ["m.yaml", "--data", "d.csv", "--do", "x", "--target", f"{target}=1"]
    assert ("causalq iv" in cli("eid", *ask, status=3).out) == (variables is END)
    assert "not identifiable" in words(report(*ask))
