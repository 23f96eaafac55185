"""The learners, against the functions that made their data."""

import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from causalq.errors import InputError
from causalq.estimators.nuisance import flexible
from causalq.estimators.nuisance.examples import Examples
from causalq.estimators.nuisance.flexible import cross_fit
from causalq.estimators.nuisance.supplied import Presentation, cross_fit_with
from causalq.model.numeric import Numeric


@pytest.fixture
def random():
    return np.random.default_rng(0)


def examples_of(inputs, response, **fields):
    rows, ones = len(response), np.ones(len(response))
    plain = Examples(inputs, [0] * inputs.shape[1], 0, response * 1.0, 0, ones, ones, None, np.arange(rows) % 2, 2)
    return plain._replace(**fields)


def error(predicted, truth):
    return np.sqrt(np.mean((predicted - truth) ** 2))


@pytest.mark.parametrize("searched", [30_000, 1500])
def test_curves_steps_and_products_are_learned(random, searched, monkeypatch):
    monkeypatch.setattr(flexible, "SEARCHED_ROWS", searched)
    a, b, c, _ = inputs = random.normal(size=(4, 3000))
    truth = np.sin(2 * a) + 2 * (b > 0.4) + b * c
    first, _ = cross_fit(examples_of(inputs.T, truth + random.normal(size=3000)), 0)
    assert error(first(inputs.T)[0], truth) < 0.3  # A line's is 1.4.


def test_a_weak_effect_is_not_shrunk(random):
    x, noise = np.arange(400) // 2 % 2, random.normal(size=400)
    for rows in (slice(k, None, 4) for k in range(4)):
        noise[rows] -= noise[rows].mean()
    first, _ = cross_fit(examples_of(x[:, None] * 1.0, 0.05 * x + noise, sizes=[2], causes=1), 0)
    assert np.diff(first(np.array([[0.0], [1.0]]))[0]) == pytest.approx(0.05, abs=1e-3)


def test_noise_gives_no_extreme_chances_and_the_same_at_every_run(random):
    inputs = np.column_stack([random.normal(size=(300, 30)), np.exp(random.normal(0, 3, 300)), np.ones(300)])
    examples = examples_of(inputs, random.random(300) < 0.5, states=2)
    chances = cross_fit(examples, 0)[0](inputs)
    assert chances.min() > 0.2
    assert np.array_equal(chances, cross_fit(examples, 0)[0](inputs))


def test_a_rows_own_response_does_not_reach_its_prediction(random):
    inputs, noise = random.normal(size=(400, 20)), random.normal(size=400)
    first, _ = cross_fit(examples_of(inputs, inputs[:, 0] + noise), 0)
    assert abs(np.mean((first(inputs[::2])[0] - inputs[::2, 0]) * noise[::2])) < 0.06


def test_several_states_of_which_one_never_occurs(random):
    a = random.normal(size=2000)
    truth = softmax([a, 0 * a, a - 99, a * a - 1], axis=0)
    response = (random.random(2000) > truth.cumsum(axis=0)).sum(axis=0)
    chances = cross_fit(examples_of(a[:, None], response, states=4), 0)[0](a[:, None])
    assert np.allclose(chances.sum(axis=0), 1) and error(chances, truth) < 0.04


def test_huge_counts_give_the_frequencies(random):
    cells = np.tile(np.array(list(np.ndindex(3, 2, 2, 2)), float), (2, 1))
    counts = random.uniform(1e9, 1e11, 24)
    fields = {"sizes": [3, 2, 2], "states": 2, "counts": np.tile(counts, 2), "folds": np.arange(48) // 24}
    first, _ = cross_fit(examples_of(cells[:, :3], cells[:, 3], **fields), 0)
    assert np.allclose(first(cells[:24:2, :3])[1], counts[1::2] / (counts[::2] + counts[1::2]), atol=1e-6)


def test_clusters_are_not_learned_by_heart(random):
    clusters = np.arange(1200) // 30
    inputs, x = random.normal(size=(40, 5))[clusters], (random.random(40) < 0.5)[clusters]
    first, _ = cross_fit(examples_of(inputs, x, states=2, clusters=clusters, folds=clusters % 2), 0)
    assert first(inputs[clusters % 2 == 0]).min() > 0.1


@pytest.mark.parametrize("width", [0, 2])
@pytest.mark.parametrize("states", [0, 2])
def test_with_nothing_to_learn_from_the_weighted_mean_is_predicted(width, states):
    y = np.arange(600) < 300
    fields = {"states": states, "weights": np.where(y, 1.5, 0.5), "fold_count": 3}  # The last fold is empty.
    for predictor in cross_fit(examples_of(np.ones((600, width)), y, **fields), 0):
        assert predictor(np.ones((1, width)))[-1] == pytest.approx(0.75, abs=0.01)


def cross_fitted(regressor, classifier, examples):
    titles = [f"v{i}{state}" for i, size in enumerate(examples.sizes) for state in range(size if size > 2 else 1)]
    return cross_fit_with(regressor, classifier, examples, Presentation(titles, Numeric(), 0))


def test_a_supplied_pipeline_gets_weights_and_a_column_for_each_state(random):
    group, y, weights = random.integers(3, size=60), random.normal(size=60), random.uniform(0.5, 2, 60)
    examples = examples_of(group[:, None] * 1.0, y, sizes=[3], weights=weights)
    first, _ = cross_fitted(make_pipeline(StandardScaler(), LinearRegression()), None, examples)
    means = np.bincount(group[1::2], (weights * y)[1::2]) / np.bincount(group[1::2], weights[1::2])
    assert np.allclose(first(np.arange(3.0)[:, None]), means)


def test_a_supplied_classifier_may_miss_a_state(random):
    a = random.normal(size=(4000, 1))
    examples = examples_of(a, 2 * (random.random(4000) < expit(a[:, 0])), states=3)
    chances = cross_fitted(None, LogisticRegression(), examples)[0](a)
    assert not chances[1].any() and error(chances[2], expit(a[:, 0])) < 0.03


def test_a_supplied_forest_is_repeatable_and_left_as_it_was(random):
    a, forest = random.normal(size=(40, 1)), RandomForestRegressor(3)
    once, again = (cross_fitted(forest, None, examples_of(a, a[:, 0]))[0](a) for _ in range(2))
    assert np.array_equal(once, again) and forest.random_state is None


class Lost(LinearRegression):
    def predict(self, inputs):
        return np.full(len(inputs), np.nan)


@pytest.mark.parametrize(
    ("learner", "fields", "message"),
    [
        (None, {}, "has no regressor"),
        (LinearSVC(), {"states": 2}, "has no predict_proba"),
        (LinearRegression, {}, "could not be copied"),
        (KNeighborsRegressor(-1), {}, "could not be fitted"),
        (KNeighborsRegressor(), {"counts": np.arange(1.0, 21)}, "takes no sample_weight"),
        (Lost(), {}, "not finite"),
    ],
)
def test_a_faulty_learner_is_refused(learner, fields, message):
    a = np.arange(20.0)[:, None]
    with pytest.raises(InputError, match=message):
        cross_fitted(learner, learner, examples_of(a, a[:, 0] > 9, **fields))[0](a)
