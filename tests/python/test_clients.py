"""Runs unmodified third-party decoders with gramstore and with the real KenLM."""

import gc
import json
import tempfile
from pathlib import Path

import gramstore
import gramstore.flashlight
import numpy
import pyctcdecode
import pytest
from conftest import given_folder, sentences
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts:RuntimeWarning")

LINES = sentences(1, 3000)
SPOKEN = LINES[:6] + sentences(2, 6, words=300)
WORDS = sorted({word for line in LINES + SPOKEN for word in line.split()})
LABELS = ["", " ", *"abcdéz"]
CLIENT = Path(__file__).with_name("ctc_client.py")
FILES = {"lm.arpa": "arpa", "probing.bin": "kenlm-probing", "trie.binary": "kenlm-trie", "ours.bin": "model"}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    model = gramstore.train(LINES, order=4)
    for name, format in FILES.items():
        model.save(folder / name, format)
    return folder


def readable_by_kenlm(name):
    return "probing.bin" if FILES[name] == "model" else name


@pytest.mark.parametrize("name", FILES)
def test_pyctcdecode_decodes_saves_and_loads_as_with_kenlm(sandbox, models, name):
    def run(name, env):
        task = json.dumps([LABELS, SPOKEN, WORDS]).encode()
        return json.loads(
            sandbox.python(CLIENT, models / name, tempfile.mkdtemp(dir=sandbox.folder), stdin=task, env=env)
        )

    ours = run(name, {})
    theirs = run(readable_by_kenlm(name), {"PYTHONPATH": str(given_folder("GRAMSTORE_REAL_KENLM"))})
    assert (ours["module"], theirs["module"]) == ("gramstore", "kenlm")
    expected = [[[text, pytest.approx(score, abs=1e-4)] for text, score in best] for best in theirs["built"]]
    assert ours["built"] == expected and ours["loaded"] == expected
    assert [best[0][0] for best in ours["built"]] != [best[0][0] for best in ours["without"]]


def test_pyctcdecode_saves_a_model_that_has_just_been_trained(tmp_path):
    trained = pyctcdecode.LanguageModel(gramstore.train(LINES), WORDS)
    trained.save_to_dir(tmp_path)
    expected = trained.score(trained.get_start_state(), WORDS[0], is_last_word=True)
    del trained
    gc.collect()
    loaded = pyctcdecode.LanguageModel.load_from_dir(tmp_path)
    assert loaded.score(loaded.get_start_state(), WORDS[0], is_last_word=True) == expected


def lexicon_decoder(lm):
    silence, blank = LABELS.index(" "), 0
    trie = flashlight.Trie(len(LABELS), silence)
    start = lm.start(False)
    for index, word in enumerate(WORDS):
        trie.insert([LABELS.index(letter) for letter in f"{word} "], index, lm.score(start, index)[1])
    trie.smear(flashlight.SmearingMode.MAX)
    options = flashlight.LexiconDecoderOptions(30, len(LABELS), 50, 2, 0.5, -8, 0, False, flashlight.CriterionType.CTC)
    return flashlight.LexiconDecoder(options, trie, lm, silence, blank, len(WORDS), [], False)


def emissions():
    rng = numpy.random.default_rng(1)
    for text in SPOKEN:
        path = [index for letter in f"{text} " for index in (LABELS.index(letter), 0)]
        yield (1.5 * rng.standard_normal((len(path), len(LABELS))) + 4 * numpy.eye(len(LABELS))[path]).astype("f4")


def summary(results):
    return [([word for word in result.words if word >= 0], round(result.score, 3)) for result in results[:3]]


def decoded(lm):
    decoder = lexicon_decoder(lm)
    return [summary(decoder.decode(frames.ctypes.data, *frames.shape)) for frames in emissions()]


@pytest.mark.parametrize("name", FILES)
def test_flashlights_lexicon_decoder_gives_what_it_gives_with_kenlm(models, name):
    words = Dictionary([*WORDS, "<unk>"])
    theirs = KenLM(str(models / readable_by_kenlm(name)), words)
    ours = gramstore.flashlight.LM(models / name, words)
    assert decoded(ours) == decoded(theirs) != decoded(flashlight.ZeroLM())
    assert ours.score(ours.start(True), 3)[1] == theirs.score(theirs.start(True), 3)[1]
    with pytest.raises(IndexError):
        ours.score(ours.start(False), -1)


def test_interleaved_streams_may_share_the_adapter(models):
    lm = gramstore.flashlight.LM(gramstore.Model(models / "ours.bin"), Dictionary([*WORDS, "<unk>"]))
    streams = [(lexicon_decoder(lm), frames) for frames in emissions()]
    for decoder, _ in streams:
        decoder.decode_begin()
    for time in range(max(len(frames) for _, frames in streams)):
        for decoder, frames in streams:
            if time < len(frames):
                decoder.decode_step(frames[time].ctypes.data, 1, len(LABELS))
    for decoder, _ in streams:
        decoder.decode_end()
    best = [max(result.score for result in decoder.get_all_final_hypothesis()) for decoder, _ in streams]
    assert best == pytest.approx([results[0][1] for results in decoded(lm)], abs=1e-3)
