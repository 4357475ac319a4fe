import re

import numpy as np
import pandas as pd
import pytest

from lcdif_jax.data.columns import select_names
from lcdif_jax.data.prepare import prepare
from lcdif_jax.errors import InputError

WORDS = ["None", "A little", "Some", "A lot"]


def warnings_of(dataset):
    return dict(dataset.warnings)


def refusal(data, **options):
    """The message, after checking that the `--levels` it offers does overrule it."""
    with pytest.raises(InputError) as caught:
        prepare(data, **options)
    message = str(caught.value)
    if offer := re.search(r"--levels[ =](-?\d\S*)\.$", message):
        assert prepare(data, levels=offer[1], **options).responses.shape == data.shape
    return message


def test_selecting_names():
    names = ["id", "Q1A", "Q1B", "Q2A", "a,b", "x:y", "AGE", "age"]
    assert select_names("q1a:Q2A, ID", names, "--items") == ["Q1A", "Q1B", "Q2A", "id"]
    assert select_names(["q*a", "x:y", "age"], names, "--items") == ["Q1A", "Q2A", "x:y", "age"]
    assert select_names('"a,b":x:y', names, "--items") == ["a,b", "x:y"]
    for spec, message in [
        ("Q2", "--anchors: 'Q2' is not among.*Did you mean Q2A"),
        ("Q1A,q1a", "Q1A more than once"),
        ("Age", "AGE or age"),
        ("Q2A:Q1A", "backwards"),
        ("Q1A:Q9", "'Q9'"),
        ("Z*", "matches none"),
    ]:
        with pytest.raises(InputError, match=message):
            select_names(spec, names, "--anchors")


def test_words_need_an_order(survey):
    words = survey.map(lambda code: WORDS[code - 1])
    ordered = words.astype(pd.CategoricalDtype(WORDS, ordered=True))
    np.testing.assert_array_equal(prepare(ordered).responses, survey - 1)
    for unordered in (words, words.astype("category")):
        assert all(word in refusal(unordered) for word in [*WORDS, "--levels"])
    words.iloc[::2] = words.iloc[::2].map(str.upper)
    dataset = prepare(words.assign(Q5=survey.Q5), levels=",".join(WORDS))
    np.testing.assert_array_equal(dataset.responses, survey - 1)
    assert dataset.coding.items[0].categories == tuple(WORDS)
    assert re.search("'a lot' in rows", refusal(words, levels=WORDS[:3]), re.IGNORECASE)


def test_true_and_false(survey, saved):
    truth = survey > 2
    for data in (truth, saved(truth.to_csv(index=False))):
        np.testing.assert_array_equal(prepare(data).responses, truth)


@pytest.mark.parametrize(("low", "step"), [(0, 1), (-2, 1), (10, 10), (0, 25), (6, 1), (-3, 2)])
def test_codes_from_anywhere(survey, low, step):
    dataset = prepare(low + step * (survey - 1))
    np.testing.assert_array_equal(dataset.responses, survey - 1)
    assert dataset.coding.items[0].categories == tuple(range(low, low + 4 * step, step))
    assert not dataset.warnings


@pytest.mark.parametrize("low", [0, 1])
@pytest.mark.parametrize("sizes", [(2, 2, 2, 2, 20), (2, 3, 5, 7, 11, 20), (2, 20, 20)])
def test_mixed_numbers_of_categories(graded, low, sizes):
    frame = graded([np.linspace(-4, 4, size + 1)[1:-1] for size in sizes], rows=600)
    assert [len(item.categories) for item in prepare(frame + low).coding.items] == list(sizes)


def test_unused_and_rare_categories(survey):
    survey["Q1"] = survey.Q1.replace(3, 2)
    survey["Q2"] = survey.Q2.replace(4, 3)
    survey["Q3"] = survey.Q3.replace(1, 2)
    survey.loc[:1, "Q3"] = 1
    dataset = prepare(survey)
    assert dataset.coding.items[0].categories == (1, 2, 4)
    np.testing.assert_array_equal(dataset.responses[:, 0] == 2, survey.Q1 == 4)
    assert "Q1 (3), Q2 (4)." in warnings_of(dataset)["unused_category"]
    assert ": Q3 (1)." in warnings_of(dataset)["rare_category"]


@pytest.mark.parametrize("code", [99, -9, 9, -1, 999, 0, 55, 2.5])
@pytest.mark.parametrize("items", [["Q2"], ["Q1", "Q2", "Q3", "Q4", "Q5"]])
def test_undeclared_missing_code(survey, code, items):
    survey = survey.astype(float)
    for k, name in enumerate(items):
        survey.loc[3 * k : 3 * k + 2, name] = code
    assert re.search(f"Q2.*--missing[ =]{code}", refusal(survey))
    expected = np.where(survey == code, -1, survey - 1)
    np.testing.assert_array_equal(prepare(survey, missing=str(code)).responses, expected)


@pytest.mark.parametrize("code", [99, -9])
def test_undeclared_missing_code_on_other_scales(survey, code):
    for frame in (10 * survey, survey // 3, survey - 3):
        frame.loc[:120, "Q2"] = code
        assert f"--missing={code}" in refusal(frame)


@pytest.mark.parametrize("seed", range(5))
def test_rare_lowest_answers_are_accepted(graded, seed):
    rare, common = [-5.5, -2, 0, 2], [-2, -1, 0, 2]
    some = prepare(graded([rare, rare, common, common, common], 500, seed))
    assert "rare_lowest_code" not in warnings_of(some)
    every = graded([rare] * 8, 1000, seed)
    assert "rare_lowest_code" in warnings_of(prepare(every))
    assert prepare(graded([[-6, 0, 6]] * 8, 300, seed) + 1).responses.shape == (300, 8)


def test_zeros_of_the_self_esteem_scale(shared_data):
    with pytest.raises(InputError, match=r"code 0 .* --missing 0"):
        prepare(shared_data / "rse.csv", items="Q1:Q10")
    responses = prepare(shared_data / "rse.csv", items="Q1:Q10", missing="0").responses
    assert responses.shape == (47974, 10)
    assert (responses.max(axis=1) < 0).sum() == 45


@pytest.mark.parametrize(
    "make",
    [
        lambda frame: frame.index,
        lambda frame: "P" + frame.index.astype(str),
        lambda frame: 18 + frame.index % 4,
        lambda frame: 18 + frame.index % 25,
        lambda frame: frame.sum(axis=1),
        lambda frame: frame.mean(axis=1),
        lambda frame: frame.Q1 + frame.Q2 - frame.Q3 + 2,
    ],
)
def test_column_that_is_no_item(survey, make):
    assert re.search("Column extra .*--items", refusal(survey.assign(extra=make(survey))))


def test_total_of_binary_items(graded):
    frame = graded([[0]] * 8)
    assert "is a total" in refusal(frame.assign(extra=frame.sum(axis=1)))


def test_column_named_like_no_item(survey):
    assert "Gender" in warnings_of(prepare(survey.assign(Gender=survey.index % 2)))["doubtful_item"]


def test_constant_and_empty_items_are_left_out(survey):
    dataset = prepare(survey.assign(Q2=3, Q4=np.nan))
    assert [item.name for item in dataset.coding.items] == ["Q1", "Q3", "Q5"]
    assert "Q2" in warnings_of(dataset)["constant_item"]
    assert "Q4" in warnings_of(dataset)["empty_item"]
    assert re.search("three items.*Q1, Q2, Q3", refusal(survey.assign(Q1=1, Q2=3, Q3="x")))
    assert "three items" in refusal(survey, items="Q1,Q2")


def test_row_without_answers_keeps_its_place(survey, saved):
    survey = survey.astype(float)
    survey.iloc[[4, -1]] = survey.iloc[7, 0] = np.nan
    dataset = prepare(saved(survey.to_csv(index=False, sep="\t")))
    np.testing.assert_array_equal(dataset.responses, survey.fillna(0) - 1)
    assert "lines 6, 201" in warnings_of(dataset)["no_answers"]
    assert [item.n_missing for item in dataset.coding.items] == [1, 0, 0, 0, 0]


def test_reversing(survey):
    plain, turned = prepare(survey), prepare(survey, reverse="q2")
    np.testing.assert_array_equal(turned.responses, survey.assign(Q2=5 - survey.Q2) - 1)
    item = turned.coding.items[1]
    assert (item.reversed, item.categories) == (True, (4, 3, 2, 1))
    assert item.counts == plain.coding.items[1].counts[::-1]


def test_order_of_rows_and_columns(survey):
    plain, turned = prepare(survey), prepare(survey.iloc[::-1, ::-1])
    np.testing.assert_array_equal(turned.responses[::-1, ::-1], plain.responses)
    assert turned.coding.items[::-1] == plain.coding.items


def test_1300_items(graded):
    frame = graded([[-1, 1]] * 1300, rows=60)
    np.testing.assert_array_equal(prepare(frame.to_numpy()).responses, frame)


@pytest.mark.parametrize(
    ("data", "message"),
    [([[1, 2, 1], [1, 2]], "Row 2 has 2"), (np.ones(5), "shape"), (np.ones((0, 5)), "empty")],
)
def test_unusable_array(data, message):
    assert message in refusal(data)
