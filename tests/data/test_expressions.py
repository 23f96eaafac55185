"""What one expression gives in each row. The expected values are worked out by hand, or in plain Python."""

import math
import random
from datetime import date, datetime

import polars as pl
import pytest

import causalq
from causalq import limits
from causalq.data.batch import Wanted
from causalq.data.expressions.opening import opened_with
from causalq.data.selection import Selection
from causalq.data.study import Study
from causalq.results.model import core_of

_ = None
TABLE = """\
k;age;sex;bmi;flag;seen;left;icd;odd.name
0;25; F ;21,5;TRUE;2020-01-31;31/01/2021;I21.0;1
1;40;m;NA;FALSE;2020-02-29;01/03/2020;I25;2
2;61;F;30,25;TRUE;;02/03/2020;C50;3
3;-99;;18;;2019-12-31 12:00;01/01/2020;;4
"""


@pytest.fixture
def computed(tmp_path):
    (tmp_path / "d.csv").write_text(TABLE)

    def call(expression, data=tmp_path / "d.csv", notes=None, na=("-99",)):
        study = Study(data, define=(f"new = {expression}",), na=na)
        selection = Selection(core_of(causalq.Model(variables=["new"])), study)
        with opened_with(selection, Wanted(["new"]), [] if notes is None else notes) as source:
            return [value for batch in source for value in batch.frame.to_series(-1)]

    return call


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        # SQL
        ("age >= 40 and k in (1, 3)", [0, 1, 0, _]),
        ("k not in (1, 2) or age < 30", [1, 0, 0, 1]),
        ("age between 25 and 40", [1, 1, 0, _]),
        ("age not between 25 and 40", [0, 0, 1, _]),
        ("bmi is null", [0, 1, 0, 0]),
        ("age is not null", [1, 1, 1, 0]),
        ("coalesce(sex = 'F', false)", [1, 0, 1, 0]),
        ("coalesce(bmi, age, 0)", [21.5, 40, 30.25, 18]),
        ("nullif(k, 2)", [0, 1, _, 3]),
        ("greatest(k, 1.5)", [1.5, 1.5, 2, 3]),
        ("case when age < 30 then 'young' when age >= 30 then 'old' end", ["young", "old", "old", _]),
        ("case k when 0 then 10 when 1 then 20 else 30 end", [10, 20, 30, 30]),
        ("k / 2", [0, 0.5, 1, 1.5]),
        ("7 / 2", [3.5] * 4),
        ("10 - k - 1", [9, 8, 7, 6]),
        ("12 / 2 / 3 * k", [0, 2, 4, 6]),
        ("k / 10 <= 0.3 and floor((k + 46) / 49) = 1", [0, 0, 0, 1]),
        ("k % 2", [0, 1, 0, 1]),
        ("cast(bmi as integer)", [21, _, 30, 18]),
        ("round(bmi / 7, 1)", [3.1, _, 4.3, 2.6]),
        ('"odd.name" + odd.name + `odd.name`', [3, 6, 9, 12]),
        ("icd like 'I2%'", [1, 1, 0, _]),
        ("icd between 'I20' and 'I24'", [1, 0, 0, _]),
        ("substr(icd, 2, 2)::integer", [21, 25, 50, _]),
        ("concat(lower(sex), '_', k)", ["f_0", "m_1", "f_2", _]),
        ("(k > 0) + (k > 1) - (k > 2) * 5", [0, 1, 2, -3]),
        ("flag is not true", [0, 1, 0, 1]),
        ("AGE > 30 AND Sex = 'M'", [0, 1, 0, _]),
        # R and pandas
        ("age >= 40 & k == 2", [0, 0, 1, 0]),
        ("age>=60 | k==1", [0, 1, 1, _]),
        ("k == 0 | k == 1 & age > 50", [1, 0, 0, 0]),
        ("(k > 0) && !(k == 2) || k == 0", [1, 1, 0, 1]),
        ("~flag & k != 0", [0, 1, 0, _]),
        ("!k > 1", [1, 1, 0, 0]),
        ("1 < k < 3", [0, 0, 1, 0]),
        ("3 > k >= 1", [0, 1, 1, 0]),
        ("k^2", [0, 1, 4, 9]),
        ("-k ** 2", [0, -1, -4, -9]),
        ("-2^2 + 2^3^0 + 2^-1", [-1.5] * 4),
        ("log(exp(k))", [0, 1, 2, 3]),
        ('sex == "F"', [1, 0, 1, _]),
        ("k %in% c(0, 3)", [1, 0, 0, 1]),
        ('sex in ["M", "x"]', [0, 1, 0, _]),
        ('ifelse(age > 30, "old", "young")', ["young", "old", "old", _]),
        ("k<-1", [0, 0, 0, 0]),
        # What is settled first
        ("bmi * 2", [43, _, 60.5, 36]),
        ("flag = 1", [1, 0, 1, _]),
        ("flag = 'true'", [1, 0, 1, _]),
        ("k = '1.0'", [0, 1, 0, 0]),
        ("age > '9'", [1, 1, 1, _]),
        ('"left" - seen', [366, 1, _, 0.5]),
        ("seen + 30", ["2020-03-01", "2020-03-30", _, "2020-01-30 12:00:00"]),
        ("seen >= '2020-02-01'", [0, 1, _, 0]),
        ("seen = date '2020-01-31'", [1, 0, _, 0]),
        ("'2020-03-01' - seen", [30, 1, _, 60.5]),
        ("year(seen) * 100 + extract(month from seen)", [202001, 202002, _, 201912]),
        ("coalesce(seen, \"left\") - date('2020-03-01')", [-30, -1, 1, -60.5]),
        # No number that is infinite or undefined
        ("1 / k > 0", [_, 1, 1, 1]),
        ("sqrt(k - 2) > 5", [_, _, 0, 0]),
        ("ln(k) < 0.1", [_, 1, 0, 0]),
    ],
)
def test_an_expression_means_what_its_writer_means(computed, expression, expected):
    assert computed(expression) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("agee > 40", "no column 'agee'; did you mean 'age'?"),
        ("k > 1 and sex = F", "at 'F': there is no column 'F'"),
        ("k in (select k from read_csv('d.csv'))", "select is not allowed"),
        ("read_csv('d.csv')", "no function 'read_csv'"),
        ("age > avg(age)", "at 'avg(age)': avg is not allowed: an expression sees one row"),
        ("sum(k) over (order by k)", "sum is not allowed"),
        ("abs(k) over ()", "sees one row"),
        ("max(k, 1)", "greatest(a, b)"),
        ("is.na(age)", "'a is null'"),
        ("age.isna()", "'a is null'"),
        ("age == NA", "'is null'"),
        ("age = null", "'is null'"),
        ("age != .", "'a is null'"),
        ("k in (1, null)", "or a is null"),
        ("k %in% 1:3", "a between 1 and 3"),
        ("1 < k > 3", "join the two comparisons"),
        ("k = 1 = 1", "join the two comparisons"),
        ("k age", "at 'age': an operator is missing"),
        ("k; drop table t", "cannot be read"),
        ("k --1", "no comments"),
        ("k > > 3", "at '> 3': a name or a value is missing"),
        ("(k > 3", "at its end: ')' is missing"),
        ("k > 3)", "closes nothing"),
        ("sex = 'F", "not closed"),
        ("sex = ‘F’", "straight quotes"),
        ("bmi > 2,5", "decimals with a point"),
        ("log(k, 2)", "ln(a) / ln(10)"),
        ("sex = 1", "sex is text, such as 'F', and 1 is a number"),
        ("sex + 1", "a number is needed"),
        ("k == 1 | 2", "at '2': 2 is a number, and a condition is needed"),
        ("age and k = 1", "a condition is needed"),
        ("sex <> ''", "is read as a missing value; write 'is null'"),
        ("age = '-99'", "is read as a missing value; write 'is null'"),
        ("concat('T', k * 5) > 'T5'", "only the order of the alphabet"),
        ("concat(k * 5, '-', k * 5 + 4) >= '5-9'", "only the order of the alphabet"),
        ("sex > 'f'", "only the order of the alphabet"),
        ("case when k > 1 then 'many' else 0 end", "'many' is text, and 0 is a number"),
        ("seen > 2020-01-01", "a date is needed here, such as '2020-12-31'"),
        ("seen > '01/02/2020'", "write a date as '2020-12-31'"),
        ("seen * 2", "a date can only be"),
        ("year(k)", "a date is needed"),
        ("seen + interval '3 days'", "a plain number of days"),
        ("k = 12345678901234567890", "single quotes"),
        ("__import__('os').system('true')", "functions and no methods"),
        ("(" * 50 + "k" + ")" * 50, "over 40 deep"),
        ("k" + " + k" * limits.EXPRESSION_CHARACTERS, "the limit is 10,000"),
    ],
)
def test_a_bad_expression_is_refused_at_its_place(computed, expression, words):
    with pytest.raises(causalq.LimitError if len(expression) > 100 else causalq.InputError) as caught:
        computed(expression)
    assert words in str(caught.value)


def test_the_largest_expressions_are_computed(computed):
    assert computed("k" + "+k" * 4000) == [0, 4001, 8002, 12003]
    assert computed(f"k in ({','.join(map(str, range(2, 2000)))})") == [0, 0, 1, 1]
    assert computed("nullif(" * 38 + "k" + ", 9)" * 38) == [0, 1, 2, 3]  # each level uses its part twice


def test_a_text_stays_a_text(computed):
    texts = ["it's {0}", "') or (1 = 1", "_0"]
    assert computed("a = 'it''s {0}'", {"a": texts}) == [1, 0, 0]
    assert computed("concat(a, ''' || _0 || ''')", {"a": texts}) == [f"{text}' || _0 || '" for text in texts]


@pytest.mark.parametrize(
    "cells",
    [
        ["2020-03-04", "2020-12-25"],
        ["2020/3/4", "2020/12/25"],
        ["04/03/2020", "25/12/2020"],
        ["3/4/2020", "12/25/2020"],
        ["04.03.2020", "25.12.2020"],
        ["04mar2020", "25DEC2020"],
        ["4-Mar-2020", "25 December 2020"],
        ["March 4, 2020", "Dec 25, 2020"],
        ["2020-03-04T01:30:00+01:30", "12/25/2020 12:00 AM"],
        [date(2020, 3, 4), date(2020, 12, 25)],
        pl.Series([datetime(2020, 3, 4), datetime(2020, 12, 25)]),
    ],
)
def test_dates_are_read_as_they_are_written(computed, cells):
    assert computed("d - '2020-01-01'", {"d": cells}) == [31 + 29 + 3, 366 - 7]


@pytest.mark.parametrize(("cell", "form"), [("04/03/2020", "%d/%m/%Y"), ("4-3-20", "%d-%m-%y"), ("04MAR20", "%d%b%y")])
def test_a_doubtful_date_is_refused_with_advice_that_works(computed, cell, form):
    with pytest.raises(causalq.InputError, match=rf"row 0 .* write date\(d, '{form}'\)"):
        computed("d - '2020-01-01'", {"d": [cell]})
    assert computed(f"date(d, '{form}') - '2020-01-01'", {"d": [cell]}) == [63]


def test_a_stray_cell_is_refused_with_its_place(computed):
    with pytest.raises(causalq.InputError, match=r"row 2 .*'refused' in column 'a' is not a number.*--na"):
        computed("a > 1", {"a": ["1", "2", "refused"]})
    assert computed("a > 1", {"a": ["1", "2", "refused"]}, na=("refused",)) == [0, 1, _]
    with pytest.raises(causalq.InputError, match=r"row 2 .*'2020-02-30' in d is not a date"):
        computed("year(d)", {"d": ["2020-02-28", "2020-02-29", "2020-02-30"]})


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("case when age > 30 then 1 else 0 end", "'else' gave 0 in 1 row where a condition lacks a value"),
        ("greatest(age, 30)", "greatest(age, 30) passed over a missing value in 1 row"),
        ("bmi = '21.50'", "matched the same number in another spelling in 1 row"),
        ("age / k", "age / k is infinite or undefined in 1 row"),
        ("icd in ('I25', 'C5O')", "no row has 'C5O' in icd; did you mean 'C50'?"),
    ],
)
def test_a_likely_slip_gets_a_note(computed, expression, words):
    computed(expression, notes=(notes := []))
    assert len(notes) == 1 and words in notes[0]


@pytest.mark.parametrize(
    "expression", ["case when age is null then null when age > 30 then 1 else 0 end", "coalesce(age, 0)", "sex = 'f'"]
)
def test_a_careful_expression_gets_none(computed, expression):
    computed(expression, notes=(notes := []))
    assert notes == []


def test_a_code_that_goes_into_a_definition_gets_a_note(computed):
    data = {"kg": [*range(50, 90), 999]}
    computed("kg / 2", data, notes := [])
    assert "'999' may stand for a missing value" in notes[0] and "--na kg=999" in notes[0]
    for handled in ("nullif(kg, 999) / 2", "case when kg < 500 then kg end"):
        computed(handled, data, notes := [])
        assert notes == []


def _random_number(draw, depth):
    if depth == 0:
        return draw.choice(["a", "b", "2", "0.5", "3"])
    left, right = _random_number(draw, depth - 1), _random_number(draw, draw.randrange(depth))
    return draw.choice(
        [f"{left} + {right}", f"{left} - {right}", f"{left} * {right}", f"({left}) / 4", f"-({left}) ** 2"]
    )


@pytest.mark.parametrize("seed", range(5))
def test_random_expressions_agree_with_python(computed, seed):
    draw = random.Random(seed)
    data = {name: [draw.randrange(-8, 8) / 2 for _ in range(30)] for name in "ab"}
    for _ in range(10):
        text = _random_number(draw, 3)
        tests = [f"{_random_number(draw, 2)} {draw.choice(['<', '>=', '==', '!='])} b" for _ in range(3)]
        for ours in (text, "{} or not {} and {}".format(*tests)):
            expected = [eval(ours, {}, {"a": a, "b": b}) for a, b in zip(*data.values(), strict=True)]
            assert all(map(math.isclose, computed(ours, data), expected, strict=True)), ours
