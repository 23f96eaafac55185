"""Write a formula as text, as LaTeX that compiles with no packages, or as an expression tree."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.expression import Expression, Fraction, Prob, Sum

_SPECIAL = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "-": "-{}",  # two in a row would be a dash
    "`": "{`}",
    " ": "\\ ",
    "ß": r"{\ss}",
    "æ": r"{\ae}",
    "Æ": r"{\AE}",
    "œ": r"{\oe}",
    "Œ": r"{\OE}",
    "ø": r"{\o}",
    "Ø": r"{\O}",
    "ł": r"{\l}",
    "Ł": r"{\L}",
}
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


class Style(NamedTuple):
    name: Callable[[str], str]
    bar: str
    sum: str
    times: str
    brackets: str
    ratio: str


def _plain_name(name: str) -> str:
    """Quote a name that could be taken for a part of the formula, or for another name with a prime."""
    if set(name) & set(",|()[]{}'\""):
        return '"' + name.replace('"', '""') + '"'
    return name


def _latex_name(name: str) -> str:
    """Write a name such as `x1` as a letter with a subscript, and any longer one as upright text."""
    if short := re.fullmatch(r"([A-Za-z])([0-9]*)", name):
        letter, digits = short.groups()
        return f"{letter}_{{{digits}}}" if digits else letter
    return f"\\textrm{{{''.join(map(_latex_character, name))}}}"


def _latex_character(character: str) -> str:
    if character in _SPECIAL or (character.isascii() and character.isprintable()):
        return _SPECIAL.get(character, character)
    if character in _GREEK:
        word = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"\\ensuremath{{\\{word.title() if character.isupper() else word}}}"
    base, *marks = list(unicodedata.normalize("NFD", character))
    accent = "".join(marks)
    if base.isascii() and base.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{base}}}"
    return f"[U+{ord(character):04X}]"


TEXT = Style(name=_plain_name, bar=" | ", sum="Σ_{{{}}} {}", times=" ", brackets="[{}]", ratio="{} / {}")
LATEX = Style(
    name=_latex_name,
    bar=r" \mid ",
    sum=r"\sum_{{{}}} {}",
    times=r" \, ",
    brackets=r"\left[ {} \right]",
    ratio=r"\frac{{{}}}{{{}}}",
)


class Writer(NamedTuple):
    """A writer spells out formulas. A sum reaches as far right as it can, and primes a name that is in use."""

    graph: Graph
    style: Style

    def write(self, expression: Expression, asked: Nodes) -> str:
        return self._written(expression, dict.fromkeys(asked | expression.free, 0))

    def _names(self, nodes: Nodes, primes: Mapping[str, int]) -> str:
        return ", ".join(self.style.name(node) + "'" * primes[node] for node in self.graph.sort(nodes))

    def _written(self, expression: Expression, primes: Mapping[str, int]) -> str:
        style = self.style
        if isinstance(expression, Prob):
            sides = (self._names(nodes, primes) for nodes in (expression.of, expression.given) if nodes)
            return f"P({style.bar.join(sides)})"
        if isinstance(expression, Sum):
            return self._sum(expression, primes)
        if not expression.bottom:
            return self._product(expression.top, primes)
        return style.ratio.format(self._side(expression.top, primes), self._side(expression.bottom, primes))

    def _sum(self, expression: Sum, primes: Mapping[str, int]) -> str:
        inner = {**primes, **{node: primes.get(node, -1) + 1 for node in expression.over}}
        body = self._written(expression.body, inner)
        if self.style is TEXT and isinstance(expression.body, Fraction) and expression.body.bottom:
            body = self.style.brackets.format(body)
        return self.style.sum.format(self._names(expression.over, inner), body)

    def _side(self, factors: tuple[Expression, ...], primes: Mapping[str, int]) -> str:
        """Write the numerator or the denominator of a ratio."""
        text = self._product(factors, primes)
        is_one_term = len(factors) == 1 and isinstance(factors[0], Prob)
        if self.style is TEXT and not is_one_term:
            return self.style.brackets.format(text)
        return text

    def _product(self, factors: tuple[Expression, ...], primes: Mapping[str, int]) -> str:
        if not factors:
            return "1"
        *earlier, last = factors
        words = []
        for factor in earlier:
            word = self._written(factor, primes)
            words.append(word if isinstance(factor, Prob) else self.style.brackets.format(word))
        return self.style.times.join([*words, self._written(last, primes)])


def tree(graph: Graph, expression: Expression) -> dict[str, Any]:
    if isinstance(expression, Prob):
        return {"p": list(graph.sort(expression.of)), "given": list(graph.sort(expression.given))}
    if isinstance(expression, Sum):
        return {"sum": list(graph.sort(expression.over)), "of": tree(graph, expression.body)}
    top = _product_tree(graph, expression.top)
    if not expression.bottom:
        return top
    return {"ratio": [top, _product_tree(graph, expression.bottom)]}


def _product_tree(graph: Graph, factors: tuple[Expression, ...]) -> dict[str, Any]:
    trees = [tree(graph, factor) for factor in factors]
    return trees[0] if len(trees) == 1 else {"product": trees}
