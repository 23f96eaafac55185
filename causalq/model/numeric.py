"""A numeric variable, which has no states."""

from typing import Literal, NamedTuple

import numpy as np

from causalq.errors import InputError
from causalq.model.table import Array

ANCHORS = 2  # the length of a numeric variable's axis in a table

Link = Literal["identity", "log", "logit"]  # the last is for a probability that is itself regressed


class Numeric(NamedTuple):
    """The scale of a numeric variable. Data set it for an outcome.

    An answer is linear in its outcome's conditional mean m. So a table holds m as the weights 1 - t and t of two
    *anchors*, with t = (m - first) / (second - first), and the engine sums those as it would sum probabilities.
    """

    anchors: tuple[float, float] = (0.0, 1.0)
    extremes: tuple[float, float] = (-np.inf, np.inf)  # the least and the greatest value in the data
    link: Link = "identity"  # the scale on which its mean is regressed
    points: tuple[str, ...] = ()  # the values at which a treatment or a condition is asked about, which act as states

    def fitted_to(self, name: str, values: Array) -> Numeric:
        """Anchor the scale at the mean of some values, and one standard deviation above it.

        With a log link the anchors are 0 and the mean, so that t is in proportion to the value, and has that link too.
        """
        mean = float(np.nanmean(values))
        least = float(np.nanmin(values))
        above = mean + float(np.nanstd(values))
        anchors = mean, above if above > mean else mean + max(abs(mean), 1.0)
        if self.link == "log":
            if least < 0:
                raise InputError(
                    f"{name} has the link log, which is for values of 0 or more, but it goes down to {least:g}; write "
                    f"'{name}: numeric' instead, or, if that is a code for a missing value, name it with --na"
                )
            anchors = 0.0, mean if mean > 0 else 1.0
        return self._replace(anchors=anchors, extremes=(least, float(np.nanmax(values))))

    def standardised(self, values: Array) -> Array:
        """Return t, the weight of the second anchor, for each value."""
        first, second = self.anchors
        return (values - first) / (second - first)
