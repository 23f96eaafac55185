"""The strength of a hidden cause, against causes that were planted; and doubted arrows, against a plain program."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from measured import model_of
from scipy.optimize import linprog

import causalq

pytestmark = pytest.mark.filterwarnings("error")
BACK_DOOR, MEDIATED = ["{c d} -> {x y}", "x -> y"], ["{c d} -> {x m y}", "x -> {m y}", "m -> y"]


def planted(into, binary=True, rows=4000):
    """u is the hidden cause of y and of one other variable. c is just as strong, and d is weak."""
    rng = np.random.default_rng(0)
    c, d, u, *noise = rng.normal(size=(6, rows))
    x = 0.5 * c + 0.1 * d + 0.5 * u * (into == "x") + noise[0]
    x = (x > 0) * 1 if binary else x
    m = x + 0.5 * c + 0.5 * u * (into == "m") + noise[1]
    return pd.DataFrame({"c": c, "d": d, "u": u, "x": x, "m": m, "y": x + 0.7 * (c + u) + 0.1 * d + noise[2]})


def left(data, formula):
    return smf.ols(formula, data).fit().ssr


def share(data, formula, name="u"):
    return 1 - left(data, f"{formula} + {name}") / left(data, formula)


def bias_at(row, of_target, of_other):
    return row.scale * np.sqrt(of_target * of_other / (1 - of_other))


@pytest.mark.parametrize("binary", [True, False])
def test_a_linear_cause_reaches_the_end(binary):
    data = planted("x", binary, 40_000)
    ask = {"at": None if binary else {"x": [0, 1]}, "data": data, "method": "regression"}
    found = causalq.sensitivity(model_of(BACK_DOOR, "c d y" if binary else "c d x y"), "y", do="x", **ask)
    (row,), truth = found.robustness, smf.ols("y ~ x + c + d + u", data).fit().params.x
    assert row.estimate.value - bias_at(row, share(data, "y ~ x + c + d"), share(data, "x ~ c + d")) == pytest.approx(
        truth
    )
    assert bias_at(row, row.value, row.value) == pytest.approx(row.estimate.value)
    assert bias_at(row, row.interval, row.interval) == pytest.approx(row.estimate.low)
    assert [(each.like, each.times) for each in found.benchmarks] == [("c", 1), ("c", 2), ("c", 3)]
    assert found.benchmarks[0].lower == pytest.approx(truth, abs=0.03) and found.unweighed == found.breaks[1:]


@pytest.mark.parametrize("into", ["x", "m"])
def test_a_cause_in_natural_effects(into):
    data = planted(into).assign(y=lambda rows: rows.y + 0.6 * rows.m)
    found = causalq.sensitivity(model_of(MEDIATED, "c d m y"), "y", do="x", through="m", data=data, method="regression")
    long, moved = smf.ols("y ~ x + m + c + d + u", data).fit().params, smf.ols("m ~ x + c + d", data).fit().params.x
    truths = {"direct": long.x, "indirect": long.m * moved, "total": long.x + long.m * moved}
    shares = share(data, "y ~ x + m + c + d"), share(data, "x ~ c + d" if into == "x" else "m ~ x + c + d")
    rows = {row.effect.split()[1]: row for row in found.robustness if row.edge == f"{into} <-> y"}
    assert set(rows) == {"direct", "total" if into == "x" else "indirect"} and "x <-> m" in found.unweighed
    for part, row in rows.items():
        assert abs(row.estimate.value - truths[part]) == pytest.approx(bias_at(row, *shares), rel=0.08)


@pytest.mark.parametrize("options", [{"method": "regression"}, {"learner": "linear"}])
def test_a_cause_in_a_front_door(options):
    data = planted("m").assign(y=lambda rows: rows.y + 0.6 * rows.m)
    model = model_of(["{c d} -> {x m y}", "x -> m -> y", "x <-> y"], "c d m y")
    (row,) = causalq.sensitivity(model, "y", do="x", data=data, **options).robustness
    truth = smf.ols("y ~ x + m + c + d + u", data).fit().params.m * smf.ols("m ~ x + c + d", data).fit().params.x
    bias = bias_at(row, share(data, "y ~ x + m + c + d"), share(data, "m ~ x + c + d"))
    assert row.edge == "m <-> y" and 0.95 * (row.estimate.value - truth) < bias < 1.6 * (row.estimate.value - truth)


def table_of(takes, risks):
    """Return exact counts, from P(x=1 | c, u) and P(y=1 | x, c, u), where c and u are fair coins."""
    c, u, x, y = np.indices([2] * 4).reshape(4, -1)
    chances = np.where(x, takes[c, u], 1 - takes[c, u]) * np.where(y, risks[x, c, u], 1 - risks[x, c, u])
    return pd.DataFrame({"c": c, "x": x, "y": y, "n": 25_000 * chances})


@pytest.mark.parametrize("method", ["likelihood", "frequencies", "doubly-robust", "hidden-causes"])
@pytest.mark.parametrize("is_the_worst", [True, False])
def test_a_binary_cause_by_each_method(method, is_the_worst):
    """The worst cause moves the risk just in proportion to what it adds to the weights."""
    takes = np.array([[0.2, 0.5], [0.4, 0.8]])
    arms = np.array([1 - takes, takes])  # x by c by u
    posterior, mass = arms / arms.sum(2, keepdims=True), arms / 4
    long = np.array([-1, 1])[:, None, None] / arms
    added = long - (posterior * long).sum(2, keepdims=True)
    risks = (
        0.3
        + 0.2 * np.arange(2)[:, None, None]
        + (-0.06 * added if is_the_worst else 0.2 * np.array([[0, 1], [0.3, 0]]))
    )
    short = (posterior * risks).sum(2, keepdims=True)
    of_target = (mass * (risks - short) ** 2).sum() / (mass * short * (1 - short)).sum()
    of_weights = (mass * added**2).sum() / (mass * long**2).sum()
    model, data = causalq.Model(["c -> {x y}", "x -> y"]), table_of(takes, risks)
    (row,) = causalq.sensitivity(model, "y", do="x", data=data, count="n", method=method).robustness
    bias, most = abs(row.estimate.value - (risks[1] - risks[0]).mean()), bias_at(row, of_target, of_weights)
    assert bias == pytest.approx(most, rel=0.01) if is_the_worst else 0 < bias < 0.9 * most


@pytest.mark.slow
def test_the_flexible_learner_and_a_target_of_three_states():
    data = planted("x", rows=1500)
    (flexible,), (linear,) = (
        causalq.sensitivity(model_of(BACK_DOOR, "c d y"), "y", do="x", data=data, method=method).robustness
        for method in ("doubly-robust", "regression")
    )
    assert linear.scale < flexible.scale < 1.3 * linear.scale
    model, data = model_of(BACK_DOOR, "c d"), data.assign(y=np.digitize(data.y, [0, 1]))
    (row,) = causalq.sensitivity(model, {"y": 2}, do="x", data=data).robustness
    assert row.scale**2 == pytest.approx(
        left(data.assign(y=1 * (data.y == 2)), "y ~ x + c + d") / left(data, "x ~ c + d")
    )
    assert "as in target={'y': 2}" in causalq.sensitivity(model, "y", do="x", data=data).notes[-1]


@pytest.mark.parametrize(("treated", "ratio"), [(300, 3), (50, 2), (105, 1.05)])
def test_e_values(treated, ratio):
    data = {"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [900, 100, 1000 - treated, treated]}
    ask = {"do": "x", "data": data, "count": "n"}
    (found,) = causalq.sensitivity(causalq.Model(["x -> y"]), "y", **ask).e_values
    limits = causalq.eid(causalq.Model(["x -> y"]), {"y": 1}, **ask).contrasts[0].ratio
    assert found.value**2 / (2 * found.value - 1) == pytest.approx(ratio)  # the most that such a cause can do
    assert found.interval**2 / (2 * found.interval - 1) == pytest.approx(max(limits.low, 1 / limits.high, 1))


def test_the_command_and_its_plot(cli, tmp_path):
    ask = ["sensitivity", "models/nhefs.yaml", "--data", "models/nhefs.csv"]
    ran = cli(*ask, "--like", "age,sex", "--plot", "p.svg")
    assert "3 x sex" in ran.out and "robust" not in ran.out and "2 x age" in (tmp_path / "p.svg").read_text()
    assert "no covariate" in cli(*ask, "--like", "qsmk", status=2).err
    assert "hedge" in cli("sensitivity", "models/bow.yaml", "--do", "x", "--target", "y", status=3).out
    assert "leave out --plot" in cli("sensitivity", "models/nhefs.yaml", "--plot", "q.svg", status=2).err


TRIAL = causalq.Model(["z -> x -> y", "x <-> y"])
CELLS = np.array([[[150, 22], [0, 0]], [[50, 14], [23, 78]]])


def leaky(cells, most, is_monotone=False):
    """Bound the difference over all types x(z) and y(x, z)."""
    bits = np.indices([2] * 6).reshape(6, -1)
    x, y = bits[:2], bits[2:].reshape(2, 2, -1)
    rows = [(x[z] == a) & (y[a, z] == b) for z, a, b in np.ndindex(2, 2, 2)]
    gain = cells.sum((1, 2)) / cells.sum() @ (y[1] - y[0])
    known = {"A_eq": rows, "b_eq": (cells / cells.sum((1, 2), keepdims=True)).ravel()}
    known |= {"A_ub": [(y[:, 0] != y[:, 1]).any(0), is_monotone * (x[0] > x[1])], "b_ub": [most, 0]}
    return linprog(gain, **known).fun, -linprog(-gain, **known).fun


def trial(cells):
    z, x, y = np.indices([2] * 3).reshape(3, -1)
    return {"do": "x", "data": {"z": z, "x": x, "y": y, "n": cells.ravel()}, "count": "n", "doubt": "z -> y"}


@pytest.mark.parametrize("most", [0, 0.07, 0.4, 1])
@pytest.mark.parametrize("assume", [(), "x rises with z"])
def test_a_doubted_arrow(most, assume):
    cells = CELLS + np.array([[[0, 0], [9, 30]], [[0, 0], [0, 0]]])
    (found,) = causalq.bounds(TRIAL, {"y": 1}, share=most, assume=assume, **trial(cells)).contrasts
    assert (found.lower, found.upper) == pytest.approx(leaky(cells, most, bool(assume)), abs=1e-6)
    assert found.sharp and found.low < found.lower and found.upper < found.high


def test_a_doubted_arrow_in_a_model_with_numbers():
    fitted = causalq.fit(TRIAL, trial(CELLS + 5)["data"], count="n").model
    (found,) = causalq.bounds(fitted, {"y": 1}, do="x", doubt="z -> y", share=0.1).contrasts
    assert (found.lower, found.upper) == pytest.approx(leaky(CELLS + 5, 0.1), abs=1e-5)


@pytest.mark.slow
def test_the_curve_over_the_share(tmp_path):
    found = causalq.bounds(TRIAL, "y", plot=tmp_path / "p.svg", **trial(CELLS))
    np.testing.assert_allclose(
        [(p.lower, p.upper) for p in found.curve], [leaky(CELLS, p.share) for p in found.curve], atol=1e-6
    )
    assert leaky(CELLS, found.zero_at + 1e-4)[0] <= 0 < leaky(CELLS, found.zero_at - 1e-3)[0]
    assert 0 < found.limits_zero_at < found.zero_at and f"{found.zero_at:.2%}" in str(found)
    assert "share that uses z -&gt; y" in (tmp_path / "p.svg").read_text()


@pytest.mark.slow
def test_numbers_that_need_the_arrow():
    cells = 100 * np.array([[[80, 5], [5, 10]], [[10, 70], [10, 10]]])
    with pytest.raises(causalq.InputError, match=r"if only 10\.0% of the units use z -> y"):
        causalq.bounds(TRIAL, {"y": 1}, share=0.1, **trial(cells))
    curve = causalq.bounds(TRIAL, {"y": 1}, **trial(cells)).curve
    assert [each.lower is None for each in curve] == [each.share < 0.5 for each in curve]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"doubt": "z <-> y"}, "is no arrow"),
        ({"doubt": "x -> y"}, "already"),
        ({"doubt": "y -> z"}, "cycle"),
        ({"doubt": "w -> y"}, "not a variable"),
        ({"share": 10}, "from 0 to 1"),
        ({"doubt": None, "share": 0.1}, "name that too"),
    ],
)
def test_a_bad_doubt(options, complaint):
    with pytest.raises(causalq.InputError, match=complaint):
        causalq.bounds(TRIAL, "y", **trial(CELLS) | options)


def test_the_default_benchmark_may_act_through_its_square():
    rng = np.random.default_rng(0)
    c, d, *noise = rng.normal(size=(4, 2000))
    data = pd.DataFrame({"c": c, "d": d, "x": (c**2 + 0.2 * d + noise[0] > 1) * 1, "y": c**2 + 0.2 * d + noise[1]})
    model = causalq.Model(BACK_DOOR, variables=dict.fromkeys("cdy", "numeric"), regressions=["y ~ x + c + c^2 + d"])
    assert causalq.sensitivity(model, "y", do="x", data=data).benchmarks[0].like == "c"


def test_an_undefined_estimate_is_not_doubted():
    data = {"x": [0, 1] * 10, "m": [0, 1] * 10, "y": [0, 0, 1, 1] * 5}
    with pytest.raises(causalq.InputError, match="the estimate is undefined"):
        causalq.sensitivity(causalq.Model(["x -> m -> y", "x <-> y"]), "y", do="x", data=data)


@pytest.mark.slow
def test_one_doubt_and_its_curve_as_a_table(cli, write):
    """x is z, and y is x: the difference is 1, but for the share of the units in which z may act directly."""
    model = write("m.yaml", "edges: [z -> x -> y, z -> o, x <-> y]")
    data = write("d.csv", "z,x,y,o\n" + "0,0,0,0\n1,1,1,1\n" * 50)
    command = ("bounds", model, "--data", data, "--do", "x", "--target", "y=1", "--doubt", "z -> y")
    assert "--doubt takes one value" in cli(*command, "--doubt", "z -> o", status=2).err
    header, *lines = cli(*command, "--format", "csv").out.splitlines()
    share, lower = np.array([line.split(",")[:2] for line in lines], float).T
    assert header == "share,lower,upper,low,high" and lower == pytest.approx(1 - share, abs=1e-6)


@pytest.mark.parametrize("options", [{"method": "regression"}, {"method": "doubly-robust", "learner": "linear"}])
def test_a_benchmark_with_states_beside_a_numeric_mediator(options):
    data = planted("x", rows=1500).assign(c=lambda d: (d.c > 0) * 1)
    ask = {"through": "m", "like": "c", "data": data, **options}
    first, *_ = causalq.sensitivity(model_of(MEDIATED, "d m y"), "y", do="x", **ask).benchmarks
    of_c = share(data, "y ~ x + m + d", "c")
    assert first.like == "c" and of_c / (1 - of_c) <= first.of_target < 0.6


def test_a_hidden_cause_that_is_drawn_gets_no_e_value():
    data = {"x": [0] * 4 + [1] * 4, "m": [0, 0, 1, 1] * 2, "y": [0, 1] * 4, "n": [400, 40, 30, 30, 50, 10, 140, 300]}
    for edges, count in ((["x -> m -> y", "x <-> y"], 0), (["x -> m -> y", "x -> y"], 1)):
        assert len(causalq.sensitivity(causalq.Model(edges), {"y": 1}, do="x", data=data, count="n").e_values) == count
