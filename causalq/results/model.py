"""`Model` is the public face of a `CausalModel`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from causalq.engine.validation import QUICK_CELLS, check_districts
from causalq.errors import InputError
from causalq.files.streams import Stamp
from causalq.formats.native.document import read_document
from causalq.formats.native.tree import Tree
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.query import Query
from causalq.results.keywords import for_python, in_keywords
from causalq.results.showing import display
from causalq.words import counted
lazy from causalq.formats.native.layout import edge_texts


class Origin(NamedTuple):
    """An origin is the file that a model was loaded from, with what was declared beside it."""

    file: Stamp
    latent: Sequence[str]
    numeric: Sequence[str]
    cuts: Mapping[str, tuple[float, ...]]
    regressions: tuple[str, ...]
    categorical: Sequence[str] = ()


class Model:
    """A causal graph with its states and, perhaps, its numbers. It never changes.

    The arguments are the sections of a model file, and are checked in the same way. A table may be a number, a
    list, a numpy array or a dict of labelled rows. The edges may also be pairs (cause, effect), or a networkx DiGraph.

    >>> Model(["x -> y"], q={"x": 0.5, "y | x": [0.9, 0.2]})
    <Model: 2 variables, q>
    """

    __slots__ = ("_core", "_origin", "_unchecked")
    _core: CausalModel
    _origin: Origin | None
    _unchecked: list[Nodes]

    @for_python
    def __init__(
        self,
        edges: Iterable[Any] = (),
        *,
        variables: Mapping[str, Iterable[object] | Mapping[str, object] | None] | Iterable[str] | None = None,
        q: Mapping[str, Any] | None = None,
        cpt: Mapping[str, Any] | None = None,
        latent: Iterable[str] = (),
        fixed: Iterable[str] = (),
        query: Mapping[str, Iterable[str]] | None = None,
        positions: Mapping[str, Iterable[float]] | None = None,
        name: str = "",
        description: str = "",
        regressions: Iterable[str] = (),
        waves: int | Iterable[str | float] | None = None,
        labels: Mapping[str, str] | None = None,
        define: Mapping[str, str] | Iterable[str] = (),
        where: str | Iterable[str] = (),
    ) -> None:
        sections = {"edges": edges, "variables": variables, "q": q, "cpt": cpt, "latent": latent, "fixed": fixed}
        about = {"query": query, "positions": positions, "name": name, "description": description, "labels": labels}
        of_data = {"regressions": regressions, "waves": waves, "define": define, "where": where}
        self._core = read_document(Tree(sections | about | of_data))
        self._origin = None
        self._unchecked = check_districts(self._core, QUICK_CELLS)

    @property
    def name(self) -> str:
        """The model's title, or an empty string."""
        return self._core.name

    @property
    def description(self) -> str:
        """The model's own account of itself, or an empty string."""
        return self._core.description

    @property
    def variables(self) -> Mapping[str, tuple[str, ...]]:
        """Each variable, hidden ones too, with its states. Parents come first. A numeric variable has none."""
        return FrozenMap(self._core.states)

    @property
    def edges(self) -> tuple[str, ...]:
        """The edges, as a model file writes them."""
        return tuple(edge_texts(self._core.full_graph))

    @property
    def latent(self) -> tuple[str, ...]:
        """The hidden variables."""
        return self._core.full_graph.sort(self._core.latent)

    @property
    def fixed(self) -> tuple[str, ...]:
        """The variables that every query treats as intervened on."""
        return self._core.full_graph.sort(self._core.full_graph.fixed)

    @property
    def query(self) -> Query | None:
        """The default query, which is answered when a call names no `target`: dagitty's exposure and outcome."""
        return Query(self._core.target, self._core.do, (), FrozenMap({})) if self._core.target else None

    @property
    def notes(self) -> tuple[str, ...]:
        """What reading the file had to assume or pass over."""
        return tuple(map(in_keywords, self._core.notes + self._core.hidden_node_notes))

    @property
    def cuts(self) -> Mapping[str, tuple[float, ...]]:
        """The points at which measured variables are cut into their states."""
        return FrozenMap(self._core.cuts)

    @property
    def regressions(self) -> tuple[str, ...]:
        """The model's own regressions, as a model file writes them."""
        return tuple(dict.fromkeys(map(str, self._core.regressions.values())))

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        size = counted(len(self._core.full_graph.nodes), "variable")
        numbers = "graph only" if self._core.kind is None else self._core.kind
        return f"<Model{title}: {size}, {numbers}>"

    def _repr_svg_(self) -> str | None:
        return display().as_svg(self)


def wrap(core: CausalModel, check: bool = False, origin: Origin | None = None) -> Model:
    model = object.__new__(Model)
    model._origin = origin
    model._core = core
    model._unchecked = check_districts(core, QUICK_CELLS) if check else []
    return model


def core_of(model: Model, selected_too: bool = False) -> CausalModel:
    """Return the `CausalModel` within a model. Every public function calls this, so none overlooks a selected node."""
    if not isinstance(model, Model):
        raise InputError(f"a Model is due here, not {type(model).__name__}; read a file with causalq.load(path)")
    if not selected_too:
        model._core.require_no_selection()
    return model._core


def origin_of(model: Model) -> Origin | None:
    return model._origin


def unchecked(model: Model) -> list[Nodes]:
    """Return the districts whose q was too large, or too incomplete, to check whole when the model was made."""
    return model._unchecked
