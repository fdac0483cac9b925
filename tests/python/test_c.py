"""The C interface: its example, compiled against each library, and its errors through ctypes."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import threading
from ctypes import byref, c_char_p, c_double, c_float, c_size_t, c_uint32, c_void_p
from pathlib import Path

import gramstore
import pytest
from conftest import BINARY, FIXTURES, ROOT, sentences

LIBRARIES = Path(BINARY).parent
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", f"-I{ROOT}/store/c/include"]
BUILDS = {
    "static C": (["cc", "-std=c99"], [LIBRARIES / "libgramstore.a", "-lpthread", "-ldl", "-lm"]),
    "shared C++": (["c++", "-std=c++11", "-x", "c++"], [f"-L{LIBRARIES}", "-lgramstore", f"-Wl,-rpath,{LIBRARIES}"]),
}
OK, CANNOT_OPEN, LACKING, BAD_ARGUMENT = range(4)
TEXTS = ["", *sentences(2, 50, words=400), "the ferry crossed the river"]


@pytest.fixture(scope="module", params=BUILDS)
def example(request, tmp_path_factory):
    compiler, libraries = BUILDS[request.param]
    program = tmp_path_factory.mktemp("c") / "score"
    subprocess.run([*compiler, *STRICT, ROOT / "store/c/examples/score.c", *libraries, "-o", program], check=True)
    return program


def answer_in(line):
    version, by_words, as_batch = re.fullmatch(r"version (\d+): (\S+) by words, (\S+) as a batch\s*", line).groups()
    assert by_words == as_batch
    return int(version), pytest.approx(float(by_words), abs=1e-5)


def test_the_example_scores_any_model_that_the_reader_opens(sandbox, example):
    store = sandbox.build(sentences(1, 500), "--order", "9")
    for path in [store, FIXTURES / "lowercase.model", FIXTURES / "kenlm/probing.bin", FIXTURES / "kenlm/trie-qa.bin"]:
        printed = sandbox.python(path, stdin="\n".join(TEXTS).encode(), program=example).decode()
        assert [answer_in(line) for line in printed.splitlines()] == [
            (1, gramstore.Model(path).score(text)) for text in TEXTS
        ]
    assert b"export --to model" in sandbox.python(FIXTURES / "prose-3.arpa.gz", program=example, status=1)


def test_the_example_follows_its_store_and_keeps_a_whole_version(sandbox, example):
    pipe = subprocess.PIPE
    command = ["timeout", "120", example, sandbox.build(sentences(1, 100))]
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as process:

        def ask():
            print("aab aac", file=process.stdin, flush=True)
            return answer_in(process.stdout.readline())

        assert ask() == (1, gramstore.Model(sandbox.store).score("aab aac"))
        second = gramstore.Model(sandbox.build(sentences(2, 100))).score("aab aac")
        assert process.stderr.readline() == "now serving version 2\n"
        assert ask() == (2, second)
        sandbox.write("next", "9\n").replace(sandbox.store / "CURRENT")
        assert process.stderr.readline().startswith("keeping the old version: ")
        assert ask() == (2, second)
    assert process.returncode == 0


class Info(ctypes.Structure):
    _fields_ = [
        ("version", ctypes.c_uint64),
        *((name, c_uint32) for name in ["order", "state_len", "vocabulary_size", "unknown", "sentence_end"]),
    ]


@pytest.fixture(scope="module")
def c():
    library = ctypes.CDLL(str(LIBRARIES / "libgramstore.so"))
    library.gramstore_last_error.restype = c_char_p
    return library


def opened(c, path, flags=0):
    model, info = c_void_p(), Info()
    assert c.gramstore_model_open(bytes(path), flags, byref(model)) == OK
    assert c.gramstore_model_info(model, byref(info)) == OK
    state = (c_uint32 * info.state_len)()
    assert c.gramstore_begin_state(model, state) == OK
    return model, info, state


def test_words_distributions_and_flags_are_as_in_python(sandbox, c):
    expected = gramstore.Model(sandbox.build(sentences(1, 500), "--lowercase", "--lm-layout", "line"))
    model, info, state = opened(c, sandbox.store, flags=2 | 4)
    assert (info.order, info.unknown) == (5, expected.word_id("<unk>"))
    scores = (c_float * info.vocabulary_size)()
    assert c.gramstore_next_scores(model, state, scores, c_size_t(len(scores))) == OK
    assert list(scores) == expected.next_scores(expected.state_after("")).tolist()
    word, length = c_void_p(), c_size_t()
    assert c.gramstore_word(model, 7, byref(word), byref(length)) == OK
    assert ctypes.string_at(word, length.value).decode() == expected.word(7)
    texts, lens, totals = (c_char_p * 2)(b"AAB aac cut", None), (c_size_t * 2)(7, 0), (c_double * 2)()
    for flags in range(8):
        assert c.gramstore_score_batch(model, texts, lens, c_size_t(2), flags, totals) == OK
        assert list(totals) == expected.score_batch(["AAB aac", ""], not flags & 1, not flags & 2, raw=flags >= 4)
    c.gramstore_model_close(model)


def test_a_model_outlives_its_store_which_refreshes_on_request(sandbox, c):
    store, models, info = c_void_p(), [c_void_p(), c_void_p()], Info()
    assert c.gramstore_store_open(bytes(sandbox.build(["a"])), 0, byref(store)) == OK
    sandbox.build(["b"])
    for model in models:
        assert c.gramstore_store_model(store, byref(model)) == c.gramstore_store_refresh(store) == OK
    c.gramstore_store_close(store)
    for version, model in enumerate(models, 1):
        assert c.gramstore_model_info(model, byref(info)) == OK and info.version == version
        c.gramstore_model_close(model)


def test_each_error_is_a_status_with_a_cause(sandbox, c):
    model, info, state = opened(c, FIXTURES / "kenlm/trie.bin")
    _, _, foreign = opened(c, FIXTURES / "kenlm/probing.bin")
    before, score, handle, one = list(state), (c_uint32 * 2)(), c_void_p(1), c_size_t(1)
    only_counts = bytes(sandbox.build(["a b"], "--segments", "counts"))
    for status, cause, call in [
        (CANNOT_OPEN, b"not a store", lambda: c.gramstore_model_open(b"absent", 0, byref(handle))),
        (LACKING, b"no lm segment", lambda: c.gramstore_model_open(only_counts, 0, byref(handle))),
        (BAD_ARGUMENT, b"unknown flag", lambda: c.gramstore_store_open(only_counts, 16, byref(handle))),
        (BAD_ARGUMENT, b"path is null", lambda: c.gramstore_model_open(None, 0, byref(handle))),
        (BAD_ARGUMENT, b"model is null", lambda: c.gramstore_advance(None, state, 1, score)),
        (BAD_ARGUMENT, b"state is null", lambda: c.gramstore_advance(model, None, 1, score)),
        (BAD_ARGUMENT, b"no word id", lambda: c.gramstore_advance(model, state, info.vocabulary_size, score)),
        (BAD_ARGUMENT, b"another model", lambda: c.gramstore_advance(model, foreign, 1, score)),
        (BAD_ARGUMENT, b"another model", lambda: c.gramstore_advance_beam(model, foreign, score, one, score)),
        (BAD_ARGUMENT, b"len is 1", lambda: c.gramstore_next_scores(model, state, score, one)),
        (
            BAD_ARGUMENT,
            b"sentence is null",
            lambda: c.gramstore_score_batch(model, (c_char_p * 1)(), None, one, 0, score),
        ),
    ]:
        assert call() == status and cause in c.gramstore_last_error()
    assert handle.value is None and list(state) == before
    assert c.gramstore_advance_beam(model, None, None, c_size_t(0), None) == OK
    c.gramstore_model_close(None)


@pytest.mark.skipif(sys.platform == "darwin", reason="Mach-O has no SONAME")
def test_the_shared_library_has_a_soname_that_resolves_beside_it():
    headers = subprocess.run(
        ["objdump", "-p", LIBRARIES / "libgramstore.so"], check=True, capture_output=True, text=True
    )
    assert re.findall(r"SONAME\s+(\S+)", headers.stdout) == ["libgramstore.so.0"]
    assert (LIBRARIES / "libgramstore.so.0").samefile(LIBRARIES / "libgramstore.so")


def test_outputs_that_overlap_are_refused_and_left_unchanged(c):
    model, info, state = opened(c, FIXTURES / "kenlm/trie.bin")
    size = ctypes.sizeof(state)
    buffer, words, two = (c_uint32 * (2 * info.state_len + 4))(*state, *state), (c_uint32 * 2)(3, 4), c_size_t(2)
    before = list(buffer)
    for call in [
        lambda: c.gramstore_advance(model, buffer, 3, buffer),
        lambda: c.gramstore_advance(model, buffer, 3, byref(buffer, size - 4)),
        lambda: c.gramstore_advance(model, byref(buffer, size), 3, byref(buffer, size - 4)),
        lambda: c.gramstore_advance_beam(model, buffer, words, two, byref(buffer, 2 * size - 4)),
        lambda: c.gramstore_word(model, 3, buffer, buffer),
    ]:
        assert call() == BAD_ARGUMENT and b"must not overlap" in c.gramstore_last_error()
        assert list(buffer) == before
    assert c.gramstore_advance_beam(model, buffer, words, two, byref(buffer, 2 * size)) == OK


def test_an_output_may_overlap_an_input(c):
    path = FIXTURES / "kenlm/trie.bin"
    model, info, state = opened(c, path)
    one, words = c_size_t(1), c_size_t(info.vocabulary_size)
    text = b"the river\0"
    for content, written, call in [
        (text, 4, lambda source, out: c.gramstore_word_id(model, source, c_size_t(3), out)),
        (bytes(state), 4 * words.value, lambda source, out: c.gramstore_next_scores(model, source, out, words)),
        (
            bytes(c_uint32(5)),
            8,
            lambda source, out: c.gramstore_advance_beam(model, type(state)(*state), source, one, out),
        ),
        (
            text,
            8,
            lambda source, out: c.gramstore_score_batch(
                model, (c_void_p * 1)(ctypes.addressof(source)), None, one, 0, out
            ),
        ),
        (bytes(path) + b"\0", 0, lambda source, out: c.gramstore_model_open(source, 0, out)),
    ]:
        source, out = (ctypes.create_string_buffer(content, len(content) + written + 64) for _ in range(2))
        assert call(source, out) == call(source, source) == OK
        assert source.raw[:written] == out.raw[:written]


def succeeds_in_child(work):
    """Returns whether `work` returns true in a forked child. An alarm kills a child that hangs."""
    child = os.fork()
    if child == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(30)
            os._exit(0 if work() else 1)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_may_follow_and_close_an_inherited_store(sandbox, c):
    store = c_void_p()
    assert c.gramstore_store_open(bytes(sandbox.build(["a"])), 0, byref(store)) == OK
    assert c.gramstore_store_follow(store, 3_600_000, None, None) == OK
    sandbox.build(["b"])

    def close():
        # The child's follower thread reuses the stack, and therefore the handle, of the parent's follower thread.
        own = c_void_p()
        assert c.gramstore_store_open(bytes(sandbox.store), 0, byref(own)) == OK
        assert c.gramstore_store_follow(own, 3_600_000, None, None) == OK
        c.gramstore_store_close(store)
        return True

    def follow():
        swapped = threading.Event()
        report = ctypes.CFUNCTYPE(None, c_void_p, ctypes.c_uint64, c_char_p)(lambda *_: swapped.set())
        return c.gramstore_store_follow(store, 1, report, None) == OK and swapped.wait() and close()

    assert succeeds_in_child(close)
    assert succeeds_in_child(follow)
    c.gramstore_store_close(store)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_was_forked_during_a_refresh_may_refresh(sandbox, c):
    store, current = c_void_p(), sandbox.store / "CURRENT"
    assert c.gramstore_store_open(bytes(sandbox.build(["a"])), 0, byref(store)) == OK
    published = current.rename(sandbox.folder / "published")
    os.mkfifo(current)
    refresh = threading.Thread(target=c.gramstore_store_refresh, args=[store])
    refresh.start()
    # Opening the pipe returns once the refresh reads it, and the refresh then blocks until the pipe is closed.
    with open(current, "wb"):
        published.replace(current)
        has_refreshed = succeeds_in_child(lambda: c.gramstore_store_refresh(store) == OK)
    refresh.join()
    c.gramstore_store_close(store)
    assert has_refreshed
