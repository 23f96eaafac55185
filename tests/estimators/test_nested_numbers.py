"""Measured numbers anywhere, against structural equations that are run under the intervention, and statsmodels."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from measured import model_of
from oracle import random_admg
from seeds import redraws, seeded

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
MEDIATED = ["c -> {x m y}", "x -> {m y}", "m -> y"]
DOSED = ["c -> {x y}", "x -> y"]


class Equations:
    """Curved equations for a graph, in which some variables are numbers and the others have two states."""

    def __init__(self, graph, numeric, rng):
        self.graph, self.numeric = graph, numeric
        self.slopes = {edge: rng.choice([-1, 1]) * rng.uniform(0.4, 0.8) for edge in sorted(graph.arrows)}

    def run(self, rows, seed, do=None, sees=None):
        """A treatment is a value, or a function of those so far. `sees` gives some variables other inputs."""
        rng, values = np.random.default_rng(seed), {}
        hidden = {arc: rng.normal(size=rows) for arc in sorted(self.graph.arcs, key=sorted)}
        for v in self.graph.nodes:
            inputs = values | (sees or {}).get(v, {})
            total = sum(self.slopes[a, b] * (inputs[a] + 0.4 * np.abs(inputs[a])) for a, b in self.slopes if b == v)
            total = total + 0.6 * sum(cause for arc, cause in hidden.items() if v in arc)
            values[v] = total + rng.normal(size=rows) if v in self.numeric else (total > rng.logistic(size=rows)) * 1
            rule = (do or {}).get(v, values[v])
            values[v] = np.broadcast_to(rule(values) if callable(rule) else rule, rows)
        return values


@seeded(range(48), quick=1, kind=["effect", "among", "shift", "mediation"])
def test_random_graphs_with_numbers_and_states(seed, kind):
    for draw in redraws(seed):
        rng = np.random.default_rng(draw)
        graph = random_admg(rng, 5, 0.6, 0.15, most_arcs=2)
        y, x = graph.nodes[-1], graph.nodes[rng.integers(2)]
        between = [v for v in graph.ancestors({y}) - {x, y} if x in graph.ancestors({v})]
        numeric = {v for v in graph.nodes if v != x and rng.random() < 0.6} | ({x} if kind == "shift" else set())
        if numeric.isdisjoint(between):
            continue
        world, model = Equations(graph, numeric, rng), model_of(graph.edges(), " ".join(numeric))
        query = {
            "effect": {"do": {x: 1}},
            "among": {"do": {x: 1}, "among": {x: 0}},
            "shift": {"policies": {"more": {x: {"add": 0.4}}}},
            "mediation": {"do": x, "through": between},
        }[kind]
        try:
            ask = causalq.mediate if kind == "mediation" else causalq.eid
            means = ask(model, y, data=world.run(3000, 0), mean=True, **query).means
            break
        except causalq.CausalqError as error:
            assert error.exit_status == 3 or "ratio" in str(error) or "--method regression" in str(error)
    rule = (lambda values: values[x] + 0.4) if kind == "shift" else 1
    sees = {v: {x: 0} for v in between} if kind == "mediation" else None
    outcomes = world.run(400_000, 1, {x: rule}, sees)[y]
    truth = outcomes[world.run(400_000, 1)[x] == 0].mean() if kind == "among" else outcomes.mean()
    mean = means[2 if kind == "mediation" else 0]
    assert abs(mean.value - truth) < 3.5 * mean.se < 0.3 * outcomes.std()


@pytest.fixture(scope="module")
def mediated():
    rng = np.random.default_rng(0)
    c = rng.uniform(-2, 2, 1500)
    x = (rng.logistic(size=1500) < 0.5 * c**2 - 0.6).astype(int)
    m = x + 0.5 * c + rng.normal(size=1500)
    y = m + 0.5 * x * m + c**2 + rng.normal(size=1500)
    return pd.DataFrame({"c": c, "x": x, "m": m, "y": y, "w": rng.uniform(0.5, 2, 1500), "g": np.arange(1500) % 75})


def test_a_step_inherits_the_terms_of_the_formulas(mediated):
    """The step that sums m out needs c^2, which m's own formula lacks."""
    model = model_of(MEDIATED, "c m y", "y ~ x * m + c + c^2")
    (effect,) = causalq.mediate(model, "y", do="x", through="m", data=mediated, method="regression").mean_effects
    of_y, of_m = (smf.ols(f"{start} + c + I(c**2)", mediated).fit() for start in ("y ~ x * m", "m ~ x"))
    slope = of_y.params["m"] + of_y.params["x:m"]
    assert effect.indirect.value == pytest.approx(slope * of_m.params["x"])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "regression"}, {"learner": "linear"}])
def test_errors_with_weights_and_clusters_are_those_of_the_bootstrap(mediated, options):
    def direct(**more):
        model = model_of(MEDIATED, "c m y", "y ~ x * m + c + c^2", "x ~ c + c^2")
        design = {"data": mediated, "weights": "w", "cluster": "g"}
        return causalq.mediate(model, "y", do="x", through="m", **design, **options, **more).mean_effects[0].direct

    assert direct().se == pytest.approx(direct(bootstrap=150, seed=0).se, rel=0.17)


def test_a_wrong_formula_gets_a_note_whose_advice_gives_its_number(mediated):
    def ask(*formulas):
        model = model_of(MEDIATED, "c m y", *formulas)
        return causalq.mediate(model, "y", do="x", through="m", data=mediated, method="regression")

    (note,) = ask().notes
    (richer,) = ask(*shlex.split(note.partition("for that estimate, ")[2])[1::2]).mean_effects
    moved = float(re.search(r" to (-?[\d.]+), by", note)[1])
    assert min(abs(part.value - moved) for part in (richer.direct, richer.total, richer.indirect)) < 0.006
    assert richer.indirect.value == pytest.approx(1.5, abs=0.25)


def test_gaps_that_depend_on_the_mediator(mediated):
    data = mediated.assign(y=mediated.y.where((mediated.m < 0.5) | (mediated.index % 3 == 0)))
    (effect,) = causalq.eid(model_of(MEDIATED, "c m y"), "y", do="x", data=data, missing="available").mean_differences
    assert abs(effect.value - 1.5) < 3 * effect.se < 0.5


def test_a_total_effect_does_not_read_its_mediator(mediated):
    effect = causalq.eid(model_of(MEDIATED, "c m y"), "y", do="x", data=mediated.drop(columns="m"))
    assert effect.method == "doubly-robust" and effect.mean_differences[0].value == pytest.approx(1.5, abs=0.25)


def test_a_mediator_beside_a_ratio_is_hidden():
    edges, rng = ["w -> z -> x -> y", "w <-> x", "w <-> y"], np.random.default_rng(0)
    data = {name: rng.integers(2, size=500) for name in "wzxy"} | {"m": rng.normal(size=500)}
    with_it = causalq.eid(model_of([*edges, "x -> m -> y"], "m"), "y", do="x", data=data)
    without = causalq.eid(model_of(edges, ""), "y", do="x", data=data, method="doubly-robust")
    np.testing.assert_allclose(with_it.p, without.p)


@pytest.mark.parametrize("options", [{"method": "regression"}, {"learner": "linear"}, {}])
def test_an_arm_that_nobody_received_is_undefined(mediated, options):
    model = causalq.Model(MEDIATED, variables={"x": [0, 1, 2]} | dict.fromkeys("cmy", "numeric"))
    effect = causalq.mediate(model, "y", do="x", through="m", data=mediated[:400], **options)
    assert [row.value is None for row in effect.means] == [False, False, True] * 2 + [True] * 3
    assert any("undefined" in note for note in effect.notes)


@pytest.mark.parametrize("options", [{"method": "regression"}, {}])
def test_an_arm_with_no_events_keeps_an_interval(mediated, options):
    data = mediated.assign(y=((mediated.y > 2) & (mediated.x == 0)).astype(int))[:600]
    row = causalq.mediate(model_of(MEDIATED, "c m"), {"y": 1}, do="x", through="m", data=data, **options).table[-1]
    assert row.value < 0.005 and 0.003 < row.high < 0.05


def test_a_threshold_on_a_baseline_number_before_a_later_step(mediated):
    """What the step for m regresses jumps at c = 0, which no straight line in c can follow."""
    data = mediated.assign(b=np.random.default_rng(1).integers(2, size=1500))
    data["y"] += 4 * data.b
    model = model_of([*MEDIATED, "m -> b -> y"], "c m y", "y ~ x * m + c + c^2 + b")
    rules = {"rule": {"x": 1, "b | c": {"c<0": 0, "c>=0": 1}}}
    effect = causalq.eid(model, "y", policies=rules, given={"c": 1.5}, data=data, method="regression")
    assert effect.means[0].value == pytest.approx(1.5 * 1.75 + 2.25 + 4, abs=0.45)


def test_a_numeric_condition_as_a_curve_and_for_cases(mediated):
    data = mediated.assign(y=mediated.y + mediated.x * mediated.c**2)
    model, fit = model_of(DOSED, "c y", "y ~ x * (c + c^2)"), smf.ols("y ~ x * (c + I(c**2))", data).fit(cov_type="HC2")
    query = {"target": "y", "do": "x", "given": "c", "data": data, "method": "regression"}
    curve = causalq.eid(model, **query, at={"c": [-1, 0.5]})
    truth = fit.get_prediction(pd.DataFrame({"x": [0, 0, 1, 1], "c": [-1, 0.5] * 2}))
    found = [(row.value, row.se) for row in curve.means]
    np.testing.assert_allclose(found, np.c_[truth.predicted_mean, truth.se_mean], rtol=1e-6)
    cases = causalq.eid(model, **query, cases={"c": [-1, None, 0.5, 7]})
    np.testing.assert_allclose(cases.mean[[0, 2]].T.ravel(), truth.predicted_mean, rtol=1e-6)
    np.testing.assert_allclose(cases.se[[0, 2]].T.ravel(), truth.se_mean)
    assert cases.given["c"].tolist() == ["-1", None, "0.5", "7"] and cases.mean.mask[1].all()
    assert "(case 4) has a number beyond" in cases.notes[-1]


@pytest.mark.parametrize(
    ("cuts", "is_coarse"), [("m=0.5", True), ("m=" + ",".join(map(str, np.arange(-2, 3.1, 0.25))), False)]
)
def test_coarse_cuts_get_a_note_whose_advice_works(mediated, cli, write, cuts, is_coarse):
    """x acts only through m, and cutting m makes up a direct effect."""
    write("g.txt", "x -> m -> y; x -> y")
    mediated.assign(y=2 * mediated.m + np.random.default_rng(1).normal(size=1500)).to_csv("d.csv")
    query = ["mediate", "g.txt", "--data", "d.csv", "--do", "x", "--through", "m", "--target", "y", "--numeric", "y"]
    notes = cli(*query, "--cuts", cuts).err
    assert ("add --numeric m, and use --method doubly-robust" in notes) == is_coarse
    direct = cli(*query, "--numeric", "m", "--method", "doubly-robust", "--format", "json").json["mean_effects"][0][
        "direct"
    ]
    assert direct["low"] < 0 < direct["high"]


def test_a_threshold_on_a_later_number_by_regression():
    """The probability of passing the threshold is curved in c, though every formula is straight."""
    rng = np.random.default_rng(0)
    c = rng.exponential(size=60_000)
    a, b, noise = (rng.logistic(size=60_000) < c - 1) * 1, rng.integers(2, size=60_000), rng.normal(0, 0.5, 60_000)
    level = a + 1.5 * c + noise
    model, rule = (
        model_of(["{c a} -> l -> {b y}", "c -> a", "b -> y"], "c l y"),
        {"a": 1, "b | l": {"l<2": 0, "l>=2": 1}},
    )
    data = {"c": c, "a": a, "l": level, "b": b, "y": 5 * b + level + rng.normal(0, 0.3, 60_000)}
    (mean,) = causalq.eid(model, "y", policies={"rule": rule}, data=data, method="regression").means
    assert mean.value == pytest.approx(np.mean(5 * (level - a >= 1) + level - a + 1), abs=0.03)


@pytest.mark.slow
def test_the_bootstrap_of_the_flexible_learner(mediated):
    ask = {"do": "x", "through": "m", "data": mediated.head(400)}
    plain, drawn = (causalq.mediate(model_of(MEDIATED, "c m y"), "y", bootstrap=n, **ask) for n in (None, 20))
    assert drawn.mean_effects[0].total.se == pytest.approx(plain.mean_effects[0].total.se, rel=0.5)


def test_a_variable_that_a_step_hides_needs_no_column():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=4000)
    b = x + rng.normal(size=4000) + rng.normal(size=4000)
    model = causalq.Model(["x -> a -> b -> y"], variables=dict.fromkeys("aby", "numeric"))
    data = {"x": x, "b": b, "y": 2 * b + rng.normal(size=4000)}
    (found,) = causalq.eid(model, "y", do="x", data=data, method="regression").mean_differences
    assert abs(found.value - 2) < 3 * found.se < 0.3


@pytest.mark.parametrize("learner", ["linear", "flexible"])
def test_a_treatment_with_one_state_gives_the_mean(mediated, learner):
    data = mediated.assign(x="all")[:300]
    effect = causalq.eid(model_of(MEDIATED, "c m y"), "y", do="x", data=data, learner=learner)
    assert effect.means[0].value == pytest.approx(data.y.mean())
    assert effect.means[0].se == pytest.approx(data.y.sem(), rel=0.02)
