"""Put the waves of a file in order by their names: as the model lists them, or by the number in each."""

import re
from collections.abc import Sequence

from causalq.errors import InputError
from causalq.model.time.waves import Waves, name_key, waves_line
from causalq.words import listing, shown


def as_listed(labels: Sequence[str], waves: Waves, place: str) -> list[str] | None:
    """Put the data's names for the waves in the model's order. Return None if it lists none, or they only count them.

    Later waves than those listed may follow. Any other would hold events that the model then passes over.
    """
    if not waves.names:
        return None
    numbers = {label: waves.number_of.get(name_key(label)) for label in labels}
    values = {label: value for label in labels if isinstance(value := name_key(label), float)}
    are_numbers = len(values) == len(labels)
    listed = sorted((label for label in labels if numbers[label] is not None), key=lambda label: numbers[label] or 0)
    others = [label for label in labels if numbers[label] is None]
    last = name_key(waves.names[-1])
    are_later = are_numbers and isinstance(last, float) and all(values[label] > last for label in others)
    are_the_first = [numbers[label] for label in listed] == list(range(len(listed)))
    if are_the_first and (not others or (are_later and len(listed) == waves.count)):
        return [*listed, *sorted(others, key=values.__getitem__)]
    if are_numbers and len(labels) <= waves.count:
        in_order = sorted(labels, key=values.__getitem__)
        counts_them = [values[label] for label in in_order] == list(range(len(labels)))
        has_words = not any(isinstance(key, float) for key in waves.number_of)
        if (counts_them or has_words) and all(numbers[label] in (None, at) for at, label in enumerate(in_order)):
            return None
    raise InputError(
        f"{place}the data have the waves {listing(map(shown, labels), 8)}, and the model lists "
        f"{listing(map(shown, waves.names), 8)}; make its 'waves' list those of the data, in their order"
    )


def by_their_numbers(labels: Sequence[str]) -> list[str] | None:
    """Sort names such as V1, V2 and V10, which differ only in a number at the end; or return None for any others."""
    matches = [match for label in labels if (match := re.fullmatch(r"(\D+)(\d{1,9})", label))]
    if len({match[1] for match in matches}) > 1 or len({int(match[2]) for match in matches}) < len(labels):
        return None
    return [match[0] for match in sorted(matches, key=lambda match: int(match[2]))]


def how_to_list(labels: Sequence[str]) -> str:
    return f"list them in the model in their order, as in {waves_line(labels)}"
