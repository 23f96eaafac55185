"""These results hold what a graph implies for the data, and a model that was fitted to them."""

from collections.abc import Mapping
from dataclasses import dataclass

from causalq.results.model import Model
from causalq.results.showing import Shown


@dataclass(frozen=True)
class Constraint:
    """P(target | given, do(do)) is identifiable and does not depend on `free_of`, which is part of given + do.

    `kind` is "independence" if `do` is empty, and else "verma". With data, `p_value` tests it, and
    `adjusted_p_value` allows for the number of tests, by Holm's method; both are None if the data are too thin.
    """

    kind: str
    target: tuple[str, ...]
    given: tuple[str, ...]
    do: tuple[str, ...]
    free_of: tuple[str, ...]
    p_value: float | None = None
    adjusted_p_value: float | None = None


@dataclass(frozen=True)
class Inequality:
    """Pearl's instrumental inequality: in each stratum of `given`, and for each state of `treatment`, the sum over
    `target` of the largest P(treatment, target | instrument) is at most 1.

    The p-values are as for a `Constraint`, and are adjusted among the inequalities.
    """

    instrument: str
    treatment: str
    target: str
    given: tuple[str, ...]
    p_value: float | None = None
    adjusted_p_value: float | None = None


@dataclass(frozen=True)
class Implications(Shown):
    """A graph's equality `constraints`: none exactly if it is saturated. If `n` units tested them, the worst is first.

    They are `complete` if the graph is known to imply nothing more. With hidden causes, it may imply inequalities,
    of which `inequalities` has the instrumental ones.
    """

    constraints: tuple[Constraint, ...]
    n: float | None = None
    notes: tuple[str, ...] = ()
    complete: bool = False
    inequalities: tuple[Inequality, ...] = ()


@dataclass(frozen=True)
class Misfit:
    """One district's share of the deviance. `p_value` is None if it has no constraint, or the data are too sparse."""

    district: tuple[str, ...]
    deviance: float
    df: int
    p_value: float | None


@dataclass(frozen=True)
class Residual:
    """A cell of the joint table, with its Pearson residual: (observed - expected) / sqrt(expected)."""

    cell: Mapping[str, str]
    observed: float
    expected: float
    residual: float


@dataclass(frozen=True, eq=False)
class Fit(Shown):
    """The maximum-likelihood `model`, and how well its graph fits `n` units.

    `log_likelihood` is the sum of count * ln p. `deviance` compares it with a table that has no constraints, on
    `df` degrees of freedom; it is None past 40 variables. `p_value` is None if `df` is 0, or if the table is too
    `sparse` for the chi-squared test. `misfits` splits the deviance by district, and `residuals` has the cells
    that fit worst; both start with the worst.

    By the `method` "hidden-causes" there is no test, and a hidden cause with no declared states has `hidden_states`.
    """

    model: Model
    n: float
    log_likelihood: float
    parameters: int
    df: int
    deviance: float | None
    p_value: float | None
    aic: float
    bic: float
    converged: bool
    sparse: bool
    misfits: tuple[Misfit, ...]
    residuals: tuple[Residual, ...]
    notes: tuple[str, ...]
    method: str = "likelihood"
    hidden_states: int | None = None
