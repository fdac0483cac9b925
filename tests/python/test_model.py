import copy
import math
import pickle
import sys
import threading

import gramstore
import pytest
from conftest import sentences


def walk(model, words, begin=True):
    state = gramstore.State()
    if begin:
        model.BeginSentenceWrite(state)
    for word in words:
        model.BaseScore(state, word, state)
    return state


@pytest.mark.parametrize("layout", ["dash", "line", "trie", "hash"])
@pytest.mark.parametrize("bos, eos", [(True, True), (False, True), (1, 0)])
def test_every_way_to_score_agrees_with_the_command(sandbox, layout, bos, eos):
    model = gramstore.Model(sandbox.build(sentences(1, 500), "--lm-layout", layout))
    texts = [*sentences(2, 300, words=400), "", " aab\t<unk>  </s>\r"]
    flags = ["--no-bos"] * (not bos) + ["--no-eos"] * (not eos)
    expected = sandbox.lines("score", "store", "--words", *flags, stdin="\n".join(texts))
    totals = pytest.approx([sentence["logprob"] for sentence in expected], abs=1e-4)
    assert [model.score(text, bos, eos) for text in texts] == totals
    assert model.score_batch((text.encode() for text in texts), bos=bos, eos=eos) == totals
    for text, sentence in zip(texts, expected, strict=True):
        tokens = [(pytest.approx(word["logprob"], abs=1e-5), word["order"], word["oov"]) for word in sentence["words"]]
        assert list(model.full_scores(text, bos=bos, eos=eos)) == tokens
        state, spare = walk(model, [], bos), gramstore.State()
        for word, token in zip(sentence["words"], tokens, strict=True):
            assert model.BaseScore(state, word["word"], spare) == token[0]
            full = model.BaseFullScore(in_state=state, word=word["word"], out_state=spare)
            assert (full.log_prob, full.ngram_length, full.oov) == token
            assert (word["word"] in model) != word["oov"]
            state, spare = spare, state


def test_model_attributes(sandbox, monkeypatch):
    sandbox.build(["a b a", "a é"], "--order", "3")
    monkeypatch.chdir(sandbox.folder)
    model = gramstore.LanguageModel(b"store")
    assert (model.order, model.version, model.path) == (3, 1, bytes(sandbox.store))
    assert sorted(model.vocabulary()) == ["</s>", "<s>", "<unk>", "a", "b", "é"]
    assert model.perplexity("a b") == pytest.approx(10 ** (-model.score("a b") / 3))
    assert next(model.full_scores("a"))[1] == 2
    assert model.score_batch([]) == []
    for method in ["LAZY", "POPULATE_OR_READ", "READ"]:
        config = gramstore.Config()
        config.load_method, config.show_progress = getattr(gramstore.LoadMethod, method), 0
        assert gramstore.Model("store", config).score("a b") == model.score("a b")


def test_a_subclass_may_have_its_own_arguments(sandbox):
    class Weighted(gramstore.Model):
        def __init__(self, weight, path):
            with pytest.raises(ValueError, match="__init__"):
                self.score("a")
            super().__init__(path)
            self.weight = weight

    assert Weighted(2, sandbox.build(["a b"])).score("a") == gramstore.Model(sandbox.store).score("a")


def test_states_are_values(sandbox):
    model = gramstore.Model(sandbox.build(sentences(1, 500), "--order", "3"))
    history = ["aab", "aab"]
    same, other = walk(model, ["aac", *history]), walk(model, ["aab", "aac"])
    twins = [walk(model, history), copy.copy(same), copy.deepcopy(same), pickle.loads(pickle.dumps(same, 0))]
    assert len({same, other, *twins}) == 2
    assert (same < other) != (other < same) and same <= twins[0] and same != other and same != "text"
    assert len({model.BaseScore(twin, "aad", twin) for twin in twins}) == 1
    assert same != twins[1]
    model.NullContextWrite(other)
    assert other == gramstore.State() and hash(other) == hash(gramstore.State())


def test_a_model_stays_on_its_version(sandbox):
    first = gramstore.Model(sandbox.build(sentences(1, 50)))
    score = first.score("aab aac")
    second = gramstore.Model(sandbox.build(sentences(2, 50)))
    assert gramstore.Model(sandbox.store, version=1).score("aab aac") == score != second.score("aab aac")
    sandbox.run("gc", "store", "--keep", "1")
    assert (first.version, first.score("aab aac")) == (1, score)
    with pytest.raises(ValueError, match="another model"):
        second.BaseScore(walk(first, ["aab"]), "aac", gramstore.State())


def test_bad_arguments_are_reported(sandbox):
    with pytest.raises(OSError, match="not a store"):
        gramstore.Model(sandbox.store)
    with pytest.raises(OSError, match="no lm segment"):
        gramstore.Model(sandbox.build(["a b"], "--segments", "counts"))
    model = gramstore.Model(sandbox.build(["a b"]))
    for call in [lambda: model.score(None), lambda: model.score_batch("one text"), lambda: model.score_batch(["a", 1])]:
        with pytest.raises(TypeError):
            call()
    assert math.isfinite(model.score(b"\xff\x00"))


def test_a_batch_lets_other_threads_run(sandbox):
    model, texts = gramstore.Model(sandbox.build(sentences(1, 50))), sentences(2, 1000) * 300
    go, scored, seen = threading.Event(), [], []
    thread = threading.Thread(target=lambda: (go.wait(), seen.append(len(scored))))
    interval = sys.getswitchinterval()
    # With this interval the GIL changes hands only where it is given up.
    sys.setswitchinterval(1000)
    try:
        thread.start()
        go.set()
        scored += model.score_batch(texts)
        thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert seen == [0] and scored == scored[:1000] * 300
