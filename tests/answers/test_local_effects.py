"""`iv` in subgroups and for the time to an event, against least squares, Kaplan-Meier curves and known effects."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pages import words
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import causalq

pytestmark = pytest.mark.filterwarnings("error")
EDGES = ["z -> x -> y", "x <-> y", "{sex age} -> y"]
PLAIN = causalq.Model(EDGES, variables={"y": "numeric", "age": "numeric"})
TIMED = causalq.Model(EDGES, variables={"y": {"time": "years", "event": "status"}, "age": "numeric"})
ASK = ["m.yaml", "--data", "d.csv", "--do", "x", "--target"]


def trial(rows=1200):
    """Frailty decides who complies. Censoring depends on the treatment taken, and on whether it was assigned."""
    rng = np.random.default_rng(0)
    frailty = rng.uniform(size=rows)
    sex, z = rng.integers(2, size=(2, rows))
    complies = (frailty > 0.15) & (frailty < 0.55 + 0.2 * sex)
    x = np.where(complies, z, frailty <= 0.15).astype(int)
    untreated = rng.exponential(size=rows) / (0.1 * np.exp(2.5 * frailty))
    time = untreated * (1 + x * (1 + sex))
    lost = rng.exponential(size=rows) / (0.25 * np.exp(-0.8 * x + 0.7 * (x != z)))
    site = np.arange(rows) // 12
    y = x * (1 + sex) + frailty + rng.normal(size=rows) + z * rng.normal(size=site.max() + 1)[site]
    columns = {"z": z, "x": x, "sex": sex, "age": rng.normal(size=rows), "y": y, "site": site}
    columns |= {"years": np.minimum(time, lost), "status": (time <= lost) * 1, "w": rng.uniform(1, 2, rows) + 9 * sex}
    return pd.DataFrame(columns).assign(untreated=np.where(complies, untreated, np.nan))


@pytest.fixture
def files(write):
    def save(model, data=None):
        causalq.save(model, "m.yaml")
        (trial() if data is None else data).to_csv("d.csv", index=False)

    return save


def figures(rows):
    return np.array([(each.value, each.se, each.low, each.high) for each in rows], float)


def test_each_subgroup_has_its_own_first_stage_and_interval():
    data = trial()
    model = causalq.Model(EDGES, variables={"y": "numeric", "age": "numeric"}, regressions="y ~ x * sex + age")
    result = causalq.iv(model, "y", do="x", given="sex", data=data, method="regression")
    assert result.given == ("age",) and result.compliers is None
    for effect, (sex, own) in zip(result.effects, data.groupby("sex"), strict=True):
        first = smf.ols("x ~ z + age", own).fit(cov_type="HC1")
        assert (effect.given, effect.n) == ({"sex": str(sex)}, len(own))
        assert effect.value == pytest.approx(smf.ols("y ~ z + age", own).fit().params["z"] / first.params["z"])
        assert (effect.strength, effect.compliers.value) == pytest.approx((first.tvalues["z"] ** 2, first.params["z"]))
        for end in (effect.low, effect.high):
            test = smf.ols("rest ~ z + age", own.assign(rest=own.y - end * own.x)).fit(cov_type="HC1")
            assert abs(test.tvalues["z"]) == pytest.approx(stats.t.ppf(0.975, len(own) - 3))
    assert result.strength == min(each.strength for each in result.effects)


def test_the_difference_allows_for_clusters_that_span_the_subgroups():
    data = trial()
    ask = {"do": "x", "given": "sex", "data": data, "cluster": "site"}
    result = causalq.iv(PLAIN, "y", **ask)
    z, x = (np.c_[np.ones(len(data)), data.sex, data[name], data[name] * data.sex] for name in "zx")
    slopes = np.linalg.solve(z.T @ x, z.T @ data.y)
    scores = np.bincount(data.site, np.linalg.solve(z.T @ x, z.T)[3] * (data.y - x @ slopes))
    (difference,) = result.modification
    assert (difference.given, difference.reference_given) == ({"sex": "1"}, {"sex": "0"})
    assert (difference.value, difference.se) == pytest.approx((slopes[3], np.linalg.norm(scores) * (100 / 99) ** 0.5))
    assert difference.se < 0.9 * np.hypot(*figures(result.effects)[:, 1])
    redrawn = causalq.iv(PLAIN, "y", **ask, method="regression", bootstrap=100, seed=0)
    assert redrawn.modification[0].se == pytest.approx(difference.se, rel=0.15)


@pytest.mark.parametrize("design", [{}, {"weights": "w", "cluster": "site"}])
def test_one_subgroup_is_as_its_rows_alone(design):
    data = trial()
    for model, ask in ((PLAIN, design), (TIMED, design | {"at": {"y": 1}})):
        found = causalq.iv(model, "y", do="x", given={"sex": 1}, data=data, **ask)
        alone = causalq.iv(model, "y", do="x", data=data[data.sex == 1], **ask)
        np.testing.assert_allclose(figures(found.effects), figures(alone.effects), rtol=1e-6)
        assert not found.modification and found.compliers.value == pytest.approx(alone.compliers.value)


def test_a_subgroup_with_a_weak_instrument_or_with_no_estimate(cli, files):
    data = trial().assign(sex=np.repeat(["a", "weak", "untreated", "same"], [900, 100, 100, 100]))
    data.loc[data.sex == "weak", "x"] = np.arange(100) % 2
    data.loc[data.sex == "untreated", "x"] = 0
    data.loc[data.sex == "same", "y"] = 0.1
    files(PLAIN, data)
    ran = cli("iv", *ASK, "y", "--given", "sex", "--format", "json", "--plot", "p.svg")
    for rows in (ran.json["effects"][1:], ran.json["modification"]):
        assert [(each["value"] is None, each["low"]) for each in rows] == [(True, None), (True, None), (False, None)]
    assert "where sex=weak, z is weak" in ran.err and "where sex=same, the effect is undefined" in ran.err
    assert "where sex=untreated, the effect is undefined: in these data x does not change with z" in ran.err
    assert ",-inf,inf," in cli("iv", *ASK, "y", "--given", "sex", "--format", "csv").out
    assert "does not change" in cli("iv", *ASK, "y", "--given", "sex=untreated", status=2).err


def by_kaplan_and_meier(data, time):
    """Return the risk and the restricted mean of each arm, as mixtures over the treatment taken; and divide."""
    total = np.zeros(2)
    for (z, _), own in data.groupby(["z", "x"]):
        curve = SurvfuncRight(own.years, own.status)
        steps = np.r_[0, curve.surv_times[curve.surv_times <= time], time]
        survival = np.r_[1, curve.surv_prob][: len(steps) - 1]
        total += (2 * z - 1) * len(own) / (data.z == z).sum() * np.array([1 - survival[-1], survival @ np.diff(steps)])
    return total / np.diff(data.groupby("z").x.mean())


@pytest.mark.parametrize("method", ["doubly-robust", "regression"])
def test_an_event_has_a_curve_for_each_arm_and_treatment(method):
    data = trial()
    ask = {"do": "x", "data": data, "at": {"y": [0.5, 1]}, "method": method}
    result = causalq.iv(TIMED, {"y": 1}, mean=True, **ask)
    assert [(dict(each.target), each.time) for each in result.effects] == [
        (target, time) for target in ({"y": "1"}, {}) for time in (0.5, 1)
    ]
    expected = np.transpose([by_kaplan_and_meier(data, time) for time in (0.5, 1)]).ravel()
    np.testing.assert_allclose(figures(result.effects)[:, 0], expected, rtol=1e-6)
    np.testing.assert_allclose(figures(causalq.iv(TIMED, {"y": 0}, **ask).effects)[:, 0], -expected[:2], rtol=1e-6)
    assert result.events[0].units == data.status.sum() and "given x and z" in result.follow_up


def test_the_risk_of_the_compliers_is_found_though_censoring_follows_the_treatment():
    data = trial(30_000)
    compliers = data.dropna()
    truth = np.mean(compliers.untreated * (2 + compliers.sex) <= 2) - np.mean(compliers.untreated <= 2)
    model = causalq.Model(
        EDGES, variables={"y": {"time": "years", "event": "status"}, "age": "numeric"}, regressions="y ~ x + age"
    )
    (effect,) = causalq.iv(model, "y", do="x", data=data, at={"y": 2}, method="regression").effects
    assert effect.value == pytest.approx(truth, abs=2 * effect.se) and effect.se < 0.013


def test_competing_causes_add_up_and_thin_times_get_notes():
    data = trial()
    data["status"] *= 1 + np.arange(len(data)) % 2
    result = causalq.iv(TIMED, "y", do="x", data=data, at={"y": [0, 0.02, 1, 4]})
    values = figures(result.effects)[:, 0].reshape(3, 4)
    assert np.isnan(values[:, 0]).all() and values[:, 2].sum() == pytest.approx(0, abs=1e-9)
    assert -values[0, 2] == pytest.approx(by_kaplan_and_meier(data.assign(status=data.status > 0), 1)[0])
    notes = " ".join(result.notes)
    assert "no event by time 0," in notes and "by time 0.02; up to then" in notes and "z=1, x=0 at time 4" in notes


@pytest.mark.parametrize("method", ["doubly-robust", "regression"])
@pytest.mark.parametrize("is_timed", [False, True])
def test_what_must_not_matter(method, is_timed):
    def answer(data, y="y", sex="sex", unit=1, **more):
        kind = {"time": "years", "event": "status"} if is_timed else "numeric"
        model = causalq.Model([f"z -> x -> {y}", f"x <-> {y}", f"{sex} -> {y}"], variables={y: kind})
        more |= {"at": {y: [unit, 2 * unit]}, "mean": True} if is_timed else {}
        result = causalq.iv(model, y, do="x", given=sex, data=data, method=method, **more)
        rows = (*result.effects, *result.modification)
        return figures(rows) / [[1 if each.target else unit] for each in rows]

    data = trial(500).assign(n=np.arange(500) % 3 + 1)
    repeated = data.loc[data.index.repeat(data.n)]
    expected = answer(repeated)
    for found in (
        answer(repeated.sample(frac=1, random_state=0)),
        answer(repeated.rename(columns={"y": "a", "sex": "zz"}), "a", "zz"),
        answer(repeated.assign(y=repeated.y * 365, years=repeated.years * 365), unit=365),
        answer(data, count="n"),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_every_format_has_the_same_numbers(cli, files):
    files(TIMED)
    ask = ["iv", *ASK, "y=1", "--given", "sex", "--at", "y=0.5,1", "--mean"]
    effects = cli(*ask, "--format", "json").json["effects"]
    table = pd.read_csv(io.StringIO(cli(*ask, "--format", "csv").out))
    assert list(table) == ["sex", "time", "measure", "effect", "se", "low", "high", "n", "strength", "compliers"]
    assert list(table.measure) == ["P(y=1)"] * 4 + ["restricted mean"] * 4
    assert [(each["given"]["sex"], each["time"]) for each in effects] == list(
        zip(map(str, table.sex), table.time, strict=True)
    )
    np.testing.assert_allclose(table[["effect", "low"]], [(each["value"], each["low"]) for each in effects])
    assert f"| 1 | 1 | P(y=1) | {table.effect[3]:.6g} |" in cli(*ask, "--format", "markdown").out
    text = cli(*ask, "--plot", "p.svg").out
    assert f"sex=1, time=1     {table.effect[3]:+.4f}" in text and "less that where sex=0" in text
    assert max(map(len, text.splitlines())) <= 80
    with open("p.svg") as file:
        assert "sex=1, time=0.5" in file.read()


def test_an_unconditional_answer_has_a_table_and_no_further_keys(cli, files):
    files(PLAIN)
    (effect,) = cli("iv", *ASK, "y", "--format", "json").json["effects"]
    assert list(effect) == ["value", "se", "low", "high"]
    assert causalq.iv(PLAIN, "y", do="x", data="d.csv").to_dict()["effect"] == [effect["value"]]


@pytest.mark.parametrize(
    ("model", "flags"),
    [(PLAIN, "y --given sex=1 --numeric x --at x=0,1"), (TIMED, "y=1 --given sex --at years=0.5,1,1.5 --mean")],
)
def test_a_hedge_leads_to_the_same_question_by_an_instrument(cli, files, report, model, flags):
    files(model)
    printed = cli("eid", *ASK, *flags.split(), status=3).out
    command = shlex.split(printed[printed.index("causalq iv") :].replace("\\\n", ""))[1:]
    effects = cli(*command, "--format", "json").json["effects"]
    assert len(effects) == (12 if model is TIMED else 1)
    page = words(report(*ASK, *flags.split()))
    assert f"{effects[-1]['value']:+.4f}" in page and "where sex=1" in page and "were not read" not in page


@pytest.mark.parametrize(
    ("more", "ask", "message"),
    [
        ({}, {"given": "age"}, "age is numeric, so it has no subgroups"),
        ({}, {"given": "later"}, "x affects later"),
        ({}, {"given": "told"}, "z affects told"),
        ({}, {"given": "z", "using": "z"}, "in the query"),
        ({}, {"at": {"x": 1}}, "only for the times of an event"),
        ({}, {"at": {"y": 99}}, "no unit is followed to 99"),
        ({}, {"at": {"y": 0}}, "no unit has an event by time 0"),
        ({}, {"id": "site"}, "start-stop rows"),
        ({"entry": "start"}, {}, "late entry"),
    ],
)
def test_refusals(more, ask, message):
    variables = {"y": {"time": "years", "event": "status", **more}, "age": "numeric"}
    model = causalq.Model([*EDGES, "x -> later", "z -> told"], variables=variables)
    with pytest.raises(causalq.InputError, match=message):
        causalq.iv(model, "y", do="x", data=trial(), **ask)
