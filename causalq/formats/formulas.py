"""Read the formula of a regression, such as `y ~ x * (spline(age) + sex)`. It is never run as code.

    sum     = crossed + crossed ...
    crossed = product * product ...
    product = power : power ...
    power   = operand, or operand ^ 2
    operand = name, function(name ...), or (sum)

A variable's name may hold parentheses, so text that is a name is always read as one: `log(a)` may be a column.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from itertools import combinations, product
from math import comb, isfinite, prod
from re import Match

from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.regression import SPLINE_FREEDOM, Factor, Regression, Term, distinct, term_text
from causalq.patterns import lazy_pattern
from causalq.words import choices, sentence, shown
lazy from causalq.formats.waves.patterns import name_of_time, unrolled_regressions

_HIGHEST_POWER = 9  # the columns of higher ones are alike within rounding
_MOST_FREEDOM = 50  # of a spline
_MOST_TERMS = 2_000  # from one interaction; no fit takes more
_DEEPEST = 20  # parentheses within parentheses
_LONGEST_NAME = 300  # that is looked for before a parenthesis or a comma

_QUOTED = lazy_pattern(r'"(?P<quoted>(?:[^"]|"")++)"|`(?P<ticked>[^`]++)`')
_BARE = lazy_pattern(r'[^~+:*^"`]*+')
_WORD = lazy_pattern(r'[^~+:*^"`(),]*+')
_AFTER_A_NAME = lazy_pattern(r"[),/|]|\s[-%]|-\s*\d")
_CALL = lazy_pattern(r"(?:np\.|numpy\.|splines::|as\.)?([\w.]++)\s*+\(")
_NUMBER = lazy_pattern(r"(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?")
_INTERCEPT = lazy_pattern(r"1\s*+(?=[+)]|$)")
_KEYWORD = lazy_pattern(r"(?:df|degree)\s*+=")

_GRAMMAR = "A term is a variable, a^2, log(a), spline(a), an interaction a:b, or a*b for a + b + a:b"
_ALWAYS = "there is always an intercept, so take out the '- 1' or the '0'"
_IN_I = "I() holds a power or a product, as in I(a^2) or I(a*b); make anything else a column of the data"
_SPLINE = "write spline(a) for a natural cubic spline, or spline(a, 6) for one with 6 degrees of freedom"
_INSTEAD = dict.fromkeys(("bs", "cr", "cc", "s", "te", "rcs", "pspline"), _SPLINE) | {
    "offset": "make the rate a column of the data, or use log(a) as a term",
    "cut": "give the variable cuts: 'a: {cuts: [25, 30]}' under 'variables'",
    **dict.fromkeys(("scale", "center", "standardize", "relevel"), "it would not change the fit, so write the name"),
}


def with_regressions(model: CausalModel, lines: Iterable[tuple[str, Callable[[], str]]]) -> CausalModel:
    """Add regressions from texts, each with its place in a file. Each replaces any that its variable had."""
    parsed: dict[str, Regression] = {}
    of_patterns: dict[str, Regression] = {}
    for text, place in lines:
        try:
            regressions = _regressions_in(model, text)
        except InputError as error:
            raise InputError(f"{place()}{error}") from None
        taken = of_patterns if len(regressions) > 1 else parsed
        for regression in regressions:
            if regression.target in taken and (regression.pooling is None or regression != taken[regression.target]):
                raise InputError(f"{place()}{shown(regression.target)} has two regressions; keep one")
            taken[regression.target] = replace(regression, place=place)
    return model.changed(regressions={**model.regressions, **of_patterns, **parsed}) if parsed or of_patterns else model


def _regressions_in(model: CausalModel, text: str) -> list[Regression]:
    known = model.full_graph.rank
    if not model.waves:
        return [_FormulaParser(text, known).regression()]

    time = name_of_time(model.waves, known)
    return unrolled_regressions(
        model.waves, text, time, lambda tidy, more: _FormulaParser(tidy, {*known, *more}).regression()
    )


class _FormulaParser:
    """Each method reads one part of the grammar, and returns the terms that it stands for."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self._text = text
        self._known = known
        self._at = 0
        self._depth = 0

    def regression(self) -> Regression:
        target = self._known_name() if "~" in self._text else None
        if target is None and "~" in self._text:
            if _CALL.match(self._text, self._at):
                raise self._error(
                    "the left side must be a variable. For a mean on the log scale, write 'y: {link: log}' under "
                    "'variables'; or make the function a column of the data"
                )
            if not self._text.startswith("~", self._at):
                raise self._no_name()
        if target is None or not self._take("~"):
            raise InputError(f"{shown(self._text)} is not a regression; write one as 'y ~ x + age + age^2'")
        regression = Regression(target, distinct(self._sum()))
        if self._text[self._at :].strip():
            raise self._unexpected()
        if target in regression.variables:
            raise InputError(f"{target} is on both sides of {shown(self._text)}; take it off the right")
        return regression

    def _sum(self) -> list[Term]:
        terms: list[Term] = []
        while True:
            bare = self._peek(_BARE.match).strip()
            if (bare != "1" and bare in self._known) or not self._match(_INTERCEPT.match):
                terms += self._crossed()
            if not self._take("+"):
                return terms

    def _crossed(self) -> list[Term]:
        """Read `a*b:c` as a, b:c and a:b:c."""
        sides = [self._product()]
        while self._take("*"):
            sides.append(self._product())
        self._check_size(prod(len(side) + 1 for side in sides) - 1)
        sides = [side for side in sides if side]
        subsets = (chosen for size in range(len(sides)) for chosen in combinations(sides, size + 1))
        return [self._joined(terms) for chosen in subsets for terms in product(*chosen)]

    def _product(self) -> list[Term]:
        sides = [self._power()]
        while self._take(":"):
            sides.append(self._power())
        self._check_size(prod(map(len, sides)))
        return [self._joined(terms) for terms in product(*sides)]

    def _power(self) -> list[Term]:
        """Read the power of one factor as a power, and that of a sum as all its interactions of up to so many terms."""
        terms = list(distinct(self._operand()))
        power = self._exponent()
        if power == 1:
            return terms
        if len(terms) == 1:
            return [tuple(self._raised(factor, power) for factor in terms[0])]
        self._check_size(sum(comb(len(terms), size + 1) for size in range(power)))
        subsets = (chosen for size in range(power) for chosen in combinations(terms, size + 1))
        return [self._joined([tuple(dict.fromkeys(sum(chosen, ())))]) for chosen in subsets]

    def _exponent(self) -> int:
        if not self._take("^") and not self._take("**"):
            return 1
        return self._whole(_HIGHEST_POWER, f"a power is from ^2 to ^{_HIGHEST_POWER}")

    def _raised(self, factor: Factor, power: int) -> Factor:
        if factor.function in ("spline", "C"):
            raise self._error(f"{term_text((factor,))} has no powers")
        if factor.power * power > _HIGHEST_POWER:
            raise self._error(f"a power is from ^2 to ^{_HIGHEST_POWER}")
        return factor._replace(power=factor.power * power)

    def _operand(self) -> list[Term]:
        if (name := self._known_name()) is not None:
            return [(Factor(name),)]
        if self._take("("):
            self._depth += 1
            if self._depth > _DEEPEST:
                raise self._error(f"parentheses go over {_DEEPEST} deep")
            terms = self._sum()
            self._depth -= 1
            if not terms:
                raise self._error("a name is missing")
        elif call := _CALL.match(self._text, self._at):
            self._at = call.end()
            terms = self._call(call[1])
            if len(terms[0]) == 1 and terms[0][0].function and (text := term_text(terms[0])) in self._known:
                raise self._error(f"{text} is also the name of a variable; write it just so, or rename that variable")
        else:
            raise self._no_name()
        if not self._take(")"):
            raise self._unexpected()
        return terms

    def _call(self, function: str) -> list[Term]:
        if function in ("log", "log2", "log10"):  # the base changes a coefficient, and not the fit
            return [(self._log(),)]
        if function == "I":
            return [self._arithmetic()]
        if function not in ("log1p", "C", "factor", "spline", "ns", "poly"):
            instead = _INSTEAD.get(function, "make it a column of the data")
            raise self._error(f"{shown(function)} is not a variable, nor a function that formulas have; {instead}")
        name = self._name()
        if function == "log1p":
            return [(Factor(name, 1, "log", 1),)]
        if function in ("C", "factor"):
            if self._take(","):
                raise self._error(f"{function}() takes only a name; the coding of states does not change the fit")
            return [(Factor(name, 1, "C"),)]
        has_number = self._take(",")
        self._match(_KEYWORD.match)
        if function == "poly":
            degree = self._whole(_HIGHEST_POWER, f"write poly(a, 2) for a + a^2, up to {_HIGHEST_POWER}")
            return [(Factor(name, power + 1),) for power in range(degree)]
        if function == "spline" and not has_number:
            return [(Factor(name, 1, "spline", SPLINE_FREEDOM),)]
        return [(Factor(name, 1, "spline", self._whole(_MOST_FREEDOM, f"{_SPLINE}, up to {_MOST_FREEDOM}")),)]

    def _log(self) -> Factor:
        """Read `a`, `a + 1`, `a - 1` or `1 + a`."""
        shift: float | None = 0.0
        if (name := self._known_name()) is None:
            shift = self._number()
            if shift is None or not self._take("+"):
                raise self._no_name()
            name = self._name()
        elif (sign := 1 if self._take("+") else -1 if self._take("-") else 0) != 0:
            shift = None if (number := self._number()) is None else sign * number
        if shift is None or not isfinite(shift) or not self._is_at(")"):
            raise self._error("write log(a), or log(a + 1); make anything else a column of the data")
        return Factor(name, 1, "log", shift)

    def _arithmetic(self) -> Term:
        """Read a product of powers, such as `a^2 * b`."""
        powers: dict[str, int] = {}
        while not powers or self._take("*"):
            if (name := self._known_name()) is None:
                raise self._no_name(_IN_I)
            powers[name] = powers.get(name, 0) + self._exponent()
        if not self._is_at(")"):
            raise self._error(_IN_I)
        is_a_power = len(powers) == 1 and max(powers.values()) > 1
        return tuple(self._raised(Factor(name, 1, "" if is_a_power else "I"), power) for name, power in powers.items())

    def _joined(self, terms: Sequence[Term]) -> Term:
        factors = [factor for term in terms for factor in term]
        names = [factor.name for factor in factors]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            square = term_text((Factor(repeated, 2),))
            raise InputError(f"one term of {shown(self._text)} names {repeated} twice; write a square as {square}")
        return tuple(factors)

    def _check_size(self, terms: int) -> None:
        if terms > _MOST_TERMS:
            raise self._error(f"one interaction makes over {_MOST_TERMS:,} terms; write out those that you need with :")

    def _name(self) -> str:
        if (name := self._known_name()) is None:
            raise self._no_name()
        return name

    def _known_name(self) -> str | None:
        """Read a quoted name; or else the longest name of a variable that stands here, if there is one."""
        if self._is_at('"') or self._is_at("`"):
            match = _QUOTED.match(self._text, self._at)
            if match is None:
                raise InputError(f"a quote in {shown(self._text)} is not closed, or holds no name")
            name: str = match["ticked"] or match["quoted"].replace('""', '"')
            if name not in self._known:
                raise InputError(self._unknown(name))
            self._at = match.end()
            return name
        bare = self._peek(_BARE.match)
        ends = [end for end in range(min(len(bare), _LONGEST_NAME)) if _AFTER_A_NAME.match(bare, end)]
        for end in [len(bare), *reversed(ends)]:
            if bare[:end].strip() in self._known:
                self._at += end
                return bare[:end].strip()
        return None

    def _number(self) -> float | None:
        return float(text) if (text := self._match(_NUMBER.match)) else None

    def _whole(self, most: int, advice: str) -> int:
        number = self._number()
        if number is None or not 1 <= number <= most or not number.is_integer():
            raise self._error(advice)
        return int(number)

    def _is_at(self, mark: str) -> bool:
        """Move past any spaces, and say whether a mark is next."""
        while self._text[self._at : self._at + 1].isspace():
            self._at += 1
        return self._text.startswith(mark, self._at)

    def _take(self, mark: str) -> bool:
        is_next = self._is_at(mark)
        self._at += len(mark) * is_next
        return is_next

    def _peek(self, matcher: Callable[[str, int], Match[str] | None]) -> str:
        self._is_at("")
        return match[0] if (match := matcher(self._text, self._at)) else ""

    def _match(self, matcher: Callable[[str, int], Match[str] | None]) -> str:
        text = self._peek(matcher)
        self._at += len(text)
        return text

    def _error(self, problem: str) -> InputError:
        return InputError(f"in {shown(self._text)}, {problem}")

    def _unknown(self, name: str) -> str:
        nearest = sentence(choices(name, self._known, "variables"))
        return f"the regression names {shown(name)}, which is not a variable; {nearest}"

    def _no_name(self, grammar: str = _GRAMMAR) -> InputError:
        word = self._peek(_WORD.match).replace(" ", "")
        if word in ("0", "-1", "1-1"):
            return self._error(_ALWAYS)
        if word == "." or word.startswith(".-"):
            return self._error("'.' is not read. With no formula you get all the main effects, listed to copy and edit")
        if word.startswith("1|"):
            return self._error("there are no random effects; for rows that are not independent, use --cluster")
        if not word:
            return InputError(f"a name is missing in {shown(self._text)}. {grammar}")
        return InputError(f"{self._unknown(self._peek(_WORD.match).strip())} {grammar}")

    def _unexpected(self) -> InputError:
        rest = self._text[self._at :].strip()
        if rest.replace(" ", "").partition("+")[0] == "-1":
            return self._error(_ALWAYS)
        if rest.startswith("-"):
            return self._error("'-' cannot take a term out; write only the terms that you want")
        if not rest or rest.startswith(")"):
            return self._error("the parentheses do not match")
        return self._error(f"{shown(rest)} cannot be read. {_GRAMMAR}")
