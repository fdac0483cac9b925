"""A query that a store cannot answer well gives one RuntimeWarning."""

import warnings
from collections.abc import Callable
from typing import Any

import gramstore
import pytest
from conftest import Sandbox

SENTENCES = ["The ferry crossed the river.", "Did Dr. Lee see the ferry?", "The river was wide."]
PARAGRAPH = " ".join(SENTENCES)
SCORERS: list[Callable[[gramstore.Model, str], object]] = [
    gramstore.Model.score,
    gramstore.Model.perplexity,
    gramstore.Model.full_scores,
    lambda model, text: model.score_batch([text]),
]


@pytest.fixture
def store(sandbox: Sandbox) -> gramstore.Store:
    return gramstore.Store(sandbox.build([PARAGRAPH], "--order", "3", "--tokenize", "--split-sentences"), poll=None)


def messages_of(call: Callable[[], object], times: int = 30) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(times):
            call()
    assert all((found.category, found.filename) == (RuntimeWarning, __file__) for found in caught)
    return [str(found.message) for found in caught]


@pytest.mark.parametrize(
    "method, fitting, too_long",
    [("count", "a b c", "a b c."), ("count_batch", ["a b c"], ["the", "a b c d"]), ("matches", "* * a", "* * * *")],
)
def test_a_phrase_beyond_the_order(store: gramstore.Store, method: str, fitting: Any, too_long: Any) -> None:
    assert messages_of(lambda: getattr(store, method)(fitting)) == []
    [message] = messages_of(lambda: getattr(store, method)(too_long))
    assert "4 tokens, but the counts are of order 3" in message


@pytest.mark.parametrize("score", SCORERS)
def test_text_that_is_tokenized_differently(store: gramstore.Store, score: Any) -> None:
    for text, causes in [(SENTENCES[1], []), ("zebras graze", ["unknown"]), (PARAGRAPH, ["--split-sentences"])]:
        model = store.model()
        messages = messages_of(lambda: score(model, text))  # noqa: B023
        assert all(cause in message for cause, message in zip(causes, messages, strict=True))


def test_each_batch_is_judged_by_itself(store: gramstore.Store) -> None:
    model = store.model()
    assert messages_of(lambda: model.score_batch(SENTENCES * 2000), times=1) == []
    assert len(messages_of(lambda: model.score_batch(["zebras graze"] * 50_000, threads=2), times=2)) == 1
