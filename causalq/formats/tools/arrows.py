"""Read a text file of plain arrows, such as `smoking -> lung cancer`, or of dagitty's statements with no `dag { }`."""

import re
from collections import Counter

from causalq.formats.arrow_tokens import ArrowTokens, KnownNames
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_arrows
from causalq.formats.foreign import refuse_foreign
from causalq.formats.lines import Lines
from causalq.formats.statements import Parser
from causalq.formats.tools import dagitty
from causalq.model.causal_model import CausalModel
from causalq.words import listing, shown

_BULLET = re.compile(r"(?m)^[ \t]*+(?:[-*•]|\d++[.)])[ \t]++(?=[^\s<-])")
_R_STATEMENT = re.compile(r"""(?m)^[ \t]*+(?:[\w.]++[ \t]*+<-[ \t]*+[\w.:]++\(|library\()""")


def read(text: str, name: str) -> CausalModel:
    check_arrows(text, f"{name}: ")
    refuse_foreign(text, name)
    lines = Lines(name, _BULLET.sub("", text))
    if code := _R_STATEMENT.search(lines.text):
        raise lines.error(
            code.start(), "this is R code, which causalq never runs; it reads dagitty('...') and dagify()"
        )
    builder = Builder(lines.place)
    tokens = ArrowTokens(lines.text, lines.error, KnownNames(), commas_part=True)
    Parser(builder, iter(tokens), lambda offset: offset, dot_too=True).statements("end")
    spaced = [node for node in builder.nodes if node in tokens.bare and len(node.split()) > 1]
    if _spaces_part_statements(spaced, builder, tokens):
        return _as_dagitty(lines, spaced[0], builder.nodes[spaced[0]])
    builder.declared = tokens.quoted
    builder.unquoted = tokens.bare
    builder.inner = tokens.inner
    builder.note_lone(list(builder.nodes))
    _note_guessed_names(builder, [node for node in spaced if node in tokens.inner], tokens)
    return builder.graph_only(name, 0)


def _spaces_part_statements(spaced: list[str], builder: Builder[int], tokens: ArrowTokens) -> bool:
    """Say whether spaces part edges, as in `x -> m m -> y`, and not words, as in `x -> blood pressure -> y`."""
    if not spaced or not tokens.ends.isdisjoint(spaced):
        return False
    uses = Counter(word for node in builder.nodes for word in node.split())
    is_dagitty = all(re.fullmatch(r"[\w.\s]+", node) for node in tokens.bare)
    # Whoever starts new lines for edges has little need to part them by spaces too, so that takes more evidence.
    enough = all if "\n" in tokens.text.strip() else any
    return is_dagitty and all(enough(uses[word] > 1 for word in node.split()) for node in spaced)


def _as_dagitty(lines: Lines, example: str, offset: int) -> CausalModel:
    builder = Builder(lines.place)
    dagitty.parse(builder, lines.text, lambda offset: offset, dot_too=True)
    builder.notes.append(
        f"{lines.place(offset)}{shown(example)} is read as separate names, as dagitty does; "
        "a name with a space in it needs double quotes"
    )
    return builder.graph_only(lines.name, 0)


def _note_guessed_names(builder: Builder[int], inner: list[str], tokens: ArrowTokens) -> None:
    """Add a note that `a -> b c -> d` was read as one chain, unless a name with a space also ends some chain."""
    if inner and not any(len(node.split()) > 1 for node in tokens.ends):
        builder.declared.update(inner)  # so that they get no second note
        builder.notes.append(
            f"{builder.place(builder.nodes[inner[0]])}the space in {listing(map(shown, inner))} is read as part of "
            "a name; put the name in double quotes, or, if two edges meet there, a ';' between them"
        )
