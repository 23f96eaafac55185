"""Functions of quantities get their errors by the delta method."""

import numpy as np
import pytest
from scipy import special, stats

from causalq.inference.influence import Influence
from causalq.inference.quantities import Errors, Labels, RegimeOutcomes, function_of
from causalq.model.frozen import FrozenMap
from causalq.model.labels import NO_STATES, Regime

CONTROL, TREATED = Regime(FrozenMap({"x": "0"})), Regime(FrozenMap({"x": "1"}))
Z = stats.norm.ppf(0.975)


def outcomes(values, errors, is_probability=True, freedom=(np.inf, np.inf)):
    """Two estimates, whose covariance is errors @ errors.T."""
    influence = Influence(2, lambda some: [np.array(errors)[some]])
    labels, places = Labels([CONTROL, TREATED], [NO_STATES], [None], [NO_STATES]), np.arange(2).reshape(2, 1, 1, 1)
    return RegimeOutcomes(
        labels, places, np.array(values)[places], Errors(influence, 0.95, np.array(freedom)), is_probability
    )


def binomials(*counts):
    chances = np.array([events / trials for events, trials in counts])
    return outcomes(chances, np.diag(np.sqrt(chances * (1 - chances) / [trials for _, trials in counts])))


def only(quantities):
    ((*_, estimate),) = quantities
    return estimate


def test_a_log_odds_ratio_has_woolfs_error():
    log_odds = function_of(lambda a, b: np.log(a / (1 - a) * (1 - b) / b), *arms(binomials((10, 50), (30, 70))))
    estimate, se = only(log_odds), np.sqrt(1 / 10 + 1 / 40 + 1 / 30 + 1 / 40)
    assert (estimate.value, estimate.se) == pytest.approx((np.log(3), se))
    assert (estimate.low, estimate.high) == pytest.approx((np.log(3) - Z * se, np.log(3) + Z * se))


def arms(y):
    return y[TREATED], y[CONTROL]


def test_a_difference_of_chances_has_newcombes_interval():
    treated, control = arms(binomials((48, 80), (56, 70)))  # example (a) in Statistics in Medicine 17, 873 (1998)
    estimate = only(treated - control)
    assert (estimate.value, estimate.low, estimate.high) == pytest.approx((0.2, 0.0524, 0.3339), abs=5e-5)


def test_functions_nest_and_allow_for_covariance():
    errors = np.array([[0.3, 0.1, 0.0], [0.2, 0.0, 0.4]])
    treated, control = arms(outcomes([2.0, 5.0], errors, is_probability=False))
    gradient = np.array([-5 / 2**2, 1 / 2])  # of (b - a) / a
    estimate = only((treated - control) / control)
    assert (estimate.value, estimate.se) == pytest.approx((1.5, np.linalg.norm(gradient @ errors)))


def test_a_contrast_takes_the_fewest_degrees_of_freedom():
    few = stats.t.ppf(0.975, 4)
    treated, control = arms(outcomes([2.0, 5.0], [[0.3, 0.0], [0.0, 0.4]], is_probability=False, freedom=(np.inf, 4)))
    estimate = only(treated - control)
    assert (estimate.low, estimate.high) == pytest.approx((3 - few * 0.5, 3 + few * 0.5))


def test_a_quantity_less_itself_has_no_error():
    treated, _ = arms(binomials((10, 50), (30, 70)))
    estimate = only(treated - treated)
    assert (estimate.value, estimate.se, estimate.low, estimate.high) == (0, 0, 0, 0)


def test_a_function_need_not_take_complex_numbers():
    treated, control = arms(binomials((10, 50), (30, 70)))
    assert only(function_of(special.logit, control)).se == pytest.approx(np.sqrt(1 / 10 + 1 / 40))
    assert only(function_of(np.abs, control - treated)).se == pytest.approx(only(control - treated).se)
