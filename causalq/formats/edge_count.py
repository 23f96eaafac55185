"""Refuse a file with too many edges before it is parsed, which would take far longer than counting them."""

from causalq import limits
from causalq.errors import LimitError
from causalq.model.notation import DASHES, GLYPHS
from causalq.patterns import lazy_pattern

_QUOTED = lazy_pattern(r'"(?:[^"\\\n]++|\\.)*+"')
_COMMENT_OR_LIST = lazy_pattern(r"#[^\n]*+|//[^\n]*+|/\*(?s:.*?)(?:\*/|\Z)|\[[^\[\]]*+\]")
_GROUP_AT_ARROW = lazy_pattern(r"[>-]\s*+\{|\}\s*+[<-]")
_GROUP = lazy_pattern(r"\{([^{}<>=]*+)\}(\s*+(?:<->|->|<-)\s*+)?")
_COMMA_LIST = lazy_pattern(r"\{[^{}>]*+\}|\b(?P<names>\w++(?:\s*+,\s*+\w++)++)")  # a group is passed over whole
_LOOK_BACK = 20  # characters before a group in which its arrow is sought; more than anyone's spacing


def check_edges(count: int, place: str) -> None:
    if count > limits.EDGES:
        raise LimitError(f"{place}the model has over {limits.EDGES:,} edges, the limit")


def check_arrows(text: str, place: str, lists_too: bool = False) -> None:
    """Refuse dagitty or DOT statements that make too many edges. This may count too few; the readers count again.

    With `lists_too`, `a -> b, c` is two edges, as in DOT.
    """
    has_lists = lists_too and "," in text
    if arrows_in(text) <= limits.EDGES and not has_lists and not _GROUP_AT_ARROW.search(text):
        return
    bare = _COMMENT_OR_LIST.sub("", _QUOTED.sub("name", text))
    if has_lists and "," in bare:
        bare = _COMMA_LIST.sub(lambda match: f"{{{match['names']}}}" if match["names"] else match[0], bare)
    check_edges(arrows_in(bare) + _added_by_groups(bare), place)


def arrows_in(text: str) -> int:
    if text.isascii():
        return text.count("->") + text.count("<-") - text.count("<->")
    glyphs = sum(map(text.count, GLYPHS))
    return glyphs + sum(text.count(f"{dash}>") + text.count(f"<{dash}") - text.count(f"<{dash}>") for dash in DASHES)


def _added_by_groups(text: str) -> int:
    """Count the edges that groups add beyond one for each arrow, as in `{a b} -> {c d}`."""
    added = 0
    previous_size = 1  # this and the next are of the last group that an arrow follows
    previous_end = -1
    for group in _GROUP.finditer(text):
        members, arrow_after = group.groups()
        size = max(len(members.strip(", ").split(",") if "," in members else members.split()), 1)
        if group.start() == previous_end:
            added += previous_size * (size - 1)
        elif text[max(group.start() - _LOOK_BACK, 0) : group.start()].rstrip().endswith(("->", "<-")):
            added += size - 1
        if arrow_after:
            added += size - 1
            previous_size = size
            previous_end = group.end()
    return added
