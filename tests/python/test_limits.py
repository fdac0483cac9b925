"""Huge, damaged and endless arguments raise ordinary exceptions, and long calls end on Ctrl-C."""

import contextlib
import itertools
import random
import signal
from collections.abc import Callable, Iterator
from typing import Any

import gramstore
import numpy
import pyarrow
import pytest
from conftest import Sandbox, sentences

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts:RuntimeWarning")

LINES = sentences(1, 2000)
# More items than any address space has room for.
HUGE = 1 << 50


@pytest.fixture(scope="module")
def model() -> gramstore.Model:
    return gramstore.train(LINES)


@pytest.fixture(scope="module", params=["dash", "line", "trie", "hash", "kenlm-probing", "kenlm-trie"])
def each_layout(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> gramstore.Model:
    if not request.param.startswith("kenlm"):
        return gramstore.train(LINES, order=4, lm_layout=request.param)
    path = tmp_path_factory.mktemp("binary") / "model.bin"
    gramstore.train(LINES, order=4).save(path, request.param)
    return gramstore.Model(path)


@pytest.mark.parametrize("dtype", ["uint32", "int64", "uint8", ">i4"])
def test_a_huge_array_of_words_is_a_memoryerror(model: gramstore.Model, dtype: str) -> None:
    words = numpy.broadcast_to(numpy.ones(1, dtype), HUGE)
    for call in [model.advance_beam, model.next_scores]:
        with pytest.raises(MemoryError):
            call(gramstore.State(), words)
        assert numpy.array_equal(call(gramstore.State(), words[:3])[0], call(gramstore.State(), [1, 1, 1])[0])


def test_other_huge_arguments_raise_ordinary_exceptions(sandbox: Sandbox, model: gramstore.Model) -> None:
    store = gramstore.Store(sandbox.build(LINES), poll=None)
    beam = numpy.broadcast_to(model.beam(1), (HUGE, model.beam(1).shape[1]))
    texts = numpy.broadcast_to(numpy.array(["aab"], object), HUGE)
    for call in [
        lambda: model.next_scores(beam),
        lambda: model.next_scores(beam, []),
        lambda: model.advance_beam(beam, [1]),
        lambda: model.beam(HUGE),
        lambda: model.score_batch(texts),
        lambda: model.word_ids(texts),
        lambda: store.count_batch(texts),
        lambda: store.related_batch([texts]),
        lambda: store.related_batch(numpy.broadcast_to(texts[:2], (HUGE, 2))),
        lambda: gramstore.State().__setstate__(range(HUGE)),
    ]:
        with pytest.raises((MemoryError, ValueError, TypeError)):
            call()


def test_a_foreign_state_late_in_a_long_beam_changes_no_state(model: gramstore.Model) -> None:
    beam = model.beam(50_000)
    beam[-1, 0] ^= 1
    before = beam.copy()
    with pytest.raises(ValueError, match="another model"):
        model.advance_beam(beam, numpy.ones(len(beam), "uint32"), out=beam)
    assert numpy.array_equal(beam, before)


def tampered(rng: random.Random, numbers: list[int], places: list[int], bits: int) -> list[int]:
    numbers = list(numbers)
    for place in rng.sample(places, rng.randint(1, 4)):
        choices = [0, (1 << bits) - 1, rng.getrandbits(rng.randint(1, bits)), numbers[place] ^ 1 << rng.randrange(bits)]
        numbers[place] = rng.choice(choices)
    return numbers


def test_a_tampered_state_gives_an_answer_or_a_valueerror(each_layout: gramstore.Model) -> None:
    model = each_layout
    rng = random.Random(0)
    words = numpy.arange(0, model.vocabulary_size, 7)

    def use(state: Any) -> None:
        for call in [model.next_scores, lambda state: model.next_scores(state, words)]:
            with contextlib.suppress(ValueError):
                call(state)
        for count in [1, len(words)]:
            with contextlib.suppress(ValueError):
                model.next_scores(model.advance_beam(state, words[:count])[1][0])

    for line in LINES[:1500]:
        state = model.state_after(line)
        row = model.beam(1, state)[0].tolist()
        use(numpy.array(tampered(rng, row, list(range(1, len(row))), 32), "uint32"))
        # The history lengths, and the first keys and memos.
        numbers = tampered(rng, state.__reduce__()[2], [1, 2, 3, 4, 5, 33, 34, 35, 36], rng.choice([8, 31, 64]))
        with contextlib.suppress(ValueError):
            state.__setstate__(numbers)
            use(state)
            for word in line.split():
                model.BaseScore(state, word, state)


def test_a_pickled_history_beyond_the_order_is_refused(each_layout: gramstore.Model) -> None:
    state = each_layout.state_after(LINES[0])
    tag, _, *cells = state.__reduce__()[2]
    state.__setstate__([tag, 1 << 20, *cells])
    with pytest.raises(ValueError, match="damaged"):
        each_layout.BaseScore(state, "aab", gramstore.State())


class Interrupted(Exception):
    pass


@contextlib.contextmanager
def interrupted_at_signal(number: int) -> Iterator[None]:
    """Sends signals continuously. Python coalesces signals that arrive during a call that does not check for them."""
    handled = itertools.count(1)

    def handle(*_: object) -> None:
        if next(handled) == number:
            raise Interrupted

    previous = signal.signal(signal.SIGALRM, handle)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        with pytest.raises(Interrupted):
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_long_calls_run_signal_handlers(sandbox: Sandbox, model: gramstore.Model) -> None:
    store = gramstore.Store(sandbox.build(LINES), poll=None)
    endless = gramstore.train(["a " * 1000], order=2)
    beam = numpy.tile(model.beam(1, model.state_after(LINES[0])), (20_000, 1))
    words = numpy.arange(20_000) % model.vocabulary_size
    calls: list[Callable[[], object]] = [
        lambda: endless.sample(n=1, temperature=0, max_words=HUGE),
        lambda: model.score_batch(itertools.repeat(LINES[0])),
        lambda: model.next_scores(beam, words),
        lambda: store.related_batch(itertools.repeat(("aab", "aac"))),
    ]
    for call in calls:
        with interrupted_at_signal(3):
            call()


def corrupted(array: pyarrow.Array, buffer: int, place: int, value: int, dtype: str = "int32") -> pyarrow.Array:
    """Overwrites a number in one of the array's buffers, after pyarrow has validated the array."""
    buffers = [part and pyarrow.py_buffer(bytearray(part.to_pybytes())) for part in array.buffers()]
    if pyarrow.types.is_dictionary(array.type):
        copy = pyarrow.DictionaryArray.from_buffers(array.type, len(array), buffers, array.dictionary)
    else:
        copy = pyarrow.Array.from_buffers(array.type, len(array), buffers)
    numpy.frombuffer(buffers[buffer], dtype, count=place + 1)[place] = value
    return copy


def test_a_damaged_arrow_array_is_a_valueerror(model: gramstore.Model) -> None:
    texts = ["aab aac aad aab aac", "aab", "aac aab"]
    strings = pyarrow.array(texts)
    for array in [
        corrupted(strings, 1, 1, 1 << 30),
        corrupted(strings, 1, 2, 1),
        corrupted(strings, 1, 1, -5),
        corrupted(strings, 2, 0, 0xE9, "uint8"),
        corrupted(pyarrow.array(texts, pyarrow.large_binary()), 1, 1, 1 << 40, "int64"),
        corrupted(pyarrow.array(texts, pyarrow.string_view()), 1, 2, 7),
        corrupted(pyarrow.array(texts, pyarrow.string_view()), 1, 3, 1 << 30),
        corrupted(strings.dictionary_encode(), 1, 1, 3),
    ]:
        for column in [array, pyarrow.chunked_array([array])]:
            with pytest.raises(ValueError, match="cannot read the Arrow column"):
                model.score_batch(column)


def test_arrow_capsules_cannot_be_read_twice(model: gramstore.Model) -> None:
    class Exported:
        capsules = pyarrow.array(["aab"]).__arrow_c_array__()

        def __arrow_c_array__(self) -> object:
            return self.capsules

    assert model.score_batch(Exported()) == [model.score("aab")]
    with pytest.raises(ValueError, match="read already"):
        model.score_batch(Exported())
