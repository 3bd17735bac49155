"""No quote, separator or number in one cell changes another."""

import csv
import io

import numpy as np
import pytest
from people import write

from nipype_clustermass import InputError
from nipype_clustermass.io.tables.events import read_bids_events
from nipype_clustermass.io.tables.reading import read_table

ONSETS = [10.5 * n for n in range(1, 9)]
KINDS = ["face", "house"] * 4


def events(words, position):
    """The header and rows, with a column of words at this position."""
    rows = [["onset", "duration", "kind"], *([o, 2, k] for o, k in zip(ONSETS, KINDS, strict=True))]
    for row, word in zip(rows, ["word", *words], strict=True):
        row.insert(position, word)
    return rows


def typed(rows, separator):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def assert_events(table):
    assert table.numbers("onset").tolist() == ONSETS
    assert table.numbers("duration").tolist() == [2] * 8
    assert table.text("kind") == KINDS


STRAYS = {
    "one": {3: '"Come'},
    "in the last row": {7: '"Come'},
    "a pair in different rows": {1: '"Come', 5: 'here"'},
    "a pair in neighbouring rows": {1: '"Come', 2: 'here"'},
    "a pair around every row": {0: '"Come', 7: 'here"'},
    "two that open": {1: '"Come', 5: '"Go'},
    "inch marks": {1: '5"', 5: '7" disk'},
    "ditto marks": {2: '"', 3: '"', 4: '"'},
    "speech": {2: '"Come" she said'},
}


@pytest.mark.parametrize("separator", "\t,;")
@pytest.mark.parametrize("position", [0, 2, 3])
@pytest.mark.parametrize("case", STRAYS)
def test_stray_quotes_are_text(case, position, separator):
    words = [STRAYS[case].get(row, "w") for row in range(8)]
    table = read_table(write(typed(events(words, position), separator)))
    assert_events(table)
    assert table.text("word") == words
    assert table.lines == tuple(range(2, 10))
    assert separator != "\t" or table.warnings == ()


@pytest.mark.parametrize("separator", "\t,; ")
@pytest.mark.parametrize("position", [0, 2, 3])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL])
@pytest.mark.parametrize(
    "words",
    [
        ["a, b", "a\tb", "a;b", 'a "b", c', '"Come', "one\ntwo", "a,\n\nb, c", "C:\\dir\\"],
        ["one\ntwo\nthree"] * 8,
    ],
)
def test_cells_that_a_csv_writer_has_quoted(words, quoting, position, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(events(words, position))
    table = read_table(write(text.getvalue()))
    assert_events(table)
    assert table.text("word") == [" ".join(word.split()) for word in words]
    assert table.warnings == ()


@pytest.mark.parametrize("separator", "\t, ")
@pytest.mark.parametrize("corner", [[], ['""']])
def test_rs_row_names_and_escaped_quotes(separator, corner):
    header, *rows = events(['5\\" disk, old', *"abcdefg"], 3)
    lines = [corner + [f'"{name}"' for name in header]]
    for number, (onset, duration, kind, word) in enumerate(rows, start=1):
        lines.append([f'"{number}"', onset, duration, f'"{kind}"', f'"{word}"'])
    table = read_table(write(typed(lines, separator)))
    assert_events(table)
    assert (table.text("word")[0], table.warnings) == ('5" disk, old', ())


def test_strays_in_two_columns_and_beside_quoted_cells():
    table = read_table(write('a\tn\tb\n"x\t1\ty"\n"x\t2\t"p\tq"\nx\t3\ty"\n'))
    assert table.rows == (('"x', "1", 'y"'), ('"x', "2", "p q"), ("x", "3", 'y"'))


@pytest.mark.parametrize("position", [0, 2, 3])
def test_an_unquoted_comma_of_prose(position):
    table = read_table(write(typed(events(["w", "yes, twice, late", *"abcdef"], position), ",")))
    assert_events(table)
    assert table.text("word")[1] == "yes, twice, late"
    assert "line 3" in table.warnings[0]


@pytest.mark.parametrize(("separator", "word"), [(",", "a;b"), (";", "a,b"), (" ", "1,2")])
def test_another_separator_in_every_row(separator, word):
    assert_events(read_table(write(typed(events([word] * 8, 3), separator))))


@pytest.mark.parametrize("words", [["a", "b", "c", '"Come', *"efgh"], ["1", "1,2"] * 4])
def test_a_runs_events_do_not_depend_on_an_unused_column(words):
    rows = [["onset", "duration", "trial_type", "word"]]
    rows += [[f"{o:.3f}", "2.000", k, w] for o, k, w in zip(ONSETS, KINDS, words, strict=True)]
    found = read_bids_events(write(typed(rows, "\t")))
    assert [events.onsets.tolist() for events in found.conditions] == [ONSETS[::2], ONSETS[1::2]]
    assert found.warnings == ()


def test_no_text_in_one_column_changes_another():
    rng = np.random.default_rng(0)
    for trial in range(300):
        separator = "\t,;"[trial % 3]
        is_quoted = trial % 2
        pieces = [*'"""\', ;#a1\\', "n/a"] + ["\n"] * is_quoted
        pieces = [piece for piece in pieces if is_quoted or piece != separator]
        words = ["".join(rng.choice(pieces, rng.integers(4))) for _ in range(8)]
        rows, text = events(words, rng.integers(4)), io.StringIO()
        csv.writer(text, delimiter=separator).writerows(rows)
        assert_events(read_table(write(text.getvalue() if is_quoted else typed(rows, separator))))


def column(cells, separator="\t", other="w"):
    rows = [["value", "other"], *([cell, other] for cell in cells)]
    return read_table(write(typed(rows, separator)))


@pytest.mark.parametrize("other", ["w", "1,2", "1.5", "1.234,5", "1,234.5"])
@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["10.500", "120.000"], "\t", [10.5, 120]),
        (["10.500", "20"], ";", [10.5, 20]),
        (["10,500", "2,000"], ";", [10.5, 2]),
        (["1,045", "2,5"], "\t", [1.045, 2.5]),
        (["1,450.25", "1,610", "980"], "\t", [1450.25, 1610, 980]),
        (["1.450,25", "1.610", "980"], ";", [1450.25, 1610, 980]),
        (["1,450,250", "980,100"], "\t", [1450250, 980100]),
        (["1.450.250", "980.100"], "\t", [1450250, 980100]),
        (["1\xa0450,25", "-1 610"], "\t", [1450.25, -1610]),
        (["1'450.25", "3"], "\t", [1450.25, 3]),
        (["２３．５", "\u22122"], "\t", [23.5, -2]),
        ([f"{n}.5 years" for n in range(6)], "\t", [n + 0.5 for n in range(6)]),
    ],
)
def test_a_columns_numbers_depend_on_no_other_column(cells, separator, expected, other):
    table = column(cells, separator, other)
    assert table.is_numeric("value")
    assert table.numbers("value").tolist() == expected
    assert table.select([1]).numbers("value").tolist() == expected[1:2]


@pytest.mark.parametrize("other", ["w", "1,2", "1.5"])
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,450", "1,610"], "line 2.*could be 1.450 or 1450"),
        (["950", "1.020"], "line 3.*could be 1.020 or 1020.*write 1.0200"),
        (["2,5", "1.020"], "line 3.*could be 1.020 or 1020"),
        (["1,45,0", "3"], "line 2.*not a plain number"),
        (["3 years", "18 months"], "line 2.*not a plain number"),
        (["3", "#DIV/0!"], "line 3.*not a plain number"),
    ],
)
def test_numbers_that_are_refused(cells, message, other):
    with pytest.raises(InputError, match=message):
        column(cells, other=other).numbers("value")


def test_marks_that_differ_between_columns_get_a_warning_only_where_thousands_are_likely():
    assert "If it separates thousands" in column(["1.450", "1.610"], ";", "23,5").warnings[0]
    assert column(["10.500", "21.000"], "\t", "1,2").warnings == ()


def test_doses_stay_groups():
    assert not column(["10 mg", "20 mg"] * 6).is_numeric("value")
