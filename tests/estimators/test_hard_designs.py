"""Designs in which an interval once missed with no note, or a note cried wolf. `scripts/` measures their coverage."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import causalq
from causalq.data.units import Units
from causalq.estimators.nuisance.smoothing import curve_for
from causalq.estimators.nuisance.term_search import missing_terms
from causalq.estimators.rows.calibration import Calibration
from causalq.estimators.rows.terms import Correction

pytestmark = pytest.mark.usefixtures("flags")


def estimate(covariates, x, y, **options):
    data = pd.DataFrame(covariates.T).add_prefix("w").assign(x=x, y=y)
    return causalq.estimate(data, "x", "y", adjust="w*", **options)


def test_calibration_is_the_regression_estimator_of_survey_sampling():
    """Deville and Sarndal's estimate is the weighted regression's prediction, at the target's mean."""
    rng = np.random.default_rng(0)
    w = rng.normal(size=(3, 20_000))
    is_treated = rng.random(20_000) < expit(w[0])
    weights = is_treated / expit(0.5 * w[0])
    y = w.sum(0) + rng.normal(size=20_000)
    zeros = np.zeros((1, 20_000))
    correction = Correction((weights * y)[None, None], weights[None], zeros + 1, zeros, zeros, zeros)
    calibration = Calibration.of(correction, w, np.full(20_000, 1 / 20_000), np.ones(20_000), in_full=True)
    design = np.vstack([np.ones(20_000), w]).T
    slopes = np.linalg.lstsq(design * weights[:, None] ** 0.5, y * weights**0.5)[0]
    assert calibration.applied(correction, slice(None))[0].mean() == pytest.approx(design.mean(0) @ slopes, abs=1e-3)
    assert abs(np.average(y, weights=weights) - design.mean(0) @ slopes) > 0.1


@pytest.mark.slow
def test_many_weak_confounders_leave_no_bias():
    """Least squares is unbiased here, and has nearly the same noise, so the gap to it is the bias."""
    gaps = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        w = rng.normal(size=(80, 1000))
        x = rng.binomial(1, expit(0.1 * w.sum(0)))
        y = x + 0.1 * w.sum(0) + rng.normal(size=1000)
        (found,) = estimate(w, x, y).mean_differences
        gaps.append((found.value - np.linalg.lstsq(np.vstack([x, w, np.ones(1000)]).T, y)[0][0]) / found.se)
    assert abs(np.mean(gaps)) < 0.4


def test_a_rare_treatment_gets_students_t():
    rng = np.random.default_rng(0)
    w = rng.normal(size=(2, 1000))
    x = rng.binomial(1, expit(w[0] - 4))
    (found,) = estimate(w, x, x + w[0] + rng.normal(size=1000)).mean_differences
    assert 2.04 < (found.high - found.value) / found.se < 3.2  # for 30 and for 3 degrees of freedom


@pytest.mark.parametrize(
    ("shape", "doses"),
    [(lambda x: 3 * np.minimum(x, 1), [0.5, 1, 2]), (lambda x: 2.0 * (x > 0) + 0.3 * x, [0, 0.3, 2])],
    ids=["a plateau", "a jump at 0"],
)
def test_a_dose_curve_follows_the_data(shape, doses):
    rng = np.random.default_rng(0)
    w = rng.normal(size=(1, 4000))
    x = (1 + 0.4 * w[0] + rng.normal(size=4000)).clip(0)
    effect = estimate(w, x, shape(x) + w[0] + 0.3 * rng.normal(size=4000), at={"x": doses})
    for found, truth in zip(effect.means, shape(np.array(doses)) + w.mean(), strict=True):
        assert found.value == pytest.approx(truth, abs=0.08)


def test_a_line_keeps_the_default_curve_and_a_saw_gets_a_note():
    rng = np.random.default_rng(0)
    w, x = rng.normal(size=(1, 600)), rng.uniform(0, 10, 600)
    units = Units({"x": x}, np.ones(600), np.ones(600), None)
    assert not curve_for(units, "x", x + rng.normal(size=600), np.zeros(600, int)).is_refined
    notes = estimate(w, x, np.sign(np.sin(4 * x)) + 0.2 * rng.normal(size=600), at={"x": [3, 5]}).notes
    assert any("call for a rougher curve in x" in note for note in notes)


def test_a_learner_whose_own_error_is_the_noise_gets_a_note():
    """Kang and Schafer's design, with its usual noise and with much more."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(4, 600))
    w = np.array([np.exp(z[0] / 2), z[1] / (1 + np.exp(z[0])), (z[0] * z[2] / 25 + 0.6) ** 3, (z[1] + z[3] + 20) ** 2])
    x, noise = rng.binomial(1, expit(0.5 * z[1] - z[0])), rng.normal(size=600)
    notes = [estimate(w, x, 27.4 * z[0] + 13.7 * z[1:].sum(0) + scale * noise).notes for scale in (1, 30)]
    assert [any("almost exactly" in note for note in own) for own in notes] == [True, False]


def test_mild_bends_that_add_up_are_found():
    noted = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        w = rng.normal(size=(6, 1500))
        squares = (w**2 - 1).sum(0)
        x = rng.binomial(1, expit(0.25 * squares))
        notes = estimate(w, x, x + w.sum(0) + 0.05 * squares + rng.normal(size=1500), method="regression").notes
        noted.append(any("reject the formula for y" in note for note in notes))
    assert sum(noted) >= 9


def test_a_curved_product_is_found_and_the_advice_mends_it():
    """Nie and Wager's design A, with no effect."""
    rng = np.random.default_rng(0)
    w = rng.random((4, 1500))
    wave = np.sin(np.pi * w[0] * w[1])
    x, y = rng.binomial(1, wave.clip(0.1, 0.9)), 0.8 * wave + w[2] + rng.normal(size=1500)
    plain = estimate(w, x, y, method="regression")
    (note,) = (each for each in plain.notes if "reject the formula" in each)
    formula = note.split("--regression ")[1].strip("'")
    (found,) = estimate(w, x, y, method="regression", regressions=formula).mean_differences
    assert "):spline(" in formula and f"to {found.value:.3f}," in note
    assert abs(found.value) < 2 * found.se < plain.mean_differences[0].value


def test_the_hazards_of_a_survival_regression_are_checked_and_the_advice_gives_its_number(monkeypatch):
    def of_hazards_alone(fit, **options):
        return [] if fit.pillow.node == "d" else missing_terms(fit, **options)

    monkeypatch.setattr("causalq.checks.misfit.missing_terms", of_hazards_alone)
    rng = np.random.default_rng(1)
    w, x = rng.normal(size=2000), rng.binomial(1, 0.5, 2000)
    dies, leaves = rng.exponential(size=(2, 2000)) / (0.15 * np.exp([0.6 * (w**2 - 1), 1.2 * (w**2 - 1) * x + x]))
    data = pd.DataFrame({"w": w, "x": x, "t": np.minimum(dies, leaves), "d": (dies < leaves).astype(int)})
    options = {"adjust": "w", "duration": "t", "at": {"d": [4]}, "method": "regression"}
    (note,) = (each for each in causalq.estimate(data, "x", {"d": 1}, **options).notes if "reject the formula" in each)
    formula = note.split("--regression ")[1].strip("'")
    found = causalq.estimate(data, "x", {"d": 1}, regressions=formula, **options).contrasts[0].difference
    assert f"to {found.value:.3f}," in note and abs(found.value) < 2 * found.se  # x has no effect


@pytest.mark.parametrize("options", [{"method": "regression"}, {"learner": "linear"}])
def test_small_healthy_studies_seldom_get_a_note(options):
    noted = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        w = rng.normal(size=(9, 100))
        x = rng.binomial(1, expit(0.5 * w[0] + 0.4 * w[1]))
        noted += bool(estimate(w, x, x + w.sum(0) + rng.normal(size=100), **options).notes)
    assert noted <= 2


def test_an_effect_by_age_does_not_cry_wolf():
    rng = np.random.default_rng(0)
    w = rng.normal(size=(2, 1500))
    x = rng.binomial(1, expit(0.5 * w[0] + 0.5 * w[1]))
    assert not estimate(w, x, x * w[0] + w[1] + rng.normal(size=1500), given="w0").notes
