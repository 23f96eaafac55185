"""`iv`, against the matrices of the textbook, the definition of an instrument, and known effects."""

import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracle import random_admg, subsets
from scipy import stats
from seeds import seeded

import causalq
from causalq.identify.instrumental import instrumented
from causalq.results.model import core_of

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
EDGES = ["c -> {z x y}", "z -> x -> y", "x <-> y"]


def model_of(edges=EDGES, numeric="c z x y", *regressions):
    return causalq.Model(edges, variables=dict.fromkeys(numeric.split(), "numeric"), regressions=regressions)


def linear(strength=0.3, rows=800):
    c, z, w, hidden, *noise = np.random.default_rng(0).normal(size=(6, rows))
    x = strength * (z + w) + c + hidden + noise[0]
    y = 2 * x + c + hidden + noise[1] * (1 + np.abs(z))
    return pd.DataFrame({"c": c, "z": z + c, "w": w, "x": x, "y": y, "g": np.arange(rows) // 8})


def encouraged(rows=3000):
    """The compliers are half, and their effect is 1."""
    rng = np.random.default_rng(0)
    c, hidden = rng.uniform(-2, 2, rows), rng.uniform(size=rows)
    z = (rng.logistic(size=rows) < 0.6 * c**2 - 0.8).astype(int)
    x = np.where(hidden < 0.25, 1, np.where(hidden > 0.75, 0, z))
    return pd.DataFrame({"c": c, "z": z, "x": x, "y": x * (1 + 3 * (hidden < 0.25)) + c**2 + rng.normal(size=rows)})


def test_one_instrument():
    data = linear()
    result = causalq.iv(model_of(), "y", do="x", data=data)
    (effect,), first = result.effects, smf.ols("x ~ z + c", data).fit(cov_type="HC1")
    assert (result.instruments, result.given, result.method, result.notes) == (("z",), ("c",), "regression", ())
    assert effect.value == pytest.approx(smf.ols("y ~ z + c", data).fit().params["z"] / first.params["z"])
    assert result.strength == pytest.approx(first.tvalues["z"] ** 2)
    z, x = (np.c_[np.ones(800), data[name], data.c] for name in "zx")
    scores = np.linalg.solve(z.T @ x, z.T) * (data.y - x @ np.linalg.solve(z.T @ x, z.T @ data.y)).to_numpy()
    assert effect.se == pytest.approx(np.linalg.norm(scores[1]) * np.sqrt(800 / 797))
    for end in (effect.low, effect.high):
        test = smf.ols("rest ~ z + c", data.assign(rest=data.y - end * data.x)).fit(cov_type="HC1")
        assert abs(test.tvalues["z"]) == pytest.approx(stats.t.ppf(0.975, 797))


def test_clusters_and_the_bootstrap():
    data = linear()
    result = causalq.iv(model_of(), "y", do="x", data=data, cluster="g")
    first = smf.ols("x ~ z + c", data).fit(cov_type="cluster", cov_kwds={"groups": data.g})
    assert result.strength == pytest.approx(first.tvalues["z"] ** 2, rel=0.005)
    redrawn = causalq.iv(model_of(), "y", do="x", data=data, cluster="g", bootstrap=200, seed=0)
    assert redrawn.effects[0].se == pytest.approx(result.effects[0].se, rel=0.15)


def test_a_weak_instrument_has_an_unbounded_interval(cli):
    causalq.save(model_of(), "g.yaml")
    linear(0.02).to_csv("d.csv", index=False)
    query = ["iv", "g.yaml", "--data", "d.csv", "--do", "x", "--target", "y"]
    ran = cli(*query, "--format", "json")
    assert (ran.json["effects"][0]["low"], ran.json["effects"][0]["high"]) == (None, None) and "z is weak" in ran.err
    assert "unbounded" in cli(*query).out


@pytest.mark.parametrize("direct", [0, 1.5])
def test_two_instruments_and_their_agreement(direct):
    data = linear().assign(y=lambda rows: rows.y + direct * rows.w)
    result = causalq.iv(model_of([*EDGES, "w -> x"], "c z w x y"), "y", do="x", data=data)
    fitted = smf.ols("x ~ z + w + c", data).fit().fittedvalues
    assert set(result.instruments) == {"z", "w"}
    assert result.effects[0].value == pytest.approx(smf.ols("y ~ x + c", data.assign(x=fitted)).fit().params["x"])
    assert (result.agreement < 0.01) == bool(direct) == any("different effects" in note for note in result.notes)
    assert result.effects[0].low < result.effects[0].value < result.effects[0].high


def test_compliers():
    result = causalq.iv(model_of(numeric="c y"), "y", do="x", data=encouraged())
    assert result.method == "doubly-robust" and "compliers" in result.about and "opposite way" in result.assumes
    assert abs(result.effects[0].value - 1) < 3 * result.effects[0].se < 0.5
    assert result.compliers.low < 0.5 < result.compliers.high


def test_with_no_covariates_both_methods_give_walds_ratio():
    data = encouraged().assign(y=lambda rows: np.where(rows.y > 2, "high", "low"))
    means = data.assign(y=data.y == "high").groupby("z").mean().diff().iloc[1]
    for method in ("regression", "doubly-robust"):
        result = causalq.iv(causalq.Model(EDGES[1:]), {"y": "high"}, do="x", data=data, method=method)
        assert result.effects[0].value == pytest.approx(means.y / means.x) and "P(y=high)" in result.change


def test_wrong_terms_for_the_covariates_get_a_note_whose_advice_works():
    (note,) = causalq.iv(model_of(numeric="c y"), "y", do="x", data=encouraged(), method="regression").notes
    model = model_of(EDGES, "c y", shlex.split(note.partition("--regression")[2])[0])
    (effect,) = causalq.iv(model, "y", do="x", data=encouraged(), method="regression").effects
    assert effect.low < 1 < effect.high


def test_a_mere_proxy_of_an_instrument_has_no_compliers():
    result = causalq.iv(model_of(["z <-> x", "x -> y", "x <-> y"], "y"), "y", do="x", data=encouraged())
    assert result.compliers is None and "the same in every unit" in result.assumes


@seeded(range(120), quick=25)
def test_an_instrument_is_accepted_exactly_when_some_covariates_make_it_one(seed):
    graph = random_admg(np.random.default_rng(seed), 6, 0.4, 0.2)
    (z, *_), x, y = graph.nodes, graph.nodes[3], graph.nodes[-1]
    graph = type(graph)(graph.nodes, graph.arrows | {(x, y)}, graph.arcs)

    def is_valid(given):
        return graph.separated({z}, {y}, given, out_of={x}) and not graph.separated({z}, {x}, given)

    allowed = [v for v in graph.ancestors({z, y}) - {z} if x not in graph.ancestors({v})]
    ours = core_of(causalq.Model(graph.edges(), variables=dict.fromkeys(graph.nodes, (0, 1)))).graph
    try:
        assert is_valid(set(instrumented(ours, x, y, [z], frozenset()).given))
    except causalq.NotIdentifiableError as error:
        assert not any(map(is_valid, subsets(allowed)))
        for path in error.paths:
            words = path.split()
            assert (words[0], words[-1]) == (z, y) and f"{x} ->" not in path


def test_the_refusal_shows_the_open_path_and_a_hedge_leads_here(cli, write):
    encouraged(300).to_csv("d.csv", index=False)
    query = ["--data", "d.csv", "--do", "x=1", "--target", "y", "--numeric", "c,y"]
    out = cli("eid", write("g.txt", "; ".join(EDGES)), *query, status=3).out
    command = shlex.split(out[out.index("causalq iv") :].replace("\\\n", ""))
    assert "compliers" in cli(*command[1:]).out
    write("g.txt", "; ".join([*EDGES, "z -> v -> y", "v <-> y"]))
    assert cli(*command[1:], "--using", "z", "--format", "json", status=3).json["open_paths"] == ["z -> v <-> y"]
    assert "causalq iv" not in cli("check", "g.txt", "--do", "x", "--target", "y", status=3).out


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        (["y ~ x + z + c"], {"using": "z"}, "take out z"),
        (["y ~ x * c"], {}, "one slope"),
        ([], {"method": "doubly-robust"}, "use --method regression"),
        ([], {"method": "likelihood"}, "doubly-robust or regression"),
        ([], {"data": None}, "z will do"),
        ([], {"data": linear().assign(z=1.0)}, "does not vary"),
        ([], {"data": linear().assign(x=1.0)}, "does not change with z"),
        ([], {"do": ["x", "c"]}, "one treatment"),
    ],
)
def test_what_cannot_be_asked(formulas, options, message):
    with pytest.raises(causalq.InputError, match=message):
        causalq.iv(model_of(EDGES, "c z x y", *formulas), "y", **{"do": "x", "data": linear()} | options)


@pytest.mark.parametrize("method", ["regression", "doubly-robust"])
def test_an_instrument_with_a_thin_arm_gets_a_note(method):
    data = encouraged(600).assign(g=lambda rows: np.where(rows.z, rows.index % 2, 2 + rows.index % 50))
    found = causalq.iv(model_of(["z -> x -> y", "x <-> y"], "y"), "y", do="x", data=data, cluster="g", method=method)
    assert any("only 2 clusters with z=1" in note for note in found.notes)


@pytest.mark.slow
def test_the_bootstrap_of_the_flexible_learner():
    ask = {"do": "x", "data": encouraged(500)}
    plain, drawn = (causalq.iv(model_of(EDGES, "c y"), "y", bootstrap=n, **ask) for n in (None, 20))
    assert drawn.effects[0].se == pytest.approx(plain.effects[0].se, rel=0.5)
