"""Solve least squares, Poisson and multinomial logistic regression, on columns that are first made orthonormal.

Under separation a logistic fit has no finite maximum, and `limits_of` gives two of the fits that it may tend to.

In the arrays of a fit the rows of the data run along the last axis, where numpy is several times faster. So `matrix`
is X', and `mass` has each row's weight w.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Mask
from causalq.model.table import Array

MOST_LOG_MEAN = 200.0  # a mean is held below e to this, so that its square is still a number

_COLLINEAR = 1e-10  # of a column's length: if less is left beside the columns before it, that is rounding
_MOST_STEPS = 100  # separation gains about a digit in two steps; any other fit takes under ten
_MOST_HALVINGS = 40
_CONVERGED = 1e-13  # for each unit: twice the gain in log-likelihood that a step promises
_STILL_MOVING = 0.1  # in log odds: a step that gains nothing, yet moves a row this far, is on its way to infinity
_START_ROWS = 20_000  # for a rough fit, which is then within about 1% of the true one
_SANE_LOG_ODDS = 15.0  # a rough fit that goes beyond this has missed some kind of row
_PIECE = 2**14  # rows at a time, which stay in the cache
_LEAST_CURVATURE = 1e-15  # of the greatest


class Basis(NamedTuple):
    """`X @ transform` is orthonormal, and spans the columns of X. `X @ null` is zero."""

    transform: Array
    null: Array  # one direction for each of `collinear`
    collinear: list[int]  # the columns that add nothing to those before them
    lengths: Array


def basis_of(pieces: Iterable[Array], width: int) -> Basis:
    """Return an orthonormal basis for X, given in pieces of rows. Its triangular factor has the same angles."""
    factor = np.zeros((0, width))
    for piece in pieces:
        factor = np.asarray(np.linalg.qr(np.concatenate([factor, piece]), mode="r"), float)
    lengths = np.linalg.norm(factor, axis=0)
    transform = np.zeros((width, width))
    null = []
    collinear = []
    orthonormal = np.zeros((len(factor), width))
    rank = 0
    for i in range(width):
        left = factor[:, i].copy()
        combination = np.eye(1, width, i)[0]
        for _ in range(2):  # Gram-Schmidt; the second pass removes the rounding of the first
            shares = orthonormal[:, :rank].T @ left
            left -= orthonormal[:, :rank] @ shares
            combination -= transform[:, :rank] @ shares
        length = np.linalg.norm(left)
        if length <= _COLLINEAR * lengths[i]:
            null.append(combination)
            collinear.append(i)
        else:
            orthonormal[:, rank] = left / length
            transform[:, rank] = combination / length
            rank += 1
    return Basis(transform[:, :rank], np.reshape(null, (-1, width)).T, collinear, lengths)


class Solution(NamedTuple):
    coefficients: Array  # columns by states, without the first state
    inverse_information: Array  # over the coefficients, laid out flat
    converged: bool = True
    separation: Array | None = None  # the direction in which the coefficients run off, if they do


def least_squares(matrix: Array, values: Array, mass: Array) -> Solution:
    """Return (X' W X)^-1 X' W y, where `matrix` is X' and W has the `mass` of each row."""
    inverse = _inverse(weighted_squares(matrix, mass))
    return Solution((inverse @ (matrix @ (mass * values)))[:, None], inverse)


def softmax(scores: Array, ruled_out: Mask | None = None) -> Array:
    """Return exp(s) / sum(exp(s)) along the first axis. The first state has s = 0, and `scores` has the others."""
    if len(scores) == 1 and ruled_out is None:  # 1 / (1 + exp(s)) and 1 / (1 + exp(-s)), in fewer passes
        weights = np.multiply.outer([1.0, -1.0], scores[0])
        with np.errstate(over="ignore"):
            np.exp(weights, out=weights)
        weights += 1
        return np.asarray(np.reciprocal(weights, out=weights))
    weights = np.concatenate([np.zeros((1, *scores.shape[1:])), scores])
    if ruled_out is not None:
        weights[ruled_out] = -np.inf
    weights -= weights.max(0)
    np.exp(weights, out=weights)
    weights /= weights.sum(0)
    return weights


def logistic(matrix: Array, responses: Array, mass: Array) -> Solution:
    """Fit log(p_k / p_0) = X b_k by maximum likelihood. The score for b_k is X' w (y_k - p_k).

    The `responses` y are states by rows, and add up to 1 in each row.
    """
    counts = responses * mass

    def fit_at(coefficients: Array) -> tuple[Array, float]:
        probabilities = softmax(coefficients.T @ matrix)
        return probabilities, _log_likelihood(probabilities, counts)

    def derivatives(probabilities: Array) -> tuple[Array, Array]:
        return (matrix @ (counts[1:] - probabilities[1:] * mass).T).ravel(), _information(matrix, probabilities, mass)

    return _newton(matrix, mass, _start(matrix, responses, mass), fit_at, derivatives)


def poisson(matrix: Array, values: Array, mass: Array) -> Solution:
    """Fit log(m) = X b by the greatest quasi-likelihood, sum(y log(m) - m). The `values` y have a mean near 1."""

    def fit_at(coefficients: Array) -> tuple[Array, float]:
        scores = np.minimum(coefficients[:, 0] @ matrix, MOST_LOG_MEAN)
        means = np.exp(scores)
        return means, float(mass @ (values * scores - means))

    def derivatives(means: Array) -> tuple[Array, Array]:
        return matrix @ (mass * (values - means)), (matrix * (mass * means)) @ matrix.T

    return _newton(matrix, mass, np.zeros((len(matrix), 1)), fit_at, derivatives)


def _newton(
    matrix: Array,
    mass: Array,
    coefficients: Array,
    fit_at: Callable[[Array], tuple[Array, float]],
    derivatives: Callable[[Array], tuple[Array, Array]],
) -> Solution:
    """Climb by Newton's method, b <- b + information^-1 gradient, halving any step that loses likelihood.

    `fit_at` gives the fitted values and the log-likelihood. `derivatives` gives the gradient and the information there.
    """
    fitted, likelihood = fit_at(coefficients)
    tolerance = _CONVERGED * mass.sum()
    for _ in range(_MOST_STEPS):
        gradient, information = derivatives(fitted)
        inverse = _inverse(information)
        step = (inverse @ gradient).reshape(coefficients.shape)
        if gradient @ step.ravel() < tolerance:
            if np.abs(step.T @ matrix).max() > _STILL_MOVING:
                return Solution(coefficients, inverse, separation=step)
            return Solution(coefficients + step, inverse)
        least = likelihood - tolerance
        for _ in range(_MOST_HALVINGS):
            fitted, likelihood = fit_at(coefficients + step)
            if likelihood >= least:
                break
            step /= 2
        coefficients = coefficients + step
    return Solution(coefficients, inverse, converged=False, separation=step)


def _start(matrix: Array, responses: Array, mass: Array) -> Array:
    """Return a rough fit to a few of many rows, which leaves only two or three steps to take on all of them."""
    step = len(mass) // _START_ROWS
    if step > 4 and mass[::step].any():
        rough = logistic(np.ascontiguousarray(matrix[:, ::step]), responses[:, ::step].copy(), mass[::step].copy())
        if rough.separation is None and np.abs(rough.coefficients.T @ matrix).max() < _SANE_LOG_ODDS:
            return rough.coefficients
    return np.zeros((len(matrix), len(responses) - 1))


def _log_likelihood(probabilities: Array, counts: Array) -> float:
    return float(np.vdot(counts, np.log(np.maximum(probabilities, 1e-300))))


_FEW_STATES, _FEW_ROWS = 8, 1024


def _information(matrix: Array, probabilities: Array, mass: Array) -> Array:
    """Return Fisher's information. Its block for the states a and b is X' diag(w p_a (1[a = b] - p_b)) X."""
    columns = len(matrix)
    states = len(probabilities) - 1
    blocks = np.zeros((columns, states, columns, states))
    has_many = states > _FEW_STATES
    for start in range(0, len(mass), _FEW_ROWS) if has_many else ():  # all the blocks off the diagonal, in one product
        piece = slice(start, start + _FEW_ROWS)
        both = (matrix[:, None, piece] * probabilities[1:, piece]).reshape(columns * states, -1)
        blocks -= ((both * mass[piece]) @ both.T).reshape(blocks.shape)
    for a in range(states):
        for b in [a] if has_many else range(a + 1):
            covariance = probabilities[a + 1] * (float(a == b) - probabilities[b + 1])
            blocks[:, a, :, b] = blocks[:, b, :, a] = weighted_squares(matrix, mass * covariance)
    return blocks.reshape(columns * states, -1)


def _inverse(information: Array) -> Array:
    values, vectors = np.linalg.eigh(information)
    return np.asarray((vectors / np.maximum(values, _LEAST_CURVATURE * max(values.max(), 1e-280))) @ vectors.T)


_FLAT = 1e6  # the variance of a coefficient of an orthonormal column is about 10; past this it is no estimate at all
_SEPARATED = 0.01  # in log odds, for each step of the fit: a state that loses so much is on its way to probability 0
_SPARE = 0.05  # of each row's margin, which a direction must keep
_MOST_TURN = 20.0  # times the fit's own direction, where no row stands in the way
_RULED_OUT = 60.0  # in log odds: a probability of 1e-26


def limits_of(solution: Solution, matrix: Array, responses: Array, mass: Array) -> tuple[Array, Array]:
    """Return the coefficients of two fits that rule out the same states in the data, but may differ for other rows."""
    coefficients = solution.coefficients
    shape = solution.coefficients.shape
    values, vectors = np.linalg.eigh(solution.inverse_information)
    flat = vectors[:, values * mass[mass > 0].mean() > _FLAT]
    if solution.separation is None or not solution.converged or not flat.size:
        return coefficients, coefficients

    def along_flat(direction: Array) -> Array:
        return np.asarray(flat @ (flat.T @ direction.ravel())).reshape(shape)

    def margins(direction: Array) -> Array:
        """Return how fast each row's own state gains on each other state, along a direction."""
        scores = np.vstack([np.zeros(len(mass)), direction.T @ matrix])
        return np.asarray(((scores * responses).sum(0) - scores)[:, mass > 0].ravel())

    own = along_flat(solution.separation)
    turn = along_flat(np.random.default_rng(0).normal(size=shape))
    separated = margins(own) > _SEPARATED
    if not separated.any():
        return coefficients, coefficients
    gains = margins(own)[separated]
    changes = margins(turn)[separated] / margins(own)[separated]
    limits = []
    for sign in (1, -1):
        length = (1 - _SPARE) / max((-sign * changes).max(), np.abs(changes).max() / _MOST_TURN)
        least_gain = (gains * (1 + sign * length * changes)).min()
        limits.append(coefficients - along_flat(coefficients) + (own + sign * length * turn) * _RULED_OUT / least_gain)
    return limits[0], limits[1]


def row_pieces(rows: int) -> Iterator[slice]:
    return (slice(start, start + _PIECE) for start in range(0, rows, _PIECE))


def weighted_squares(columns: Array, weights: Array) -> Array:
    """Return sum(w z z') over the rows."""
    pieces = ((columns[:, piece] * weights[piece]) @ columns[:, piece].T for piece in row_pieces(len(weights)))
    return sum(pieces, np.zeros((len(columns), len(columns))))
