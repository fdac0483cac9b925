import multiprocessing
import os
import pickle
import shutil
import time
from pathlib import Path

import gramstore
import pytest
from conftest import sentences


def wait_for(store, version):
    end = time.monotonic() + 60
    while store.version != version:
        assert time.monotonic() < end
        time.sleep(0.005)
    return store.count("mark")


def test_queries_agree_with_the_commands(sandbox):
    store = gramstore.Store(sandbox.build(sentences(1, 500)))
    grams = ["aab", "aab aab", "absent", "<s> aab"]
    expected = [line["count"] for line in sandbox.lines("count", "store", *grams)]
    assert store.count_batch(grams) == [store.count(gram) for gram in grams] == expected
    best = [(line["word"], pytest.approx(line["logprob"])) for line in sandbox.lines("next", "store", "aab")]
    assert store.next_words("aab") == best
    best = [(line["word"], line["count"]) for line in sandbox.lines("next", "store", "aab", "-k3", "--by=count")]
    assert store.next_words("aab", 3, by="count") == best
    found = [(line["gram"], line["count"]) for line in sandbox.lines("match", "store", "aab *", "--min-count=2")]
    assert store.matches("aab *", min_count=2) == found and store.matches("aab *", k=1) == found[:1]
    for method in ["trwp", "gtm", "text"]:
        [line] = sandbox.lines("related", "store", "aac", "aad", "--method", method)
        assert store.related("aac", "aad", method) == pytest.approx(line["score"])
        assert store.related_batch([("aac", "aad"), ["aac", "aac"]], method) == pytest.approx([line["score"], 1])
    assert store.model().score("aab") == gramstore.Model(sandbox.store).score("aab")
    for call in [
        lambda: store.related("a b c", "d"),
        lambda: store.related("a", "b", "x"),
        lambda: store.next_words("a", by="x"),
    ]:
        with pytest.raises(ValueError):
            call()


def test_vectors_agree_with_the_commands(sandbox):
    store = gramstore.Store(sandbox.build(sentences(1, 500), "--segments", "vectors"), poll=None)
    [line] = sandbox.lines("related", "store", "aac aba", "aad aba")
    assert store.related("aac aba", "aad aba") == store.related("aac aba", "aad aba", "vector") == line["score"] > 0
    assert store.related_batch([("aac aba", "aad aba"), ("aac", "AAC")]) == [line["score"], 1]
    nearest = [(line["word"], line["score"]) for line in sandbox.lines("similar", "store", "aac")]
    assert store.similar("aac") == nearest and store.similar("aac", 3) == nearest[:3] and len(nearest) == 10
    assert store.similar("absent") == store.similar("aac", min_count=10**6) == []
    sandbox.build(["aab"], "--segments", "counts")
    store.refresh()
    with pytest.raises(LookupError, match="no vectors segment"):
        store.similar("aac")


def test_it_follows_good_versions_and_warns_of_others(sandbox):
    sandbox.build(["mark"])
    store, still = gramstore.Store(sandbox.store, poll=0.01), gramstore.Store(sandbox.store, poll=None)
    sandbox.build(["mark mark"], "--segments", "counts")
    assert (wait_for(store, 2), still.count("mark"), still.refresh(), still.count("mark")) == (2, 1, 2, 2)
    with pytest.raises(LookupError, match="no lm segment"):
        store.model()
    sandbox.write("next", "9\n").rename(sandbox.store / "CURRENT")
    with pytest.warns(RuntimeWarning, match="keeping version 2") as warnings:
        for _ in range(6000):
            time.sleep(0 if warnings else 0.01)
            assert store.count("mark") == 2
    with pytest.raises(OSError, match="no version 9"):
        still.refresh()


def work(model, store):
    maps = [line.split() for line in Path("/proc/self/maps").read_text().splitlines() if ".lm" in line]
    is_shared = bool(maps) and all("w" not in fields[1] for fields in maps)
    return (
        model.version,
        model.score_batch(["mark"] * 2),
        store.count_batch(["mark"]),
        store.related("a", "a", "text"),
        is_shared,
    )


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_workers_get_the_same_model_and_the_published_store(sandbox, start):
    model, store = gramstore.Model(sandbox.build(["mark a"])), gramstore.Store(sandbox.store)
    sandbox.build(["mark mark a"])
    if start == "fork":
        sandbox.run("gc", "store", "--keep", "1")
    with multiprocessing.get_context(start).Pool(2) as pool:
        results = pool.starmap_async(work, [(model, store)] * 4).get(60)
    assert results == [(1, [model.score("mark")] * 2, [2], 1.0, True)] * 4


def test_a_forked_child_follows_by_itself(sandbox):
    stores = [gramstore.Store(sandbox.build(["mark"]), poll=0.01), gramstore.Store(sandbox.store)]
    context = multiprocessing.get_context("fork")
    started = context.Event()

    def child():
        stores.pop()
        assert stores[0].version == 1
        started.set()
        os._exit(wait_for(stores[0], 2))

    process = context.Process(target=child, daemon=True)
    process.start()
    assert started.wait(60)
    sandbox.build(["mark mark mark"])
    process.join(60)
    assert process.exitcode == 3


def test_a_pickled_model_is_that_model_or_an_error(sandbox):
    pickled = pickle.dumps(gramstore.Model(sandbox.build(["a"])))
    shutil.rmtree(sandbox.store)
    sandbox.build(["b"])
    with pytest.raises(OSError, match="not the model that was pickled"):
        pickle.loads(pickled)


def test_text_is_split_as_the_build_split_it_unless_it_is_raw(sandbox):
    path = sandbox.build(["The door is open.", "It is shut."], "--tokenize", "--lowercase")
    store = gramstore.Store(path)
    model = pickle.loads(pickle.dumps(gramstore.Model(path)))
    calls = [
        model.score,
        model.perplexity,
        lambda text, **raw: list(model.full_scores(text, **raw)),
        lambda text, **raw: model.score_batch([text], **raw),
        store.count,
        lambda text, **raw: store.count_batch([text], **raw),
        store.next_words,
        store.matches,
        lambda text, **raw: store.related(text, "open .", **raw),
        lambda text, **raw: store.related_batch([(text, "open .")], **raw),
    ]
    for call in calls:
        assert call("Open.") == call("open .", raw=True) != call("Open.", raw=True)
    assert "open" in model and "Open" not in model
