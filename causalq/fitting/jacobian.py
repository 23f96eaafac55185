"""Differentiate each block's cells for its parameters. A cell reads only one parameter in each column of q."""

from functools import cached_property
from typing import Any

import numpy as np
lazy from scipy.sparse import csr_array

from causalq.data.tally import Codes
from causalq.model.table import Array

_DENSE_WORK = 4e8  # multiplications in J'J that are done densely, which saves importing scipy
_FULL_ROW = 3  # a Jacobian with a nonzero in one of every so many entries gains nothing from being sparse


class Jacobian:
    """This is the sparse J: `slopes` is blocks by cells by columns, and `reads` has each entry's parameter."""

    def __init__(self, slopes: Array, reads: Codes, parameters: int) -> None:
        self.slopes = slopes
        self._reads = reads
        self._parameters = parameters

    def of(self, blocks: Codes) -> Jacobian:
        return self if len(blocks) == len(self.slopes) else Jacobian(self.slopes[blocks], self._reads, self._parameters)

    def _places(self) -> Codes:
        """Return the place of each slope's parameter among the parameters of all the blocks."""
        return np.asarray(np.arange(len(self.slopes))[:, None, None] * self._parameters + self._reads).ravel()

    @cached_property
    def _matrix(self) -> Any:
        """Return J as blocks by cells by parameters if it is small or full, and else as a sparse block diagonal."""
        blocks, cells, columns = self.slopes.shape
        if blocks * cells * self._parameters**2 <= _DENSE_WORK or self._parameters <= _FULL_ROW * columns:
            dense = np.zeros((blocks, cells, self._parameters))
            dense[:, np.arange(cells)[:, None], self._reads] = self.slopes
            return dense

        starts = np.arange(blocks * cells + 1) * columns
        return csr_array((self.slopes.ravel(), self._places(), starts), (blocks * cells, blocks * self._parameters))

    def change(self, step: Array) -> Array:
        return np.asarray((self.slopes * step[:, self._reads]).sum(2))

    def gradient(self, weights: Array) -> Array:
        sums = np.bincount(self._places(), (self.slopes * weights[:, :, None]).ravel(), len(weights) * self._parameters)
        return sums.astype(float).reshape(len(weights), self._parameters)

    def changes(self, steps: Array) -> Array:
        """Return J @ steps, from blocks by parameters by variants to blocks by cells by variants."""
        return _times(self._matrix, steps)

    def gradients(self, weights: Array) -> Array:
        """Return J' @ weights, from blocks by cells by variants to blocks by parameters by variants."""
        matrix = self._matrix
        return _times(matrix.transpose(0, 2, 1) if isinstance(matrix, np.ndarray) else matrix.T, weights)

    def information(self, weights: Array) -> Array:
        """Return J' diag(weights) J for each block."""
        scaled = Jacobian(self.slopes * np.sqrt(weights)[:, :, None], self._reads, self._parameters)._matrix
        if isinstance(scaled, np.ndarray):
            return np.asarray(scaled.transpose(0, 2, 1) @ scaled)

        product = (scaled.T @ scaled).tocsr()
        side = self._parameters
        stacked = csr_array((product.data, product.indices % side, product.indptr), (product.shape[0], side))
        return np.asarray(stacked.toarray()).reshape(-1, side, side)


def _times(matrix: Any, vectors: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix @ vectors)
    blocks, _, variants = vectors.shape
    return np.asarray(matrix @ vectors.reshape(-1, variants)).reshape(blocks, -1, variants)
