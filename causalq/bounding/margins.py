"""Measure how far a sample's bound may lie inside the true one.

A lower bound is the largest of several linear functions of the kernels, one for each dual solution of its program.
Where they nearly tie, the largest estimate is too large, and the bootstrap does not show by how much. So the program is
solved again with more noise. What that gains stands for the bias, and the duals that it meets give the standard error.
"""

from typing import NamedTuple

import numpy as np

from causalq.bounding.kernels import Kernels
from causalq.bounding.programs.strata import BoundVariation
from causalq.bounding.sample import MOST_DRAWS

_FEWEST_DRAWS = 2  # a program this costly has many strata or cells, over which the noise averages out
_WORK = 3e5  # unknowns, summed over all the programs that are solved for the margins: some seconds


class Margin(NamedTuple):
    bias: float
    se: float


def draws_for(unknowns: float) -> int:
    """Return how many draws a program of this size can afford. The number is even, since each has an opposite."""
    return int(np.clip(_WORK / unknowns, _FEWEST_DRAWS, MOST_DRAWS)) // 2 * 2


def margin(kernels: Kernels, sensitivity: BoundVariation) -> Margin:
    """Return a bound's bias and its standard error, sqrt(max(v_0, mean(v))), where v has each dual's variance."""
    count = max(len(np.atleast_2d(part)) for part in sensitivity.gradients.values())
    gradients = {nodes: np.broadcast_to(part, (count, part.shape[-1])) for nodes, part in sensitivity.gradients.items()}
    variances = kernels.variances(gradients, count)
    return Margin(sensitivity.bias, float(np.sqrt(max(variances[0], variances.mean()))))
