"""Cross-fit a user's own scikit-learn estimators."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from inspect import signature
from math import floor, log10
from typing import Any, NamedTuple

import numpy as np
lazy from sklearn.base import clone
lazy from sklearn.pipeline import Pipeline
lazy from sklearn.utils.validation import has_fit_parameter

from causalq import progress
from causalq.errors import InputError
from causalq.estimators.nuisance.examples import ACTIVITY, Examples, Predictor
from causalq.model.numeric import Numeric
from causalq.model.table import Array

_DIGITS = 12


class Presentation(NamedTuple):
    """How a learner is shown its examples: shuffled, with named inputs, and with the response on its own scale."""

    titles: Sequence[str]  # of the encoded inputs
    scale: Numeric
    seed: int

    def named(self, matrix: Array) -> Any:
        """Return a frame of pandas, if that is installed, and else of polars."""
        if find_spec("pandas") is None:
            import polars as pl

            return pl.DataFrame(matrix, list(self.titles), orient="row")
        import pandas as pd

        return pd.DataFrame(matrix, columns=self.titles)


def cross_fit_with(regressor: Any, classifier: Any, examples: Examples, shown: Presentation) -> list[Predictor]:
    """Return a predictor for each fold, from a clone that is trained without that fold's rows."""
    learner = classifier if examples.states else regressor
    role = "classifier" if examples.states else "regressor"
    if learner is None:
        kind = "a categorical variable" if examples.states else "a numeric variable"
        raise InputError(f"the learner has no {role}, which {kind} needs; give one, or give the variable a formula")
    name = f"the {role} {getattr(learner, '__name__', type(learner).__name__)}"
    with blamed(name, "be copied"):
        learner = repeatable(learner)
    predictors = []
    random = np.random.default_rng(shown.seed)
    for fold in range(examples.fold_count):
        progress.report(ACTIVITY, fold / examples.fold_count)
        predictors.append(trained(learner, name, examples.at(random.permutation(examples.outside(fold))), shown))
    return predictors


def trained(learner: Any, name: str, examples: Examples, shown: Presentation) -> Predictor:
    """Fit a clone of the learner, and return a predictor that checks what the clone predicts."""
    sizes = examples.sizes
    states = examples.states
    mass = examples.mass
    first, second = shown.scale.anchors
    response = examples.response.astype(int) if states else examples.response
    if not sizes or np.ptp(response) == 0:  # There is nothing to learn, and many learners refuse to try.
        totals = np.bincount(response.astype(int), mass, states) if states else np.array([mass @ response])
        return lambda inputs: np.repeat(totals[:, None] / mass.sum(), len(inputs), axis=1)
    options = {weight_keyword(learner, name): mass} if np.ptp(mass) else {}
    on_its_scale = response if states else unstandardised(response, first, second)
    method = "predict_proba" if states else "predict"
    predicted = fitted(learner, name, method, encoded(examples.inputs, sizes), on_its_scale, options, shown)

    def predict(inputs: Array) -> Array:
        values = np.zeros((states or 1, len(inputs)))
        if not len(inputs):
            return values
        with blamed(name, "predict"):
            if states:
                values[np.unique(response)] = np.transpose(predicted(encoded(inputs, sizes)))
            else:
                values[0] = np.reshape(predicted(encoded(inputs, sizes)), len(inputs))
        if not np.isfinite(values).all():
            raise InputError(f"{name} predicted values that are not finite numbers")
        if states and (values.min() < 0 or not np.allclose(values.sum(axis=0), 1, atol=1e-4)):
            raise InputError(f"{name} predicted probabilities that are negative, or do not add to 1")
        return values / values.sum(axis=0) if states else shown.scale.standardised(values)

    return predict


def unstandardised(values: Array, first: float, second: float) -> Array:
    """Undo the standardising, and its rounding, which would take a count of 0 just below 0."""
    digits = _DIGITS - floor(log10(abs(first) + abs(second - first)))
    return np.round(first + (second - first) * values, digits) + 0.0


def fitted(
    learner: Any, name: str, method: str, matrix: Array, response: Array, options: dict[str, Array], shown: Presentation
) -> Callable[[Array], Any]:
    """Fit a clone, and return its `method`. One that cannot take a frame, or its names, is given a plain array."""

    def fitted_to(given: Callable[[Array], Any]) -> Callable[[Array], Any]:
        model = clone(learner)
        model.fit(given(matrix), response, **options)
        if not hasattr(model, method):  # a stack has it only once it is fitted
            raise InputError(f"{name} has no {method}; give one that has")
        return lambda inputs: getattr(model, method)(given(inputs))

    try:
        predict = fitted_to(shown.named)
        predict(matrix[:2])
    except Exception as of_the_frame:
        try:
            return fitted_to(np.asarray)
        except InputError:
            raise
        except Exception:
            with blamed(name, "be fitted"):
                raise of_the_frame from None
    return predict


def encoded(inputs: Array, sizes: Sequence[int]) -> Array:
    """One-hot encode each categorical input that has over two states."""
    return np.hstack(
        [inputs[:, [i]] == np.arange(size) if size > 2 else inputs[:, [i]] for i, size in enumerate(sizes)], dtype=float
    )


def repeatable(learner: Any) -> Any:
    """Return a clone in which every random_state that was unset is 0."""
    learner = clone(learner)
    unset = [key for key, value in learner.get_params().items() if key.endswith("random_state") and value is None]
    return learner.set_params(**dict.fromkeys(unset, 0)) if unset else learner


def weight_keyword(learner: Any, name: str) -> str:
    """Return the keyword by which `fit` takes weights. A pipeline hands them to its last step."""
    if isinstance(learner, Pipeline):
        step, last = learner.steps[-1]
        return f"{step}__{weight_keyword(last, name)}"
    if has_fit_parameter(learner, "sample_weight"):
        return "sample_weight"
    if hasattr(learner, "scoring") and hasattr(learner, "estimator"):  # A search hands them to what it tunes.
        return weight_keyword(learner.estimator, name)
    if any(each.kind is each.VAR_KEYWORD for each in signature(learner.fit).parameters.values()):  # as a stack's
        return "sample_weight"
    raise InputError(
        f"{name} takes no sample_weight, which it needs since the rows differ in their counts or weights; "
        'give one that does, or use the learner "flexible"'
    )


@contextmanager
def blamed(name: str, task: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(f"{name} could not {task}: {type(error).__name__}: {error}") from error
