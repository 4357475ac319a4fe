import gzip
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lcdif_jax import limits
from lcdif_jax.data.prepare import prepare
from lcdif_jax.errors import InputError

WORDS = ["Never", "Hardly ever", "Often", "Always"]


def same(dataset, survey, *warnings, names=None):
    np.testing.assert_array_equal(dataset.responses, survey.fillna(0) - 1)
    assert [item.name for item in dataset.coding.items] == (names or list(survey))
    assert {notice.code for notice in dataset.warnings} == set(warnings)


def text(frame, sep=",", **options):
    return frame.to_csv(sep=sep, lineterminator="\n", **{"index": False, **options})


def write(frame, path):
    match path.suffix:
        case ".xlsx":
            frame.to_excel(path, index=False)
        case ".sav":
            pyreadstat.write_sav(frame, str(path))
        case ".dta":
            frame.to_stata(path, write_index=False)
        case ".parquet":
            frame.to_parquet(path)
        case _:
            frame.to_csv(path, index=False)
    return path


@pytest.mark.parametrize("sep", ",;\t |")
@pytest.mark.parametrize("declared", [False, True])
def test_any_separator_whatever_the_extension(survey, saved, sep, declared):
    same(prepare(saved(f"sep={sep}\n" * declared + text(survey, sep), "survey.xls")), survey)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_keep_names(survey, saved, encoding, ending):
    survey = survey.rename(columns={"Q1": "Größe €"})
    guessed = ["encoding_guessed"] * (encoding in ("utf-16-be", "cp1252"))
    same(prepare(saved(text(survey).replace("\n", ending).encode(encoding))), survey, *guessed)


def test_named_encoding(survey, saved):
    survey = survey.rename(columns={"Q1": "вопрос"})
    path = saved(text(survey).encode("cp1251"))
    same(prepare(path, encoding="cp1251"), survey)
    for wrong in ("utf-8", "klingon"):
        with pytest.raises(InputError, match="--encoding"):
            prepare(path, encoding=wrong)


@pytest.mark.parametrize("sep", ",; ")
@pytest.mark.parametrize(
    "title",
    ["Survey\n\n", "Survey{0}{0}{0}{0}\n", "Wave 2, May, final\n", "a b c d e f g h\nN=9\n"],
)
def test_title(survey, saved, title, sep):
    same(prepare(saved(title.format(sep) + text(survey, sep))), survey, "title_skipped")


def test_blank_lines_padding_and_empty_columns(survey, saved):
    lines = [f" {line.replace(',', ' , ')} ,," for line in text(survey).splitlines()]
    lines.insert(7, "  ")
    same(prepare(saved("\n" + "\n".join(lines) + "\n\n")), survey, "blank_lines", "unnamed_column")


def test_row_names_are_no_item(survey, saved):
    same(prepare(saved(text(survey, index=True))), survey, "unnamed_column")
    from_r = saved(text(survey, " ", index=True, index_label=False))
    same(prepare(from_r, items="Q1:Q5"), survey, "row_names")


@pytest.mark.parametrize(("sep", "mark"), [",.", ";,", "\t,", " ,", ",,"])
def test_codes_with_decimals(survey, saved, sep, mark):
    same(prepare(saved(text(survey.astype(float), sep, decimal=mark))), survey)


def test_no_header_keeps_the_first_row(survey, saved):
    survey.iloc[0] = [1, 2, 3, 4, np.nan]
    path = saved(survey.to_string(header=False, index=False, na_rep=".", col_space=6), "m.dat")
    names = [f"item{k}" for k in range(1, 6)]
    same(prepare(path), survey, "no_header", names=names)
    same(prepare(path, header=False), survey, names=names)


def test_no_header_above_words_or_a_nearly_empty_row(survey, saved):
    survey = survey.astype(float)
    names = [f"item{k}" for k in range(1, 6)]
    for first in ([1, 2, 3, 4, 1], [2, np.nan, np.nan, np.nan, np.nan]):
        survey.iloc[0] = first
        words = survey.map(lambda code: WORDS[int(code) - 1], na_action="ignore")
        path = saved(text(words, header=False))
        same(prepare(path, levels=WORDS), survey, "no_header", names=names)


def test_numbers_as_names(survey, saved):
    survey.columns = list("12345")
    same(prepare(saved(text(survey))), survey)
    same(prepare(saved(text(survey.iloc[:, :4])), header=True), survey.iloc[:, :4])


@pytest.mark.parametrize("header_rows", [2, 3])
@pytest.mark.parametrize("levels", [None, WORDS])
def test_qualtrics(survey, saved, header_rows, levels):
    answers = survey.map(lambda code: WORDS[code - 1]) if levels else survey
    answers = answers.assign(ResponseId=[f"R_{k}" for k in survey.index])
    labels = [{name: f'How "often",\nif ever, {name}?' for name in answers}]
    labels += [{name: f'{{"ImportId":"{name}"}}' for name in answers}] * (header_rows - 2)
    path = saved(text(pd.concat([pd.DataFrame(labels), answers])))
    for source in (path, pd.read_csv(path)):
        same(prepare(source, id_column="ResponseId", levels=levels), survey, "header_rows_skipped")


@pytest.mark.parametrize("suffix", [".xlsx", ".sav", ".dta", ".parquet", ".csv.gz", ".csv.zip"])
def test_formats_whole_and_cut_short(survey, tmp_path, suffix):
    survey = survey.mask(np.eye(*survey.shape, dtype=bool))
    path = write(survey, tmp_path / f"survey{suffix}").rename(tmp_path / "misnamed.txt")
    same(prepare(path), survey)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match=r"misnamed\.txt cannot be read"):
        prepare(path)


def test_spss_missing_values_and_labels(survey, tmp_path):
    labels = {"Q1": {**dict(enumerate(WORDS, 1)), 9: "Refused"}}
    path, holes = str(tmp_path / "s.sav"), survey.astype(float)
    holes.iloc[3, 0] = np.nan
    pyreadstat.write_sav(
        holes.fillna(9), path, missing_ranges={"Q1": [9]}, variable_value_labels=labels
    )
    dataset = prepare(path)
    same(dataset, holes, "declared_missing")
    assert dataset.coding.items[0].labels == tuple(WORDS)
    assert prepare(path, levels=WORDS[::-1]).coding.items[0].categories == (4, 3, 2, 1)
    assert prepare(path, missing="never").coding.items[0].categories == (2, 3, 4)


def test_stata_extended_missing_values(survey, tmp_path):
    path, marked = str(tmp_path / "s.dta"), survey.astype({"Q1": object})
    marked.iloc[3, 0] = "a"
    pyreadstat.write_dta(marked, path, missing_user_values={"Q1": ["a"]})
    same(prepare(path), survey.where(marked != "a"))


def test_sheets(survey, tmp_path):
    path = tmp_path / "s.xlsx"
    with pd.ExcelWriter(path) as book:
        survey[:2].to_excel(book, sheet_name="Cover")
        survey.to_excel(book, sheet_name="First", index=False, startrow=2, startcol=1)
        book.sheets["First"]["B1"] = "A title"
        (5 - survey).to_excel(book, sheet_name="Second", index=False)
    same(prepare(path), survey, "sheet_guessed", "title_skipped")
    same(prepare(path, sheet="second"), 5 - survey)
    same(prepare(path, sheet="3"), 5 - survey)
    with pytest.raises(InputError, match="First, Second"):
        prepare(path, sheet="Third")


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [
        ("xlsx", "python_calamine", "excel"),
        ("sav", "pyreadstat", "spss"),
        ("dta", "pyreadstat", "stata"),
        ("parquet", "pyarrow.parquet", "parquet"),
    ],
)
def test_missing_extra_is_named(survey, tmp_path, monkeypatch, suffix, module, extra):
    path = write(survey, tmp_path / f"s.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"lcdif-jax\[{extra}\]"):
        prepare(path)


@pytest.mark.parametrize("token", ["", " ", "NA", "n/a", ".", "NaN", "#NULL!"])
def test_marks_for_no_answer(survey, saved, token):
    survey = survey.mask(np.eye(*survey.shape, dtype=bool))
    same(prepare(saved(text(survey, na_rep=token))), survey)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2,3", "Line 151 has 3 cells"),
        ("1,2,3,4,1,2", "Line 151 has 6 cells"),
        ("1,2,-1.8e300,4,1", "Q3 has '-1.8e300' among its codes"),
        ("1,2,oops,4,1", "Q3 has 'oops' among its codes, in line 151"),
        ('1,2,3,4,"1', "Line 151 opens a quot"),
        ('1,2,3,4,"a\n1,1,1,1,1\n1,2,3,4,"b', "Line 151 opens a quot"),
    ],
)
def test_faulty_line_is_named(survey, saved, line, message):
    lines = text(survey).splitlines()
    lines.insert(150, line)
    with pytest.raises(InputError, match=message):
        prepare(saved("\n".join(lines)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (b"a,b,c\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "known format"),
        (b"a,b,a\n1,2,1\n2,1,2\n", "repeats 'a'"),
    ],
)
def test_unusable_file(saved, content, message):
    with pytest.raises(InputError, match=message):
        prepare(saved(content))


def test_path_that_is_no_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        prepare(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is not a file"):
        prepare(tmp_path)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".sav", ".parquet", ".csv.gz", ".csv.zip"])
@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_ITEMS", "MAX_UNPACKED_BYTES"])
def test_limits(survey, tmp_path, monkeypatch, suffix, limit):
    path = write(survey, tmp_path / f"s{suffix}")
    monkeypatch.setattr(limits, limit, 4)
    with pytest.raises(InputError, match="limit is 4"):
        prepare(path)


def test_small_files_that_unpack_to_too_much(saved, tmp_path):
    with pytest.raises(InputError, match="Too many rows"):
        prepare(saved(gzip.compress(b"1\n" * (limits.MAX_ROWS + 1000), 1)))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD20000"] = 1
    book.save(tmp_path / "s.xlsx")
    with pytest.raises(InputError, match="used range"):
        prepare(tmp_path / "s.xlsx")


def test_archive_of_several_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "s.zip", "w") as archive:
        archive.writestr("data.csv", "a")
        archive.writestr("codebook.txt", "b")
    with pytest.raises(InputError, match=r"data\.csv, codebook\.txt"):
        prepare(tmp_path / "s.zip")


@st.composite
def tables(draw):
    """Responses in which every category occurs, and the frame of codes that stands for them."""
    width, size = draw(st.integers(3, 6)), draw(st.integers(2, 7))
    row = st.lists(st.integers(-1, size - 1), min_size=width, max_size=width)
    rows = draw(st.lists(row, max_size=12)) + [[k] * width for k in range(size)]
    responses = np.array(draw(st.permutations(rows)))
    low, step = draw(st.sampled_from([(1, 1), (-2, 1), (10, 10), (0.5, 0.5)]))
    codes = np.where(responses < 0, np.nan, low + step * responses)
    return responses, pd.DataFrame(codes, columns=[f"v{k}" for k in range(width)])


@settings(max_examples=100)
@given(
    table=tables(),
    sep=st.sampled_from(",;\t "),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    blank=st.sampled_from(["", "NA", "."]),
    header=st.booleans(),
    quoting=st.sampled_from([0, 1]),
)
def test_text_round_trip(tmp_path_factory, table, sep, decimal, encoding, blank, header, quoting):
    responses, frame = table
    blank = blank or ("." if sep == " " else "")
    path = tmp_path_factory.getbasetemp() / "round_trip.txt"
    content = text(frame, sep, decimal=decimal, na_rep=blank, header=header, quoting=quoting)
    path.write_bytes(content.encode(encoding))
    np.testing.assert_array_equal(prepare(path).responses, responses)


@given(tables(), st.sampled_from(["xlsx", "sav", "dta", "parquet", "csv.gz"]))
def test_format_round_trip(tmp_path_factory, table, suffix):
    responses, frame = table
    # The numbers keep a last row without answers inside a sheet's used range.
    numbered = frame.assign(number=range(len(frame)))
    path = write(numbered, tmp_path_factory.getbasetemp() / f"round_trip.{suffix}")
    dataset = prepare(path, id_column="number")
    np.testing.assert_array_equal(dataset.responses, responses)
    assert dataset.ids == [str(k) for k in range(len(frame))]


@given(tables())
def test_round_trip_in_memory(table):
    responses, frame = table
    array = frame.to_numpy()
    for data in (
        frame.convert_dtypes(),
        frame.astype("category"),
        frame.to_dict("list"),
        array.astype(np.float32),
        np.ma.array(np.nan_to_num(array, nan=77), mask=np.isnan(array)),
        np.where(np.isnan(array), None, array).tolist(),
    ):
        np.testing.assert_array_equal(prepare(data).responses, responses)
