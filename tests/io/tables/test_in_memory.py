"""DataFrames, dicts and arrays give what their files give."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from people import IMAGES, PEOPLE, write

from nipype_clustermass import InputError
from nipype_clustermass.io.memory import InMemory
from nipype_clustermass.io.tables.confounds import read_confounds
from nipype_clustermass.io.tables.designs import read_design
from nipype_clustermass.io.tables.events import read_bids_events, read_three_column_files
from nipype_clustermass.io.tables.reading import read_table


def table_of(content):
    return read_table(InMemory("design", content))


def design_of(content, formula=None, **settings):
    return read_design(IMAGES, InMemory("design", content), formula, **settings)


def frame_of(path):
    """Read as pandas does, but with Python's floats: some of its parsers lose the last bit."""
    frame, text = pd.read_csv(path, sep="\t"), pd.read_csv(path, sep="\t", dtype=object)
    return frame.assign(**text[frame.select_dtypes(float).columns].astype(float))


def events_as_lists(events):
    conditions, _ = events.until(np.inf)
    return [
        (found.name, found.onsets.tolist(), found.durations.tolist(), found.amplitudes.tolist())
        for found in conditions
    ]


FORMS = {
    "frame": PEOPLE,
    "dict of lists": PEOPLE.to_dict("list"),
    "dict of Series": dict(PEOPLE.items()),
    "shuffled": PEOPLE.sample(frac=1, random_state=0),
    "named index": PEOPLE.set_index("participant_id")[::-1],
    "unnamed index": PEOPLE.set_index("participant_id").rename_axis(None)[::-1],
    "index and column": PEOPLE.set_index("participant_id", drop=False),
    "MultiIndex": PEOPLE.set_index(["participant_id", "sex"]),
    "categorical": PEOPLE.astype({"sex": "category"}),
    "nullable": PEOPLE.convert_dtypes(),
}


@pytest.mark.parametrize("formula", [None, "sex * center(age) + site"])
@pytest.mark.parametrize("form", FORMS)
def test_a_design_is_that_of_its_file(form, formula):
    ours, of_file = design_of(FORMS[form], formula), read_design(IMAGES, write(PEOPLE), formula)
    assert ours.labels == of_file.labels
    assert sorted(ours.regressors.names) == sorted(of_file.regressors.names)
    order = [ours.regressors.names.index(name) for name in of_file.regressors.names]
    assert np.array_equal(ours.regressors.matrix[:, order], of_file.regressors.matrix)


def test_real_tables(shared):
    for path in sorted((shared / "data").rglob("*.tsv")):
        frame = frame_of(path)
        ours, of_file = table_of(frame), read_table(path)
        assert ours.names == of_file.names
        for name in frame:
            assert ours.is_numeric(name) == of_file.is_numeric(name)
            if frame[name].dtype.kind in "if":
                np.testing.assert_array_equal(ours.numbers(name), of_file.numbers(name))
            else:
                assert ours.text(name) == of_file.text(name)


def test_real_events(shared):
    for path in sorted((shared / "data").rglob("*events.tsv")):
        ours = read_bids_events(InMemory("events", frame_of(path)))
        assert events_as_lists(ours) == events_as_lists(read_bids_events(path))


def test_real_confounds(shared):
    path = shared / "data/confounds/test-v21_desc-confounds_timeseries.tsv"
    frame = frame_of(path)
    source, wanted = InMemory("confounds of run 1", frame), ["motion24", "wm_csf", "scrub"]
    ours, _ = read_confounds(source, len(frame), wanted, 0.2)
    np.testing.assert_equal(ours, read_confounds(path, len(frame), wanted, 0.2)[0])
    with pytest.raises(InputError, match="sidecar, and confounds of run 1 is a table in memory"):
        read_confounds(source, len(frame), ["acompcor"])


@pytest.mark.parametrize(
    "values",
    [
        np.array([950, 1.02, 1.234, 2.345]),
        np.array([950, 1.234], dtype=object),
        np.array([0.1, 1 / 3], dtype=np.float32),
        np.array([5e-324, 1.7e308, -0.0, 0.1 + 0.2]),
        np.array([1e22, -0.0, 3.0]),
    ],
)
def test_floats_keep_every_bit(values):
    for content in ({"a": values}, pd.DataFrame({"a": values})):
        assert table_of(content).numbers("a").tobytes() == values.astype(float).tobytes()


def test_text_is_read_as_in_a_file():
    assert table_of({"a": ["1,5", " 2,25"]}).numbers("a").tolist() == [1.5, 2.25]
    with pytest.raises(InputError, match=r"design, row 1, column 'a': '1\.020' could be"):
        table_of({"a": ["950", "1.020"]}).numbers("a")


def test_every_row_is_data():
    table = table_of({"a": ["(s)", "a", "x", "y", "total"], "b": ["(s)", "b", 1, 2, 3]})
    assert len(table) == 5 and not table.warnings


def test_missing_values_and_labels():
    table = table_of({"a": [1.0, np.nan, None, pd.NA, pd.NaT, 2.0], "b": ["None"] * 6})
    assert table.text("a") == ["1", None, None, None, None, "2"]
    assert table.text("b") == ["None"] * 6


def test_booleans_and_categoricals():
    frame = pd.DataFrame({"ill": [True, False] * 6, "site": pd.Categorical([10, 20, 30] * 4)})
    frame["site"] = frame.site.cat.set_categories([30, 40, 10, 20])
    names = design_of(frame).regressors.names
    assert names == ["ill", "site[30]", "site[10]", "site[20]"]
    assert table_of(frame).numbers("ill").tolist() == [1, 0] * 6


def test_names_of_columns_and_of_the_index():
    frame = pd.DataFrame({"a": [1, 2, 3], 7: [4, 5, 6]})
    assert table_of(frame[frame.a > 1]).names == ("a", "7")
    assert table_of(frame.rename_axis("subject")).text("subject") == ["0", "1", "2"]
    assert table_of(frame.set_axis(["S1", "S2", "S3"])).names[0] == "participant_id"
    assert table_of(pd.concat({"ill": frame, "well": frame})).names == ("index", "a", "7")
    assert table_of(pd.DataFrame(np.eye(2))).names == ("x1", "x2")


def test_messages_name_the_row_as_pandas_shows_it():
    frame = pd.DataFrame({"age": [*range(20, 31), np.nan]}, index=range(100, 112))
    with pytest.raises(InputError, match="Column 'age' of design has no value for row 111"):
        design_of(frame)
    assert design_of(frame, drop_missing=True).used == list(range(11))
    events = read_bids_events(InMemory("events", {"onset": [1, None], "duration": [1, 1]}))
    assert events.warnings[0].endswith("were dropped: row(s) 1.")


def test_an_array_is_a_design_matrix():
    ages = PEOPLE.age.to_numpy() - PEOPLE.age.mean()
    of_file = read_design(IMAGES, write("\n".join(map(repr, ages.tolist())), "design.mat"))
    for array in (ages, ages[:, None]):
        assert design_of(array).regressors.names == ["EV1", "intercept"]
        assert np.array_equal(design_of(array).regressors.matrix, of_file.regressors.matrix)
    with pytest.raises(InputError, match="formula needs a design table"):
        design_of(ages, "x1")


def test_three_columns_and_no_events():
    rows = np.array([[1.234, 2, 1], [950, 2, 0.5]])
    for content in (rows, pd.DataFrame(rows), pd.DataFrame(rows, columns=list("abc"))):
        files = {"go": InMemory("go", content), "stop": InMemory("stop", np.empty((0, 3)))}
        expected = [("go", *rows.T.tolist())]
        assert events_as_lists(read_three_column_files(files)) == expected
    for content in ({}, pd.DataFrame(), {"onset": [np.nan], "duration": [None]}):
        assert read_bids_events(InMemory("events", content)).is_empty


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (3, "design is not a table: got int"),
        ([[1, 2]], "got list"),
        (PEOPLE.age, "got Series"),
        (np.ones((12, 2, 2)), "1 or 2 dimensions"),
        (np.array([np.nan] + [1] * 11), r"missing value in row\(s\) 0"),
        (np.array([np.inf] + [1] * 11), "'inf' is not a plain number"),
        (np.ones(5), "design has 5 rows, but there are 12 images"),
        (PEOPLE[:0], "design has no rows"),
        ({"a": 1}, "must be a list"),
        ({"a": "text"}, "must be a list"),
        ({"a": [1], "b": [1, 2]}, "differ in length"),
        ({"a": PEOPLE.age, "b": PEOPLE.age[::-1]}, "differ in their index"),
        ({"": [1]}, "has no name"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "more than one column named a"),
        (pd.DataFrame({("a", "b"): [1]}), "MultiIndex"),
    ],
)
def test_refusals(content, cause):
    with pytest.raises(InputError, match=cause):
        design_of(content)


def test_a_dict_needs_no_pandas():
    code = (
        "import sys; from nipype_clustermass.io.tables.reading import InMemory, read_table; "
        "read_table(InMemory('design', {'a': [1]})); assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
