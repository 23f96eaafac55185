"""Read the entries of a model's `edges`. Most are one chain; others hold statements of dagitty or DOT."""

from causalq.errors import InputError
from causalq.formats.builder import Builder
from causalq.formats.edge_count import check_arrows
from causalq.formats.native.tree import Route
from causalq.model.notation import EDGE_SYNTAX, EdgePath, parse_edge
from causalq.words import shown
lazy from causalq.formats.arrow_tokens import ArrowTokens, KnownNames
lazy from causalq.formats.statements import Parser
lazy from causalq.formats.tools import dagitty


def read_entries(builder: Builder[Route], entries: list[str], file: str) -> None:
    """Add the edges of every entry to the builder, whose nodes so far are taken to be the declared ones."""
    check_arrows("\n".join(entries), f"{file}: " if file else "")
    declared = frozenset(builder.nodes)
    statements = None
    for i, text in enumerate(entries):
        route = ("edges", i)
        try:
            chain = _plain_chain(text, declared)
        except InputError as error:
            raise builder.error(route, error) from None
        if chain:
            _add_chain(builder, chain, route)
            continue
        if statements is None:
            statements = _Statements(builder, declared)
        statements.read(text, route)
    if statements:
        builder.note_lone([name for name in builder.nodes if name not in declared])


def _plain_chain(text: str, declared: frozenset[str]) -> EdgePath | None:
    """Return an entry as one chain, or None if it holds syntax outside its quoted and its declared names."""
    if not EDGE_SYNTAX.search(text):
        return parse_edge(text)
    try:
        chain = parse_edge(text)
    except InputError:
        return None
    unsettled = set(chain.names).difference(chain.protected) - declared
    return None if any(map(EDGE_SYNTAX.search, unsettled)) else chain


def _add_chain(builder: Builder[Route], chain: EdgePath, route: Route) -> None:
    names = chain.names
    for i, arrow in enumerate(chain.arrows):
        builder.edge(names[i], arrow, names[i + 1], route)
    builder.unquoted.update(names)
    builder.inner.update(names[1:-1])
    builder.declared.update(chain.protected)


class _Statements:
    """This reads the entries that are not one chain. Its imports are late, since few files need them."""

    def __init__(self, builder: Builder[Route], declared: frozenset[str]) -> None:
        self.builder = builder
        self.known = KnownNames(declared)
        self.noted_comment = False

    def read(self, text: str, route: Route) -> None:
        builder = self.builder
        if dagitty.is_whole_graph(text):
            dagitty.parse(builder, text, lambda _: route, dot_too=True)
            return
        tokens = ArrowTokens(text, lambda _, message: builder.error(route, message), self.known)
        Parser(builder, iter(tokens), lambda _: route, dot_too=True).statements("end")
        builder.unquoted |= tokens.bare
        builder.inner |= tokens.inner
        builder.declared |= tokens.quoted
        if tokens.dropped_edges and not self.noted_comment:
            self.noted_comment = True
            builder.notes.append(
                f"{builder.place(route)}{shown(tokens.dropped_edges[0])} is read as a comment; "
                "if it is part of an edge, put the name in double quotes"
            )
