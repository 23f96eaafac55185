"""This result holds an effect that was estimated by instruments."""

from dataclasses import dataclass

from causalq.model.query import Query
from causalq.results.effect import Balance, Estimate, Overlap
from causalq.results.showing import Shown


@dataclass(frozen=True)
class InstrumentalEffect(Shown):
    """The effect of a treatment on an outcome, by `instruments`, with the covariates `given`.

    `effects` has one estimate, of the change that `change` names. Its `low` and `high` are Anderson and Rubin's, which
    hold for a weak instrument, and are None if the confidence interval is unbounded. `about` says whom the number is
    about, and `assumes` what it rests on. `strength` is the first stage's robust F. With a binary instrument and
    treatment, `compliers` is the share of the units that it moves. With several, `agreement` is the p-value of Hansen's
    test that they give the same effect. The other fields are those of an `Effect`; the weights are those of the
    instrument.
    """

    query: Query
    instruments: tuple[str, ...]
    given: tuple[str, ...]
    effects: tuple[Estimate, ...]
    strength: float
    change: str
    about: str
    assumes: str
    n: float
    level: float
    method: str
    notes: tuple[str, ...]
    compliers: Estimate | None = None
    agreement: float | None = None
    regressions: tuple[str, ...] = ()
    learner: str | None = None
    overlap: tuple[Overlap, ...] = ()
    balance: tuple[Balance, ...] = ()
