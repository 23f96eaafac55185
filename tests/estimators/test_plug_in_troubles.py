"""Frequencies and regressions on awkward data and models: what is noted, left undefined or refused."""

import numpy as np
import pandas as pd
import pytest

import causalq

pytestmark = pytest.mark.usefixtures("flags")


def note_on(data, formula, target="y", **options):
    model = causalq.Model(
        ["z -> x -> y", "z -> y", "c -> x", "c -> y"], variables={"c": "numeric"}, regressions=formula
    )
    effect = causalq.eid(model, target, do="x", data=data, **options)
    return effect, " ".join(effect.notes)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"c": rng.normal(size=400), **{v: rng.integers(2, size=400) for v in "zxy"}})


def test_a_sound_study_gets_no_note(frame):
    assert note_on(frame, [])[1] == ""


def test_separation_is_named_and_keeps_an_interval(frame):
    effect, notes = note_on(frame.assign(y=frame.y * frame.x), [])
    assert "separation: for some units, a value of y is ruled out by 'x'" in notes
    assert effect.p[0, 1] == 0 and 0.003 < effect.high[0, 1] < 0.05 and effect.contrasts[1].ratio.value is None
    assert "is ruled out by 'c'" in note_on(frame.assign(y=frame.c > 0.3), [])[1]


def test_collinear_terms(frame):
    harmless, notes = note_on(frame.assign(c=3 * frame.z + 1), [])
    assert "cannot tell '" in notes and not np.ma.is_masked(harmless.p)
    fatal, notes = note_on(frame.assign(c=frame.x / 2), [])
    assert "cannot tell 'x'" in notes and fatal.p.mask.all()
    partly, notes = note_on(frame.assign(x=frame.x * frame.z), "y ~ x*z + c")
    assert "cannot tell 'x:z'" in notes and partly.p.mask.tolist() == [[False, False], [True, True]]


def test_a_fit_that_does_not_converge_is_named(frame, monkeypatch):
    monkeypatch.setattr("causalq.estimators.nuisance.solvers._MOST_STEPS", 1)
    assert "did not converge in " in note_on(frame, [])[1]


def test_extrapolation_is_measured(frame):
    treated = frame.assign(x=frame.x * frame.z)
    assert f"({(frame.z == 0).mean():.1%} of the units for x=1)" in note_on(treated, [])[1]
    assert "leaves out z" in note_on(frame, "y ~ x + c")[1]


@pytest.mark.parametrize("method", ["likelihood", "frequencies"])
def test_an_empty_stratum_gives_its_share_and_the_way_on(frame, method):
    data = frame.assign(x=frame.x * frame.z)
    effect = causalq.eid(causalq.Model(["z -> x -> y", "z -> y"]), {"y": 1}, do="x", data=data, method=method)
    assert effect.p.mask.tolist() == [False, True]
    assert "(z=0, x=1)" in effect.notes[0]
    assert f"hold {(frame.z == 0).mean():.1%} of the units; --method regression" in effect.notes[0]


def test_frequencies_take_covariates_as_they_occur(frame):
    data = frame.assign(w=(frame.z + frame.c > 0.5).astype(int))
    model = causalq.Model(["{z w} -> {x y}", "x -> y"])
    risks = data.pivot_table("y", ["z", "w"], "x")
    shares = data.value_counts(["z", "w"], normalize=True)
    effect = causalq.eid(model, {"y": 1}, do="x", data=data, method="frequencies")
    np.testing.assert_allclose(effect.p, risks.mul(shares, axis=0).sum())
    assert not effect.notes and "--method frequencies" in causalq.eid(model, "y", do="x", data=data).notes[0]


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        (["c -> z -> x -> y", "c <-> x", "c <-> y"], {}, "c is numeric.*hidden causes.*ratio.*cuts"),
        (["x -> c -> y"], {"target": "c", "given": "y"}, "the conditioning variable y comes after the outcome"),
        (["x -> c -> y", "c <-> y"], {"given": "c"}, "the conditioning variable c is no baseline covariate"),
        (["x -> c -> y"], {"method": "frequencies"}, "use --method doubly-robust"),
        (["c -> y", "x -> y"], {"method": "likelihood"}, "--method regression"),
        (["c -> y", "x -> y"], {"method": "frequencies"}, "--method regression"),
        (["c -> y", "x -> y"], {"method": "magic"}, "the methods are"),
        (["x -> {c y}"], {"target": ["c", "y"]}, "one outcome"),
    ],
)
def test_a_numeric_variable_where_it_cannot_stand(frame, edges, options, message):
    with pytest.raises(causalq.InputError, match=message):
        causalq.eid(
            causalq.Model(edges, variables={"c": "numeric"}), data=frame, **{"target": "y", "do": "x"} | options
        )


def test_a_term_that_the_graph_does_not_allow(frame, write):
    model = causalq.load(write("g.yaml", "edges: [z -> x -> y, c -> y]\nregressions:\n  - y ~ x + z\n"), numeric="c")
    with pytest.raises(causalq.InputError, match=r"g\.yaml:3: the graph does not allow 'z'.*may use x and c"):
        causalq.eid(model, "y", do="x", data=frame)
    with pytest.raises(causalq.InputError, match=r"z\^2 has no meaning"):
        note_on(frame, "y ~ x + z^2")


def test_separation_with_no_one_limit_is_undefined():
    """x = 1 always has the event and z = 1 never, but no unit has both."""
    data = {"z": [0, 0, 0, 1], "x": [0, 0, 1, 0], "y": [0, 1, 1, 0], "n": [50, 50, 100, 100]}
    model = causalq.Model(["z -> x -> y", "z -> y"])
    effect = causalq.eid(model, {"y": 1}, do="x", data=data, count="n", method="regression")
    assert effect.p.tolist() == [pytest.approx(1 / 3), None]


def test_extrapolation_that_main_effects_would_hide(frame):
    assert "of the units for x=1" in note_on(frame.assign(x=frame.x * (frame.c.abs() < 0.5)), [])[1]
    data = frame.assign(w=frame.c > 0, x=frame.x * (frame.z == (frame.c > 0)))
    effect = causalq.eid(causalq.Model(["{z w} -> {x y}", "x -> y"]), "y", do="x", data=data, method="regression")
    assert f"({(data.z != data.w).mean():.1%} of the units for x=1)" in effect.notes[0]


def test_a_covariate_far_from_zero(frame):
    near, far = (note_on(frame.assign(c=frame.c + shift), "y ~ x*c + z + c^2") for shift in (0, 1e8))
    np.testing.assert_allclose(far[0].p, near[0].p, atol=1e-7)
    assert not far[1]


def test_a_regression_that_is_not_used(frame):
    with pytest.raises(causalq.InputError, match="does not allow 'y' in the regression of x"):
        note_on(frame, "x ~ y")
    model = causalq.Model(["x -> y"], regressions="y ~ x")
    assert (
        "does not use the regression of y" in causalq.eid(model, "y", do="x", data=frame, method="likelihood").notes[0]
    )
