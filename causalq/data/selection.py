"""Join the filters and definitions of a model and of a study, and keep account of what they did in one reading."""

import polars as pl

from causalq.data.spelling import folded
from causalq.data.study import Study
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query
from causalq.words import counted, listing

_FEW = 0.01  # of the rows; a filter that leaves out fewer can bias little


class Selection:
    """The model's expressions come before the study's."""

    def __init__(self, model: CausalModel, study: Study) -> None:
        self._model = model
        self.study = study
        self.define = (*model.define, *study.define)
        self.where = (*model.where, *study.where)
        self.codes_met = set[str]()  # the values of --na that a cell has matched
        self.filtered: tuple[int, int] | None = None  # the rows that the filters read, and those that they kept
        self.filtered_by = set[str]()  # the folded names of the columns whose values decided that
        self.unused: list[str] = []  # the definitions that neither the answer nor another expression needed
        self.sampled: list[pl.DataFrame] = []  # as `survey.labels.sampled_rows` gives them, with any ids

    def outside(self) -> list[pl.DataFrame]:
        """Return what was sampled and then filtered out. A survey's design still has it."""
        if not self.sampled:
            return []
        rows = pl.concat(self.sampled)
        if "id" in rows.columns:
            rows = rows.filter(~pl.col("kept").any().over("id")).unique("id", keep="first", maintain_order=True)
        return [rows.select("count", "kept", *self.study.groupings)]

    def notes(self, query: Query | None) -> list[str]:
        model = self._model
        notes = []
        names = {folded(model.waves.series_of(name)) for name in model.full_graph.nodes}
        names.update(folded(each.event) for each in model.event_times.values())
        if unused := [name for name in self.unused if folded(name) not in names]:
            notes.append(f"--define gives {listing(unused)}, which the model does not have and nothing else uses")
        if self.filtered is None:
            return notes
        read, kept = self.filtered
        if model.where and not self.study.where:
            notes.append(f"the model's filter ({' and '.join(model.where)}) kept {kept:,} of {counted(read, 'row')}")
        if query is not None and kept < (1 - _FEW) * read and (affected := self._affected(query)):
            notes.append(
                f"the filter chooses rows by {listing(affected)}, which the treatment may affect. The groups that are "
                "compared may then differ, even in a trial; filter by what came before the treatment"
            )
        return notes

    def _affected(self, query: Query) -> list[str]:
        model = self._model
        later = model.full_graph.descendants(frozenset(query.do)).difference(query.do)
        columns = {model.waves.series_of(name) for name in later}
        for name in later.intersection(model.event_times):
            times = model.event_times[name]
            columns.add(times.event)
            if times.entry is None:  # with late entry, only those who outlive their entry were ever at risk
                columns.add(times.time)
            else:
                columns.discard(times.time)
        return sorted(name for name in columns if folded(name) in self.filtered_by)
