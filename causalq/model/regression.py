"""Hold and write the formula of a regression, such as `y ~ x * spline(age) + log(income)`."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from causalq.graph.walks import Nodes
from causalq.model.numeric import Link
from causalq.patterns import lazy_pattern

SPLINE_FREEDOM = 4  # by default, which puts the knots at the quartiles

_NEEDS_QUOTES = lazy_pattern(r'[~+:*^"`]|^\s|\s$|\s\s|^1$')
_NEEDS_QUOTES_INSIDE = lazy_pattern(r"[(),-]|^[\d.]+$")


class Factor(NamedTuple):
    """A factor is a variable, or a `function` of it, to some power.

    `C` and `I` leave the variable as it is. They say that it is meant as categorical, or as a number in an interaction.
    """

    name: str
    power: int = 1
    function: Literal["", "log", "spline", "C", "I"] = ""
    argument: float = 0  # what is added before a log, or a spline's degrees of freedom


Term = tuple[Factor, ...]


class Pooling(NamedTuple):
    """This ties one wave to the `formula` of its series, such as `died[t] ~ t + level[t-1]`, which is fitted once."""

    formula: Regression
    time: str  # what that calls the wave's number
    wave: int
    members: tuple[tuple[str, str | None], ...]  # each of its other names, with the variable at this wave, if any


def as_states(time: str) -> str:
    """Name the wave as a categorical variable. A formula may have it beside the wave's number."""
    return f"C({time})"


@dataclass(frozen=True)
class Regression:
    """This is the formula for one outcome. `place` gives the `file:line: ` that it was read from.

    With `pooling`, the `terms` are what the pooled formula comes to within one wave.
    """

    target: str
    terms: tuple[Term, ...]
    place: Callable[[], str] = field(default=str, compare=False)
    link: Link = "identity"  # of a numeric outcome; the model declares it, and it is copied here for a fit
    pooling: Pooling | None = None

    @property
    def variables(self) -> Nodes:
        return frozenset(factor.name for term in self.terms for factor in term)

    @property
    def plain_terms(self) -> tuple[Term, ...]:
        return distinct(map(plain, self.terms))

    def __str__(self) -> str:
        if self.pooling is not None:
            return str(self.pooling.formula)
        right = " + ".join(map(term_text, self.terms)) if self.terms else "1"
        return f"{_quoted(self.target)} ~ {right}"


def pooling_of(regressions: Mapping[str, Regression], name: str) -> Pooling | None:
    return regressions[name].pooling if name in regressions else None


def main_effects(target: str, names: Iterable[str]) -> Regression:
    return Regression(target, tuple((Factor(name),) for name in names))


def without(formula: Regression, names: Container[str]) -> Regression:
    """Drop the terms that have any of some variables."""
    terms = tuple(term for term in formula.terms if not any(factor.name in names for factor in term))
    if (pooling := formula.pooling) is not None:
        pooling = pooling._replace(formula=without(pooling.formula, names))
    return replace(formula, terms=terms, pooling=pooling)


def plain(term: Term) -> Term:
    """Take `C` and `I` off a term's factors."""
    return tuple(factor._replace(function="") if factor.function in ("C", "I") else factor for factor in term)


def distinct(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Keep the first of the terms that have the same factors."""
    first: dict[frozenset[Factor], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return tuple(first.values())


def term_text(term: Term) -> str:
    numbers = "*".join(_factor_text(factor) for factor in term if factor.function == "I")
    others = [_factor_text(factor) for factor in term if factor.function != "I"]
    return ":".join([*others, f"I({numbers})"] if numbers else others)


def _factor_text(factor: Factor) -> str:
    name, power, function, argument = factor
    text = _quoted(name, is_inside=bool(function))
    if function == "log" and argument:
        text += f" {'+' if argument > 0 else '-'} {repr(float(abs(argument))).removesuffix('.0')}"
    if function == "spline" and argument != SPLINE_FREEDOM:
        text += f", {argument:.0f}"
    if function not in ("", "I"):
        text = f"{function}({text})"
    return text if power == 1 else f"{text}^{power}"


def _quoted(name: str, is_inside: bool = False) -> str:
    needs_quotes = _NEEDS_QUOTES.search(name) or (is_inside and _NEEDS_QUOTES_INSIDE.search(name))
    return '"' + name.replace('"', '""') + '"' if needs_quotes else name


def with_terms(regression: Regression, added: Sequence[Term]) -> Regression:
    """Add terms to a formula. A spline takes the place of its variable's straight line, and of a coarser spline.

    For a wave of a pooled formula, this gives the formula of the whole series.
    """
    if (pooling := regression.pooling) is not None:
        pattern_of = {name: pattern for pattern, name in pooling.members}
        added = [tuple(f._replace(name=pattern_of.get(f.name, f.name)) for f in term) for term in added]
        regression = pooling.formula
    splines = sorted((f for term in added for f in term if f.function == "spline"), key=lambda f: f.argument)
    finest = {factor.name: factor for factor in splines}

    def curved(term: Term) -> Term:
        is_line = len(term) == 1 and term[0] == Factor(term[0].name)
        return tuple(finest.get(f.name, f) if is_line or f.function == "spline" else f for f in term)

    return replace(regression, terms=distinct(map(curved, [*regression.plain_terms, *added])))
