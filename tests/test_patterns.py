"""Regular expressions that are compiled on first use."""

import re

import pytest

from causalq.patterns import lazy_pattern


def test_it_matches_with_its_flags_every_time():
    pattern = lazy_pattern("a.b", re.DOTALL)
    assert pattern.pattern == "a.b"
    assert [pattern.findall(text) for text in ("a\nb", "ab", "a→b")] == [["a\nb"], [], ["a→b"]]


def test_nothing_is_compiled_until_it_is_used():
    pattern = lazy_pattern("(")
    with pytest.raises(re.error):
        pattern.search("")
