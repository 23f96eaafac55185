"""Give a model's own numbers as one product of a question sees them."""

from collections.abc import Mapping
from typing import NoReturn

from causalq.engine.sources import Source, source_of
from causalq.errors import InputError
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.table import Table
from causalq.questions.question import Product, Question
from causalq.words import listing


class Wired(Source):
    def __init__(self, model: CausalModel, question: Question, product: Product) -> None:
        whole = source_of(model)
        super().__init__(
            question.rewired(whole.graph), question.with_stand_ins(whole.sizes), dict.fromkeys(product.joint.do, 0)
        )
        self.subtracts = whole.subtracts
        self._model = model
        self._question = question
        self._sources: dict[tuple[tuple[str, int], ...], Source] = {}
        self._latest: tuple[Mapping[str, int], Source] | None = None
        # A hidden node acts on one kernel of the product, and sees what that does.
        self._kernel_of = {node: product.key_of(nodes) for nodes in product.graph.districts for node in nodes}
        for node in reversed(self.graph.sort(model.latent.intersection(self.graph.nodes))):
            for child in self.graph.children[node] & self._kernel_of.keys():
                self._kernel_of[node] = self._kernel_of[child]

    def _source_for(self, nodes: Nodes) -> Source:
        at = self._question.sees(self._kernel_of[next(iter(nodes))], self._model)
        if self._latest is None or self._latest[0] is not at:
            key = tuple(at.items())
            if key not in self._sources:
                self._sources[key] = source_of(self._model, at)
            self._latest = at, self._sources[key]
        return self._latest[1]

    def kernel(self, nodes: Nodes) -> Table:
        if self._question.ruled.isdisjoint(nodes):
            return self._source_for(nodes).kernel(nodes).renamed(self._question.renaming(nodes))
        return self._question.rule(next(iter(nodes)), self._model)

    def head_table(self, intrinsic: Intrinsic) -> Table:
        if self._question.ruled.isdisjoint(intrinsic.nodes):
            table = self._source_for(intrinsic.nodes).head_table(intrinsic)
            return table.renamed(self._question.renaming(intrinsic.nodes))
        return super().head_table(intrinsic)

    def refuse(self, nodes: Nodes, cell: Mapping[str, int], value: float) -> NoReturn:
        raise InputError(
            f"{self._model.place}q implies a negative probability ({value:.3g}) for {listing(self.graph.sort(nodes))}; "
            "'causalq check MODEL' looks for the cell"
        )
