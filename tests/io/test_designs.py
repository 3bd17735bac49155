"""Tables, formulas, contrasts and FSL's files, as users bring them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import command, save, volume
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nipype_clustermass import InputError
from nipype_clustermass.io import fsl
from nipype_clustermass.io.designs import read_design
from nipype_clustermass.io.tables import read_table
from nipype_clustermass.stats.glm import fit

NUMBERS = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
IMAGES = [f"/study/sub-{n:02d}/con.nii" for n in NUMBERS]
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{n:02d}" for n in NUMBERS],
        "sex": list("fmfmfmfmffff"),
        "site": ["Zürich", "Zürich", "New York", "New York", "Oslo", "Oslo"] * 2,
        "age": [23.5, 31, 28.25, 45, 52, 36.5, 29, 61, 33, 40.5, 26, 58],
    }
).replace({"f": "female", "m": "male"})
Y = np.random.default_rng(0).standard_normal(12)
TSV = PEOPLE.to_csv(sep="\t", index=False)


def write(content, name="design.tsv"):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(sep="\t", index=False, na_rep="n/a")
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def stat(file, contrast, formula=None, images=IMAGES, **options):
    design = read_design(images, file, formula, **options)
    return fit(Y[None, design.used], design.model(contrast)).stat[0]


def ols(formula, people=PEOPLE):
    return smf.ols(f"y ~ {formula}", people.assign(y=Y)).fit()


def excel():
    PEOPLE.to_excel("design.xlsx", index=False, startrow=1, startcol=1)
    return "design.xlsx"


SAVED_AS = {
    "comma": lambda: write(PEOPLE.to_csv(index=False), "design.csv"),
    "pandas' row numbers": lambda: write(PEOPLE.to_csv(), "design.csv"),
    "semicolon and decimal comma": lambda: write(PEOPLE.to_csv(sep=";", decimal=",", index=False)),
    "quoted decimal comma": lambda: write(PEOPLE.to_csv(decimal=",", index=False)),
    "spaces": lambda: write(PEOPLE.to_csv(sep=" ", index=False)),
    "Excel's hint": lambda: write("sep=;\n" + TSV.replace("\t", ";")),
    "BOM": lambda: write(TSV.encode("utf-8-sig")),
    "UTF-16": lambda: write(TSV.encode("utf-16")),
    "UTF-16 unmarked": lambda: write(TSV.encode("utf-16-le")),
    "Windows-1252": lambda: write(TSV.encode("cp1252")),
    "CRLF": lambda: write(TSV.replace("\n", "\r\n")),
    "blank rows": lambda: write("\n" + TSV.replace("\n", "\n\t\t\t\n\n", 3)),
    "title": lambda: write("Our study, wave 2\n\n" + TSV),
    "padded, other case": lambda: write(TSV.replace("sex\t", " Sex \t").replace("age\n", "AGE\xa0\n")),
    "xlsx": excel,
    "other order": lambda: write(PEOPLE.sample(frac=1, random_state=0)),
    "bare numbers": lambda: write(PEOPLE.assign(participant_id=NUMBERS)[::-1]),
    "padded numbers": lambda: write(PEOPLE[::-1].replace("sub-", "", regex=True)),
    "file names": lambda: write(PEOPLE.assign(image=[i[7:] for i in IMAGES], participant_id="x")[::-1]),
    "no identifier": lambda: write(PEOPLE.drop(columns="participant_id")),
    "an unused column with gaps": lambda: write(PEOPLE.assign(notes=["a, b", None] * 6)),
}  # fmt: skip


@pytest.mark.parametrize("form", SAVED_AS)
def test_forms_that_give_the_clean_result(form):
    file, theirs = SAVED_AS[form](), ols("sex + site + age")
    assert stat(file, "male - female", "sex + site + age") == pytest.approx(
        theirs.tvalues["sex[T.male]"]
    )
    assert stat(file, "Zürich - New York", "sex + site + age") == pytest.approx(
        theirs.tvalues["site[T.Zürich]"]
    )
    assert stat(file, "age", "sex + site + age") == pytest.approx(theirs.tvalues["age"])


@pytest.mark.parametrize("form", SAVED_AS)
def test_those_forms_through_the_command(form):
    noise = np.random.default_rng(1).standard_normal((12, 4, 4, 4))
    noise[:, 0, 0, 0] = Y
    images = [save(name[1:], values) for name, values in zip(IMAGES, noise, strict=True)]
    words = ["--formula", "sex + site + age", "--contrast", "age", "--methods", "permutation"]
    words += ["--design", SAVED_AS[form](), "--n-permutations", 2, "--out", "out"]
    assert command("group", *images, *words) == 0
    expected = ols("sex + site + age").tvalues["age"]
    assert volume("out/stat-t_statmap.nii.gz")[0, 0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "contrast", "theirs", "term"),
    [
        (None, "male - female", "sex + site + age", "sex[T.male]"),
        ("0 + sex", "-1 1", "sex", "sex[T.male]"),
        ("sex", "sex[male] - sex[female]", "sex", "sex[T.male]"),
        ("center(age)", "intercept", "center(age)", "Intercept"),
        ("scale(age) + I(center(age)**2)", "age", "center(age) + I(center(age)**2)", "center(age)"),
        ("log(age)", "2 * log(age)", "np.log(age)", "np.log(age)"),
        (
            "sex * center(age)",
            "female - male",
            "C(sex, Sum) * center(age)",
            "C(sex, Sum)[S.female]",
        ),
        ("sex * center(age)", "age", "C(sex, Sum) * center(age)", "center(age)"),
        ("sex * age", "male:age - female:age", "sex * age", "sex[T.male]:age"),
        (
            "sex * site",
            "(female - male) / 2",
            "C(sex, Sum) * C(site, Sum)",
            "C(sex, Sum)[S.female]",
        ),
        ("sex + site", "intercept", "C(sex, Sum) + C(site, Sum)", "Intercept"),
    ],
)
def test_t_contrasts_against_statsmodels(formula, contrast, theirs, term):
    people = PEOPLE.assign(sex=[*PEOPLE.sex[:8], "female", "female", "female", "male"])
    assert stat(write(people), contrast, formula) == pytest.approx(
        ols(theirs, people).tvalues[term]
    )


@pytest.mark.parametrize(
    ("formula", "contrast", "reduced"),
    [
        ("site + age", "site", "age"),
        ("site + age", "Oslo - Zürich; Oslo - New York", "age"),
        ("site + age", "site; age", "1"),
        ("site * age", "site:age", "site + age"),
        ("site * sex", "site:sex", "site + sex"),
    ],
)
def test_f_contrasts_against_statsmodels(formula, contrast, reduced):
    assert stat(write(PEOPLE), contrast, formula) == pytest.approx(
        ols(formula).compare_f_test(ols(reduced))[0]
    )


def test_a_constant_given_implied_or_left_out_and_awkward_names():
    male, expected = (PEOPLE.sex == "male") * 1, ols("sex + age").tvalues["sex[T.male]"]
    for columns, contrast in [
        ({"male": male, "age": PEOPLE.age, "one": 1}, "male"),
        ({"non-male": 1 - male, "all male": male, "age": PEOPLE.age}, "all male-non-male"),
        ({"one": 1, "f": 1 - male, "m": male, "age": PEOPLE.age}, [0, -1, 1, 0]),
        ({"male": male, "age": PEOPLE.age}, [1, 0]),
    ]:
        assert stat(write(pd.DataFrame(columns)), contrast) == pytest.approx(expected)
    assert "intercept was added" in read_design(IMAGES, "design.tsv").warnings[0]
    awkward = write(PEOPLE.rename(columns={"age": "age-at scan"}).assign(sex=male + 1))
    assert stat(awkward, "sex[2] - sex[1]", "C(sex) + center(`age-at scan`)") == pytest.approx(
        expected
    )


def test_an_effect_at_a_covariates_zero_gets_a_warning():
    for formula, contrast, warned in [
        ("age", "intercept", True),
        ("sex * age", "male - female", True),
        ("sex + age", "male - female", False),
        ("center(age)", "intercept", False),
        ("sex * age", "age", False),
    ]:
        assert (
            bool(read_design(IMAGES, write(PEOPLE), formula).contrast_warnings(contrast)) == warned
        )


@pytest.mark.parametrize(
    "pattern", ["/d/con_{}.nii", "/d/s{:03d}/con_0001.img", "/d/sub-{}_run-2.nii.gz"]
)
def test_subjects_1_2_and_10_are_matched_by_number(pattern):
    images = sorted(pattern.format(n) for n in NUMBERS)
    design = read_design(images, write(PEOPLE), "age")
    assert [pattern.format(int(label[4:])) for label in design.labels] == images


def test_pairing_by_an_alphabetical_order_gets_a_warning():
    images = sorted(f"/d/con_{n}.nii" for n in NUMBERS)
    assert "10 comes before 2" in read_design(images, write(PEOPLE[["age"]]), "age").warnings[0]


def test_repeated_measures_are_matched_by_session_and_never_by_luck():
    images = [f"/d/sub-{s}_ses-{visit}.nii" for s in range(6) for visit in ("post", "pre")]
    visits = pd.DataFrame({"subject": np.repeat(range(6), 2), "session": ["pre", "post"] * 6})
    design = read_design(images, write(visits), "session + C(subject)")
    assert design.table.text("session") == ["post", "pre"] * 6
    assert design.warnings == ()
    assert "takes as independent" in read_design(images, "design.tsv", "session").warnings[0]
    assert design.block_labels("subject", 12) == list("001122334455")
    with pytest.raises(InputError, match="add a column 'image'"):
        read_design(images, write(visits.rename(columns={"session": "visit"})), "visit")


def test_missing_values():
    file = write(PEOPLE.assign(age=PEOPLE.age.where(~PEOPLE.index.isin([2, 9]))))
    with pytest.raises(InputError, match=r"no value for sub-03, sub-10\..*drop_missing"):
        read_design(IMAGES, file, "age")
    expected = ols("age", pd.read_csv(file, sep="\t")).tvalues["age"]
    assert stat(file, "age", "age", drop_missing=True) == pytest.approx(expected)
    assert "sub-03, sub-10" in read_design(IMAGES, file, "age", True).warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TSV.replace("sub-05", "sub-50"), "no entry for /study/sub-05"),
        (TSV + "sub-02\tmale\tOslo\t30\n", "sub-02 of column"),
        (TSV.replace("\t45.0", "\t45 years"), "line 5, column 'age': '45 years'"),
        (TSV.replace("\t45.0", "\t1,045"), "could be 1.045 or 1045"),
        (TSV.replace("\tmale", "\tMale", 1), "differ only in case"),
        (TSV.replace("\tmale", "\tmale.", 1), "case or punctuation"),
        (TSV.replace("\tmale", "\tｍａｌｅ", 1), "case or punctuation"),
        (TSV.replace("\tmale", "\tma\0le", 1), "not text"),
        (TSV.replace("\t45.0", ""), "line 5 has 3 cell"),
        (TSV.replace("site", "age"), "more than one column named age"),
        (TSV.replace("age", "years"), "no column 'age'"),
        (TSV.splitlines()[0], "no rows"),
        ("", "is empty"),
        (b"\x81\x8d\x00\x00\xd8", "not text"),
    ],
)
def test_tables_that_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_design(IMAGES, write(content), "sex + age")


@pytest.mark.parametrize(
    "term",
    [
        "open('ran', 'w')",
        "I(open('ran', 'w'))",
        "{open('ran', 'w')}",
        "center(open('ran', 'w').name)",
        "age.sum()",
    ],
)
def test_a_formula_or_contrast_is_never_run(term):
    with pytest.raises(InputError):
        read_design(IMAGES, write(PEOPLE), f"sex + {term}")
    with pytest.raises(InputError):
        stat("design.tsv", term)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        (None, "needs a contrast"),
        ("female - mael", "no effect is named at 'mael'.*female"),
        ("female * male", "only by a number"),
        ("female + 1", "only single effects"),
        ("site - age", "only single effects"),
        ("(female - male", "not closed"),
        ("1 -1", "2 weights"),
        ("0 1 0 0 0 0 0", "not estimable"),
        ("age / 0", "finite"),
    ],
)
def test_contrasts_that_are_refused(contrast, message):
    with pytest.raises(InputError, match=message):
        stat(write(PEOPLE), contrast, "sex + site + age")


MAT = "/NumWaves\t2\n/NumPoints\t12\n/PPheights\t\t1 1\n\n/Matrix\n" + "1.0e+00\t0\t\n0\t1\t\n" * 6
CON = (
    '/ContrastName1\t"A > B" \n/ContrastName2\t\n/NumWaves 2\n/NumContrasts 2\n/Matrix\n1 -1\n0 1\n'
)


def test_fsl_files():
    design = read_design(IMAGES, write(MAT.replace("\n", "\r\n"), "design.mat"))
    assert_array_equal(design.regressors.matrix, np.eye(2)[[0, 1] * 6])
    assert fsl.read_contrasts(write(CON, "design.con")) == [("A > B", [1, -1]), ("c2", [0, 1])]
    assert (
        len(set(design.block_labels(write("/Matrix\n" + "1\n2\n3\n" * 4, "design.grp"), 12))) == 3
    )
    assert_allclose(design.weights("EV1 - EV2"), [1, -1])
    with pytest.raises(InputError, match="says /NumPoints 12, but holds 11"):
        read_design(IMAGES, write(MAT[:-5], "design.mat"))
    assert "has no constant" in read_design(IMAGES, write("1\n-1\n" * 6, "design.mat")).warnings[0]


def test_real_participants_tables(shared):
    path = shared / "data/bids-tables/ds000030/participants.tsv"
    people = pd.read_csv(path, sep="\t").sample(12, random_state=0)
    images = [f"/d/{subject}_con.nii" for subject in people.participant_id]
    assert stat(path, "M - F", "gender + age", images) == pytest.approx(
        ols("gender + age", people).tvalues["gender[T.M]"]
    )


def mutations(text, count):
    rng = np.random.default_rng(0)
    pieces = [
        *"\t\n\r ,;:\"'`()[]{}*/+-^~|%.=\\0\0eé²٣",
        "n/a",
        "1e999",
        "**9",
        "C(",
        "sep=",
        "/Matrix",
        "\ufeff",
    ]
    for _ in range(count):
        changed = text[: rng.integers(1, 2 * len(text))]
        for _ in range(rng.integers(1, 5)):
            start = rng.integers(len(changed) + 1)
            changed = (
                changed[:start]
                + pieces[rng.integers(len(pieces))] * rng.integers(3)
                + changed[start + rng.integers(4) :]
            )
        yield changed


PARSERS = {
    "table": (TSV, lambda text: stat(write(text), "age")),
    "small table": ("a,b\n1,2\n", lambda text: read_table(write(text))),
    "formula": ("sex * center(age) + C(site)", lambda text: read_design(IMAGES, "people.tsv", text)),
    "contrast": ("(Oslo + Zürich) / 2 - New York; -1.5 * age", lambda text: stat("people.tsv", text)),
    "mat": (MAT, lambda text: stat(write(text, "design.mat"), "1 -1")),
    "con": (CON, lambda text: fsl.read_contrasts(write(text, "design.con"))),
    "smoothness": ("DLH 1.5\nVOLUME 80\n", lambda text: fsl.read_smoothness_fields(Path(write(text)))),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("parser", PARSERS)
def test_fuzzed_input_gives_a_result_or_our_own_error(parser):
    write(PEOPLE, "people.tsv")
    sample, parse = PARSERS[parser]
    refused = 0
    for text in mutations(sample, 1500):
        try:
            parse(text)
        except InputError:
            refused += 1
    assert 0 < refused < 1500


def test_identifiers_that_pairing_by_order_would_ignore():
    volumes = [f"/d/all.nii,{n}" for n in NUMBERS]
    assert read_design(volumes, write(PEOPLE), "age").warnings == ()
    assert "is not sorted" in read_design(volumes, write(PEOPLE[::-1]), "age").warnings[0]
    renamed = PEOPLE.rename(columns={"participant_id": "Proband"})
    assert read_design(IMAGES, write(renamed), "age").paired_by is None
    with pytest.raises(InputError, match=r"'Proband' .* seems to name the images"):
        read_design(IMAGES, write(renamed[::-1]), "age")


def test_numbers_that_stand_for_subjects_or_groups():
    images = [f"/d/sub-{s}_ses-{visit}.nii" for s in range(6) for visit in ("pre", "post")]
    visits = pd.DataFrame({"subject": np.repeat(range(6), 2), "session": ["pre", "post"] * 6})
    paired = stats.ttest_rel(Y[1::2], Y[::2]).statistic
    assert stat(write(visits), "post - pre", "session + subject", images) == pytest.approx(paired)
    assert "takes them as independent" in read_design(images).warnings[0]
    assert "write C(g)" in read_design(IMAGES, write(PEOPLE.assign(g=[1, 2] * 6)), "g").warnings[0]


def test_a_paired_contrast_in_a_model_without_the_subjects_gets_a_warning():
    images = [f"/s/sub-{n}_ses-{s}.nii" for n in range(6) for s in "ab"]
    people = {"subject": np.repeat(range(6), 2), "session": list("ab") * 6}
    file = write(pd.DataFrame(people | {"arm": np.repeat(["x", "y"], 6)}))

    def warned(formula, contrast):
        design = read_design(images, file, formula, blocks="subject")
        return any("unpaired" in text for text in design.contrast_warnings(contrast))

    assert warned("session", "b - a")
    assert not warned("session + C(subject)", "b - a")
    assert not warned("session + arm", "x - y")


@pytest.mark.parametrize(
    ("label", "encoding"), [("муж", "cp1251"), ("Αθήνα", "cp1253"), ("北京", "gbk")]
)
def test_another_scripts_code_page_is_refused_and_not_garbled(label, encoding):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_table(write(TSV.replace("Oslo", label).replace("ü", "u").encode(encoding)))
    western = TSV.replace("Oslo", "Jääär, Évry, São João")
    assert "Jääär, Évry, São João" in read_table(write(western.encode("cp1252"))).text("site")


def test_a_table_in_two_encodings_is_refused():
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_table(write(TSV.encode() + "sub-13\tmale\tZürich\t30\n".encode("cp1252")))


def test_an_interaction_may_be_named_without_its_centring():
    file, formula = write(TSV), "site * center(age)"
    assert stat(file, "site:age", formula) == stat(file, "site:center(age)", formula)
