"""Model and State, compared with those of KenLM's own module."""

import json
import pickle
from pathlib import Path

import gramstore
import pytest
from conftest import Sandbox, given_folder

CLIENT = Path(__file__).with_name("kenlm_client.py")


def arpa_with(words: list[bytes]) -> bytes:
    unigrams = [b"-3\t<unk>", b"-99\t<s>\t-0.5", b"-1\t</s>", b"-0.75\ta\t-0.25", b"-1.25\tb\t-0.125"]
    unigrams += [b"-2\t%s\t-0.375" % word for word in words]
    bigrams = [b"-0.5\t<s> a", b"-0.25\ta b", b"-0.625\tb </s>", *(b"-1.5\ta %s" % word for word in words)]
    header = [b"\\data\\", b"ngram 1=%d" % len(unigrams), b"ngram 2=%d" % len(bigrams)]
    return b"\n".join([*header, b"", b"\\1-grams:", *unigrams, b"", b"\\2-grams:", *bigrams, b"", b"\\end\\", b""])


@pytest.mark.parametrize("structure", [None, "probing", "trie"])
@pytest.mark.parametrize("words", [[b"<S>", b"</S>"], [b"caf\xe9", b"<S>", b"</S>"]])
def test_a_program_sees_what_it_sees_with_kenlm(sandbox: Sandbox, words: list[bytes], structure: str | None) -> None:
    path = sandbox.write("model.arpa", arpa_with(words))
    if structure:
        path = sandbox.folder / "model.bin"
        sandbox.run("build_binary", structure, "model.arpa", path)
    ours = json.loads(sandbox.python(CLIENT, path))
    theirs = json.loads(sandbox.python(CLIENT, path, env={"PYTHONPATH": str(given_folder("GRAMSTORE_REAL_KENLM"))}))
    assert (ours["module"], theirs["module"]) == ("gramstore", "kenlm")
    assert ours["numbers"] == pytest.approx(theirs["numbers"], rel=1e-5)


@pytest.mark.parametrize("word", [b"<S>", b"caf\xe9"])
def test_a_model_read_by_kenlms_rules_keeps_its_words(sandbox: Sandbox, word: bytes) -> None:
    model = gramstore.Model(sandbox.write("model.arpa", arpa_with([word])))
    assert word in model and len(model.vocabulary()) == 6
    assert model.score(b"a " + word, bos=False, eos=False) == -2.25
    pickled = pickle.dumps(model)
    del model
    assert word in pickle.loads(pickled)


def test_a_file_that_both_rules_refuse_is_an_oserror(sandbox: Sandbox) -> None:
    with pytest.raises(OSError, match="expected a log10 weight"):
        gramstore.Model(sandbox.write("model.arpa", arpa_with([b"caf\xe9"]).replace(b"-0.625", b"many")))


def test_only_kenlms_inputs_split_at_form_feeds(sandbox: Sandbox) -> None:
    arpa = sandbox.write("model.arpa", arpa_with([]))
    model = gramstore.Model(arpa)
    assert model.score_batch(["a\fb", "a\vb"]) == [model.score("a b")] * 2
    assert model.state_after("b\fa") == model.state_after("b a")
    sandbox.run("build", "store", arpa)
    assert [is_oov for _, _, is_oov in gramstore.Model(sandbox.store).full_scores("a\fb")] == [True, False]


def test_a_plain_state_takes_no_arguments() -> None:
    with pytest.raises(TypeError):
        gramstore.State(1)
