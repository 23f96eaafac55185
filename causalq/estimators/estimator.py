"""The interface of an estimator. It meets a question only as an `Estimand`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.estimators.estimand import Estimand
from causalq.model.causal_model import CausalModel
from causalq.model.table import Array


class Errors(NamedTuple):
    """For each quantity: its value where the errors were taken, its variance, and its covariance with its partner."""

    centre: Array
    variance: Array
    covariance: Array


class Estimator(ABC):
    """Kernels from data. One is made from a model, a question and the options for data; it then reads and fits."""

    model: CausalModel
    """With the states that the data gave."""

    units: float
    notes: list[str]

    @property
    @abstractmethod
    def smooths(self) -> bool:
        """Are the errors taken at a smoothed fit, since some cells are empty?"""

    @abstractmethod
    def values(self, estimand: Estimand) -> Array:
        """NaN where the data give no estimate."""

    @abstractmethod
    def why_undefined(self, estimand: Estimand) -> list[str]:
        """Notes on what the data lack."""

    @abstractmethod
    def errors(self, estimand: Estimand, partners: Codes | None, smoothed: bool = True) -> Errors:
        """By the delta method."""

    @abstractmethod
    def resampled(self, generator: np.random.Generator) -> Estimator:
        """The same estimator, fitted to a bootstrap sample."""

    @abstractmethod
    def fitted_model(self) -> CausalModel:
        """The model with the estimated kernels as its numbers."""
