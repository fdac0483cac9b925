"""score_batch on threads, and on the columns of Arrow, pandas and Polars."""

import gramstore
import pandas
import polars
import pyarrow
import pytest
from conftest import sentences

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts:RuntimeWarning")

TEXTS = ["", *sentences(2, 500, words=400)]


@pytest.fixture(scope="module")
def model():
    return gramstore.train(sentences(1, 2000))


class OnlyArrow:
    """An Arrow column that cannot be iterated over, so it cannot be converted to Python strings."""

    def __init__(self, column):
        for name in ["__arrow_c_array__", "__arrow_c_stream__"]:
            if hasattr(column, name):
                setattr(self, name, getattr(column, name))


def columns(texts):
    array = pyarrow.array(texts)
    for kind in ["string", "large_string", "string_view", "binary", "large_binary", "binary_view"]:
        yield pyarrow.array(texts, getattr(pyarrow, kind)())
    yield pyarrow.array(["before", *texts, "after"])[1:-1]
    yield pyarrow.chunked_array([array[:1], array[:0], array[1:]])
    yield array.dictionary_encode()
    for kind in [object, "string[pyarrow]", "category"]:
        yield pandas.Series(texts, dtype=kind)
    yield polars.Series(["before", *texts])[1:]
    yield polars.Series(texts, dtype=polars.Categorical)


def test_a_column_gives_the_scores_of_its_strings(model):
    expected = [model.score(text, eos=False) for text in TEXTS]
    for column in columns(TEXTS):
        assert model.score_batch(OnlyArrow(column), eos=False) == expected, column


@pytest.mark.parametrize("threads", [1, 2, 7, None])
def test_threads_keep_the_order(model, threads):
    texts = TEXTS * 200
    expected = [model.score(text) for text in TEXTS] * 200
    assert model.score_batch(texts, threads=threads) == expected
    assert model.score_batch(pyarrow.array(texts), threads=threads) == expected
    assert model.score_batch(texts[:2], threads=threads) == expected[:2]


def test_a_null_is_reported_with_its_row(model):
    for column in columns(["a", "b", None, "c"]):
        with pytest.raises(TypeError, match="row 2 is null"):
            model.score_batch(column)


def test_inputs_that_are_not_text_columns(model):
    assert model.score_batch(pandas.Series([], dtype=float)) == model.score_batch(pyarrow.array([], "string")) == []
    assert model.score_batch(pandas.Series(["aab", b"\xff"])) == [model.score("aab"), model.score(b"\xff")]
    for table in [pandas.DataFrame, polars.DataFrame, pyarrow.table]:
        with pytest.raises(TypeError, match="not a table"):
            model.score_batch(table({"text": TEXTS}))
    with pytest.warns(RuntimeWarning, match="keys"):
        assert model.score_batch({"aab": TEXTS}) == model.score_batch({"aab": 1})
    with pytest.raises(TypeError, match="str or bytes"):
        model.score_batch(polars.Series([1, 2]))
    with pytest.raises(ValueError, match="threads is 0"):
        model.score_batch(TEXTS, threads=0)
