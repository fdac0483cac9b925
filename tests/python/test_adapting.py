"""Compares mixing, pruning, sampling and sums in Python and over HTTP with the command and the real KenLM."""

import json
import urllib.request

import gramstore
import pytest
from conftest import given_folder, sentences

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts:RuntimeWarning")

GENERAL = sentences(1, 3000, words=500)
DOMAIN = [line.replace("aac", "own") for line in sentences(2, 1100)]
WITH_KENLM = """
import json, sys, kenlm
assert kenlm.Model.__module__ == "kenlm"
model = kenlm.Model("adapted.arpa")
print(json.dumps([model.score(line) for line in json.load(sys.stdin)]))
"""


@pytest.mark.parametrize(
    "keywords, flags",
    [
        (dict(mix=[0.7, 0.3]), "--mix 0.7,0.3"),
        (dict(mix_tune="dev", max_ngrams=1500), "--mix-tune dev --max-ngrams 1500"),
        (dict(mix=(0.5, 0.5), vocabulary="list"), "--mix 0.5,0.5 --vocabulary list"),
        (dict(prune_entropy=1e-5), "--prune-entropy 1e-5"),
        (dict(max_vocabulary=90, map_unknown=True), "--max-vocabulary 90 --map-unknown"),
    ],
)
def test_keywords_give_the_model_of_the_command_and_kenlm_loads_it(sandbox, monkeypatch, keywords, flags):
    monkeypatch.chdir(sandbox.folder)
    files = [sandbox.write("general", "\n".join(GENERAL)), sandbox.write("domain", "\n".join(DOMAIN[:1000]))]
    sandbox.write("dev", "\n".join(DOMAIN[1000:]))
    sandbox.write("list", "\n".join(sorted(set(" ".join(DOMAIN[:50]).split()))))
    [built] = sandbox.lines("build", "store", *files, "--segments", "lm", *flags.split())
    model = gramstore.train(files, **keywords)
    scores = model.score_batch(DOMAIN)
    assert scores == gramstore.Model("store").score_batch(DOMAIN) and model.mix == built.get("mix")
    reported = sandbox.lines("verify", "store", "--sums")[-1]
    assert model.verify_sums() == (reported["miss"], reported["history"]) and reported["miss"] < 1e-4

    model.save("adapted.arpa")
    env = {"PYTHONPATH": str(given_folder("GRAMSTORE_REAL_KENLM"))}
    theirs = json.loads(sandbox.python("-c", WITH_KENLM, stdin=json.dumps(DOMAIN).encode(), env=env))
    assert theirs == pytest.approx(scores, abs=1e-3)


def test_models_and_names_of_files_can_be_mixed_and_shrunk(sandbox):
    general, domain = gramstore.train(GENERAL), sandbox.write("domain", "\n".join(DOMAIN))
    expected = gramstore.train([sandbox.write("general", "\n".join(GENERAL)), domain], mix=[0.2, 0.8])
    assert gramstore.train([general, str(domain)], mix=[0.2, 0.8]).score_batch(DOMAIN) == expected.score_batch(DOMAIN)
    assert gramstore.train(general, max_ngrams=general.vocabulary_size).order == 1
    with pytest.raises(ValueError, match="weights of mix sum to 0.9"):
        gramstore.train([general, domain], mix=[0.1, 0.8])
    with pytest.raises(TypeError, match="path of a file"):
        gramstore.train(GENERAL, vocabulary=["a", "b"])
    old = gramstore.Model(sandbox.build(GENERAL))
    sandbox.build(DOMAIN)
    with pytest.raises(ValueError, match="not the published version"):
        gramstore.train([old, domain], mix=[0.5, 0.5])


def test_a_seed_gives_the_same_sentences_everywhere(sandbox):
    model = gramstore.Model(sandbox.build(GENERAL))
    expected = sandbox.lines("sample", "store", "aab", "-n", "5", "--seed", "3", "--temperature", "0.8")
    assert model.sample("aab", 5, seed=3, temperature=0.8) == [drawn["text"] for drawn in expected]
    with pytest.raises(ValueError, match="temperature"):
        model.sample(temperature=-1)
    with sandbox.serving() as url:
        body = json.dumps({"prompt": "aab", "n": 5, "seed": 3, "temperature": 0.8}).encode()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"{url}/v1/sample", body, timeout=60) as reply:
            assert json.load(reply)["results"] == expected
