"""Write a formula as MathML. Browsers break no line within a `math` element, so a long formula comes in several.

A formula may first be shortened, with letters for sets of variables.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from markupsafe import Markup

from causalq.graph.mixed import Graph
from causalq.model.notation import is_a_range
from causalq.model.query import Query
from causalq.results.verdict import Verdict
from causalq.words import printable

Formula = Mapping[str, Any]
Primes = Mapping[str, int]

_LONGEST_PIECE = 24  # characters; so many fit across a phone
_NAMES_UNDER_A_SUM = 20  # characters; more are set in rows
_COMMA = Markup('<mo lspace="0" rspace="0.2em">,</mo>')
_BAR = Markup('<mo stretchy="false" lspace="0.25em" rspace="0.25em">|</mo>')
_EQUALS = Markup('<mo lspace="0.3em" rspace="0.3em">=</mo>')
_SPACE = Markup('<mspace width="0.25em"></mspace>')
_END_OF_TERM = Markup('<mspace width="0.3em"></mspace>')  # the best place for a line to end
_BREAK = Markup("")  # a place where a line may end; no other token is empty

_MANY = 4  # names, which are worth a letter
_LETTERS = "CWVZBDL"


def equation(verdict: Verdict) -> list[list[Markup]]:
    """Return a formula's terms, each in pieces. A bound name that is already in use gets a prime, as in the text."""
    query = verdict.query
    tree = verdict.expression
    assert tree is not None
    free = dict.fromkeys((*query.target, *query.do, *query.given, *verdict.starred, *verdict.arbitrary), 0)
    terms: list[list[Markup]] = [[*_question(query), _EQUALS], []]
    for token in _tokens(tree, free):
        terms[-1].append(token)
        if token is _END_OF_TERM:
            terms.append([])
    return [_pieces(term) for term in terms if term]


def _pieces(tokens: Sequence[Markup]) -> list[Markup]:
    pieces = [Markup()]
    length = 0
    for run in _runs(tokens):
        size = len(run.striptags())
        if length and length + size > _LONGEST_PIECE:
            pieces.append(Markup())
            length = 0
        pieces[-1] += run
        length += size
    return [Markup('<math displaystyle="true">{}</math>').format(piece) for piece in pieces]


def _runs(tokens: Sequence[Markup]) -> Iterator[Markup]:
    run = Markup()
    for token in tokens:
        run += token
        if run and not token:
            yield run
            run = Markup()
    if run:
        yield run


def _question(query: Query) -> Iterator[Markup]:
    parts = []
    if query.given:
        parts.append([*_settings(query.given, query.at)])
    if query.do:
        parts.append([_word("do"), _fence("("), *_settings(query.do, query.at), _fence(")")])
    if query.among:
        parts.append([_word("among"), _SPACE, *_settings(list(query.among), query.among)])
    if query.through:
        parts.append([_word("through"), _SPACE, *_names(query.through, {})])
    yield from (Markup("<mi>P</mi>"), _fence("("), *_settings(query.target, query.at))
    for number, part in enumerate(parts):
        yield from (_COMMA if number else _BAR, _BREAK, *part)
    yield _fence(")")


def _settings(names: Sequence[str], states: Mapping[str, str]) -> Iterator[Markup]:
    for number, name in enumerate(names):
        if number:
            yield from (_COMMA, _BREAK)
        yield from _name(name, {})
        if name in states:
            yield _word(states[name] if is_a_range(states[name]) else f"={states[name]}")


def _word(text: str) -> Markup:
    return Markup("<mtext>{}</mtext>").format(printable(text))


def _fence(mark: str) -> Markup:
    return Markup('<mo stretchy="false" lspace="0" rspace="0">{}</mo>').format(mark)


def _name(name: str, primes: Primes) -> Iterator[Markup]:
    """Yield a name, in quotes if it could be taken for a part of the formula. A long one may run over several lines."""
    text = printable(f"“{name}”" if set(name) & set(",|()[]'′") else name).replace(" ", "\N{NO-BREAK SPACE}")
    for start in range(0, len(text), _LONGEST_PIECE):
        if start:
            yield _BREAK
        yield Markup("<mi>{}</mi>").format(text[start : start + _LONGEST_PIECE])
    if count := primes.get(name, 0):
        yield _fence("′" * count)


def _names(names: Sequence[str], primes: Primes) -> Iterator[Markup]:
    for number, name in enumerate(names):
        if number:
            yield from (_COMMA, _BREAK)
        yield from _name(name, primes)


def _row(tokens: Iterator[Markup]) -> Markup:
    return Markup("<mrow>{}</mrow>").format(Markup().join(tokens))


def _tokens(tree: Formula, primes: Primes) -> Iterator[Markup]:
    if "p" in tree:
        yield Markup("<mi>P</mi>") + _fence("(")
        yield from _names(tree["p"], primes)
        if tree["given"]:
            yield from (_BAR, _BREAK, *_names(tree["given"], primes))
        yield _fence(")")
    elif "sum" in tree:
        inner = {**primes, **{name: primes.get(name, -1) + 1 for name in tree["sum"]}}
        yield Markup('<munder><mo movablelimits="false">∑</mo>{}</munder>').format(_under(tree["sum"], inner))
        yield from (_END_OF_TERM, *_tokens(tree["of"], inner))
    elif "ratio" in tree:
        top, bottom = (_row(_tokens(side, primes)) for side in tree["ratio"])
        yield Markup("<mfrac>{}{}</mfrac>").format(top, bottom)
    else:
        yield from _product(tree["product"], primes)


def _under(names: Sequence[str], primes: Primes) -> Markup:
    rows: list[list[str]] = [[]]
    for name in names:
        if rows[-1] and len("".join([*rows[-1], name])) > _NAMES_UNDER_A_SUM:
            rows.append([])
        rows[-1].append(name)
    if len(rows) == 1:
        return _row(_names(names, primes))
    lines = (Markup("<mtr><mtd>{}</mtd></mtr>").format(_row(_names(row, primes))) for row in rows)
    return Markup("<mtable>{}</mtable>").format(Markup().join(lines))


def _product(factors: Sequence[Formula], primes: Primes) -> Iterator[Markup]:
    """Yield a product. A sum reaches as far right as it can, so one that is not the last factor is in brackets."""
    if not factors:
        yield Markup("<mn>1</mn>")
    for number, factor in enumerate(factors, 1):
        is_last = number == len(factors)
        if is_last or "p" in factor or "ratio" in factor:
            yield from _tokens(factor, primes)
        else:
            yield from (_fence("["), *_tokens(factor, primes), _fence("]"))
        if not is_last:
            yield _END_OF_TERM


# Shorten a formula for a page: covariates get one joint distribution, and a set that stays together gets a letter.


def shortened_formula(verdict: Verdict, graph: Graph) -> tuple[Verdict, dict[str, list[str]]]:
    """Return a verdict with an equal expression, and the names that each of its new letters stands for."""
    if verdict.expression is None:
        return verdict, {}
    query = verdict.query
    tree = _joined(verdict.expression, graph)
    lists = [frozenset(names) for names in _lists_in(tree)]
    asked = {*query.target, *query.do, *query.given, *verdict.arbitrary}
    together = dict[tuple[bool, ...], list[str]]()
    for name in (name for name in graph.nodes if name not in asked and any(name in names for names in lists)):
        together.setdefault(tuple(name in names for names in lists), []).append(name)
    free = (letter for letter in _LETTERS if letter not in graph)
    letters = dict(zip(free, (names for names in together.values() if len(names) >= _MANY), strict=False))
    letter_of = {name: letter for letter, names in letters.items() for name in names}
    return replace(verdict, expression=_renamed(tree, letter_of)), letters


def _lists_in(tree: Formula) -> Iterator[Sequence[str]]:
    yield from (tree[key] for key in ("p", "given", "sum") if key in tree)
    for part in [tree["of"]] if "of" in tree else tree.get("product", tree.get("ratio", ())):
        yield from _lists_in(part)


def _renamed(tree: Any, letter_of: Mapping[str, str]) -> Any:
    if isinstance(tree, Mapping):
        return {key: _renamed(part, letter_of) for key, part in tree.items()}
    if all(isinstance(name, str) for name in tree):
        return list(dict.fromkeys(letter_of.get(name, name) for name in tree))
    return [_renamed(part, letter_of) for part in tree]


def _joined(tree: Formula, graph: Graph) -> Formula:
    """Write P(a) P(b) as P(a, b), for nodes with no causes; and P(c) P(x | c) / P(x) in a sum as P(c | x)."""
    if "sum" in tree:
        return {**tree, "of": _joined(tree["of"], graph)}
    if "ratio" in tree:
        top, bottom = (_joined(side, graph) for side in tree["ratio"])
        return _given(top, bottom) or {"ratio": [top, bottom]}
    if "product" not in tree:
        return tree
    factors = [_joined(each, graph) for each in tree["product"]]
    roots = list[str]()
    others = []
    for factor in factors:
        name, *more = factor.get("p", [""])
        given = set(factor.get("given", ()))
        is_own = name in graph and not more and not graph.spouses[name]
        if is_own and not given and not graph.parents[name]:
            roots.append(name)
        else:
            others.append(factor)
    return {"product": [{"p": roots, "given": []}, *others] if len(roots) > 1 else factors}


def _given(top: Formula, bottom: Formula) -> Formula | None:
    factors = list(top.get("of", {}).get("product", ()))
    for covariates in (each for each in factors if each.get("given") == [] and bottom.get("given") == []):
        taking = next((each for each in factors if each.get("p") == bottom["p"]), None)
        if taking is not None and set(taking["given"]) <= set(covariates["p"]) <= set(top["sum"]):
            rest = [each for each in factors if each is not covariates and each is not taking]
            return {"sum": top["sum"], "of": {"product": [{"p": covariates["p"], "given": bottom["p"]}, *rest]}}
    return None
