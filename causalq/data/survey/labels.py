"""Read the labels of a sample's clusters and strata, and number them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from causalq.data.batch import Batch
from causalq.data.codes import ColumnCodes
from causalq.data.omissions import blank_rows
from causalq.data.spelling import NO_VALUE
from causalq.data.study import Study
from causalq.data.survey.strata import LEAST_DRAWS, Strata
from causalq.data.tally import Codes, Mask
from causalq.errors import InputError
from causalq.model.table import Array
from causalq.words import listing, shown

_LEADING_ZEROS = r"^0+(\d+)$"


def labels_in(cells: pl.Series, codes: ColumnCodes | None) -> pl.Series:
    """Return a column's cells as texts, with null for a missing value. 1 and 1.0 are the same label."""
    labels = cells.cast(pl.String).str.strip_chars().str.replace(r"^([+-]?\d+)\.0+$", "$1")
    is_missing = labels.str.to_lowercase().is_in(NO_VALUE)
    if codes is not None:
        is_missing |= labels.is_in(list(filter(codes.match, labels.drop_nulls().unique())))
    return labels.set(is_missing.fill_null(True), None)


def unpadded(labels: pl.Series) -> tuple[pl.Series, str | None]:
    """Return some labels without leading zeros, and word one pair that differs only by those, if there is any."""
    distinct = labels.drop_nulls().unique().sort()
    plain = distinct.str.replace(_LEADING_ZEROS, "$1")
    if not (is_twin := plain.is_duplicated()).any():
        return labels, None
    twins = distinct.filter(plain == plain.filter(is_twin)[0])
    return labels.str.replace(_LEADING_ZEROS, "$1"), listing(map(shown, twins))


def sampled_rows(
    batch: Batch,
    study: Study,
    labels: Mapping[str, pl.Series],
    counts: Array | None,
    missing: Iterable[Mask],
    kept: Mask,
) -> pl.DataFrame:
    """Return the stratum, cluster and count of each row that was sampled, and whether it is kept.

    A row that is `missing` its count, weight or cluster was not. Any other must have a stratum, unless it is blank.
    """
    columns = {"count": np.ones(len(kept)) if counts is None else counts, "kept": kept}
    frame = pl.DataFrame(columns).with_columns(**{role: labels[name] for role, name in study.groupings.items()})
    if study.strata is None:
        return frame.filter(kept)
    is_sampled = ~np.any([np.zeros_like(kept), *missing], axis=0)
    lacks = frame["stratum"].is_null().to_numpy() & is_sampled
    if lacks.any() and (wrong := lacks & (kept | ~blank_rows(batch, lacks))).any():
        codes = "; if a code of --na matched it, give that code its column, as in --na COLUMN=CODE" if study.na else ""
        raise InputError(
            f"{batch.place(int(wrong.argmax()))}the stratum is missing in column {shown(study.strata)}; "
            f"--strata needs one in every row. Fill it in, or remove the rows that were not sampled{codes}"
        )
    return frame.filter(is_sampled & ~lacks)


def design_of(study: Study, pieces: Sequence[pl.DataFrame], notes: list[str]) -> tuple[Codes | None, Strata | None]:
    """Number the clusters and strata of the rows that are kept, and add any note. Clusters are nested in strata."""
    if not study.groupings:
        return None, None
    sampled = pl.concat(pieces)
    kept = sampled.filter("kept")
    for role, column in study.groupings.items():
        if (example := unpadded(kept[role])[1]) is not None:
            notes.append(
                f"in column {shown(column)}, labels such as {example} were taken to differ; if not, spell them alike"
            )
    numbers = {role: kept[role].rank("dense").to_numpy().astype(np.int64) - 1 for role in study.groupings}
    if study.strata is None:
        return numbers["cluster"], None
    clusters = None
    size = pl.col("count").sum()
    if study.cluster is not None:
        clusters = np.unique(numbers["stratum"] * len(kept) + numbers["cluster"], return_inverse=True)[1]
        size = pl.col("cluster").filter(pl.col("count") > 0).n_unique()
    strata = sampled.group_by("stratum").agg(pl.col("kept").any(), size=size).filter("kept").sort("stratum")
    notes += _lone_notes(study, strata.filter(pl.col("size") > 0))
    return clusters, Strata(numbers["stratum"], strata["size"].to_numpy().astype(float))


def _lone_notes(study: Study, strata: pl.DataFrame) -> list[str]:
    lone = strata.filter(pl.col("size") < LEAST_DRAWS)["stratum"].to_list()
    noun = "unit" if study.cluster is None else "cluster"
    if len(lone) == len(strata):
        swapped = "" if study.cluster is None else ", and that --strata and --cluster are not swapped"
        raise InputError(
            f"every stratum in column {shown(study.strata)} has only one {noun}, so none shows a spread; check that "
            f"this is the column of the strata{swapped}"
        )
    if not lone:
        return []
    return [
        f"{len(lone):,} of the {len(strata):,} strata in column {shown(study.strata)} "
        f"{'has' if len(lone) == 1 else 'have'} only one {noun}: {listing(map(shown, lone), 4)}. Such a {noun} is "
        "compared with the mean of the whole sample, which tends to make the standard errors too large; to avoid "
        "that, merge its stratum with a similar "
        f"one{'' if study.cluster is None else ', where the cluster needs a new label'}"
    ]
