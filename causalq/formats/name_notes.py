"""Find, in linear time, names that were probably not meant: slips of syntax, and two spellings of one name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Container, Iterable, Iterator

from causalq.model.notation import ARROW
from causalq.patterns import lazy_pattern

_ODD_EVEN_IN_QUOTES = lazy_pattern(rf";|{ARROW.pattern}|^\s|\s$")
_ODD = lazy_pattern(
    r"""["“”`~\\]|^['‘].*['’]$|^[-*•+#&@:<>]\s|^\d+[.)]\s|\s[-+&<>\u2010-\u2015]\s|\s[\[{#%]|#.|//|/\*|[⇒⇐⇔]"""
    r"|^[-<>\[(:]|(?<!\w)[-+]$|[<>:&.]$|:\s|\so$|^o\s"
)
_BRACKETS = (("(", ")"), ("[", "]"), ("{", "}"))
_SEPARATOR = lazy_pattern(r"(?<!\d)[\s_.\u200b-\u200d\ufeff]|[\s_.\u200b-\u200d\ufeff](?!\d)|(?<=\w)-(?=[^\W\d])")
_WORD = lazy_pattern(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_SHORTEST_WORD = 5  # letters; shorter words one letter apart are mostly different words, like cost and coast
_LONGEST_NAME = 80  # characters; the work on a name grows with the square of its length


def slips(names: Iterable[str], known: Container[str], unquoted: Container[str], inner: Container[str]) -> list[str]:
    """Return those of `names` that look like syntax, or like two of the `known` names run together."""
    suspects = []
    for name in names:
        if name.isidentifier():
            continue
        is_odd = _looks_like_syntax(name) or _has_a_remark(name, known) or _run_together(name, known, name in inner)
        if _ODD_EVEN_IN_QUOTES.search(name) or (name in unquoted and is_odd):
            suspects.append(name)
    return suspects


def _looks_like_syntax(name: str) -> bool:
    return bool(_ODD.search(name)) or any(name.count(left) != name.count(right) for left, right in _BRACKETS)


def _has_a_remark(name: str, known: Container[str]) -> bool:
    """Say whether a name is a variable with a remark in brackets, as in `x <-> y (unmeasured)`."""
    before, bracket, _ = name.partition(" (")
    return bool(bracket) and before.strip() in known


def _run_together(name: str, known: Container[str], is_inner: bool) -> bool:
    """Say whether a name is several, as in `z -> x y`, or in `x -> m m -> y`, which YAML makes of two lines."""
    words = [word for word in re.split(r"[\s+&/]+", name) if word not in ("", "and")]
    if len(words) < 2:
        return False
    if all(word in known for word in words) or len(set(words)) == 1:
        return True
    return is_inner and len(words) == 2 and any(word in known for word in words)


def near_pairs(names: Collection[str]) -> list[tuple[str, str]]:
    """Return the pairs of names that differ only in case, accents, separators or one typo, the earlier first."""
    first_with: dict[str, str] = {}
    pairs = []
    for name in names:
        first = first_with.setdefault(_folded(name), name)
        if first != name:
            pairs.append((first, name))
    if pairs:
        stems = Counter(map(_stem, names))
        pairs = [(a, b) for a, b in pairs if not _two_series(a, b, stems)]
    if typos := list(_typo_pairs(first_with)):
        order = {name: i for i, name in enumerate(names)}
        pairs += [(a, b) if order[a] < order[b] else (b, a) for a, b in typos]
    return list(dict.fromkeys(pairs))


def _stem(name: str) -> str:
    return name.rstrip("0123456789")


def _two_series(a: str, b: str, stems: Counter[str]) -> bool:
    """Say whether two names, such as `goal_6` and `goal6`, each belong to a numbered series, and so are meant."""
    return _stem(a) != _stem(b) and stems[_stem(a)] > 1 and stems[_stem(b)] > 1


def _folded(name: str) -> str:
    """Return a name without case, accents and separators. `x1_2` stays apart from `x12`."""
    if not name.isascii():
        name = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return name.casefold() if name.isalnum() else _SEPARATOR.sub("", name).casefold()


def _typo_pairs(name_of: dict[str, str]) -> Iterator[tuple[str, str]]:
    """Yield the pairs of names that are one typo apart in a long word. `name_of` is keyed by the folded names."""
    holders: dict[str, list[str]] = {}
    for folded, name in name_of.items():
        if _SHORTEST_WORD <= len(name) <= _LONGEST_NAME:
            for word in _WORD.findall(name):
                if len(word) >= _SHORTEST_WORD:
                    holders.setdefault(word.lower(), []).append(folded)
    for word, other in _near_words(holders):
        for folded in holders[word]:
            twin = folded.replace(word, other, 1)
            if twin != folded and twin in name_of:
                yield name_of[folded], name_of[twin]


def _near_words(words: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield the pairs of words that differ by a missing letter, a swap, or a wrong letter other than the last."""
    alike: dict[str, list[str]] = {}
    for word in words:
        for i in range(1, len(word)):
            before = word[:i]
            letter = word[i]
            after = word[i + 1 :]
            if before + after in words:
                yield word, before + after
            if after:
                if len(word) > _SHORTEST_WORD:  # too many short words are a letter apart, like price and prize
                    alike.setdefault(f"{before}?{after}", []).append(word)
                swapped = before + after[0] + letter + after[1:]
                if swapped < word and swapped in words:
                    yield word, swapped
    yield from ((family[0], family[1]) for family in alike.values() if len(family) == 2)  # more are a scheme of naming
