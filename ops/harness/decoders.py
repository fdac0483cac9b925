"""Runs a third-party decoder with kenlm or gramstore, and prints JSON. Usage: decoders.py MODULE MODEL CORPUS DECODER

The input is synthetic: held-out sentences as letter scores with random noise. MODULE "none" uses no language model.
"""

import importlib
import json
import string
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

UTTERANCES = 100
BEAM = 25
LABELS = ["", " ", *string.ascii_lowercase]
BLANK, SPACE = 0, 1

Decode = Callable[[Any], str]


def spellable(text: str) -> list[str]:
    return [word for word in text.split() if set(word) <= set(LABELS)]


def utterances(corpus: Path) -> Iterator[Any]:
    numpy = importlib.import_module("numpy")
    rng = numpy.random.default_rng(1)
    texts = [" ".join(spellable(line)) for line in (corpus / "test.txt").read_text(encoding="utf-8").splitlines()[::50]]
    for text in [text for text in texts if 30 < len(text) < 80][:UTTERANCES]:
        wanted = [index for letter in f"{text} " for index in (LABELS.index(letter), BLANK)]
        noise = 1.5 * rng.standard_normal((len(wanted), len(LABELS)))
        yield (noise + 6.5 * numpy.eye(len(LABELS))[wanted]).astype("float32")


def pyctcdecode(module: str, path: str, words: list[str]) -> Decode:
    """Returns a decode function for pyctcdecode. The decoder is saved and reloaded first, to check that too."""
    if module == "gramstore":
        # This environment has the real kenlm, and so cannot have gramstore-kenlm installed too.
        sys.path.insert(0, str(Path(__file__).parents[2] / "pipelines/python-kenlm"))
    library = importlib.import_module("pyctcdecode")
    assert module == "none" or importlib.import_module("kenlm").Model.__module__ == module
    with tempfile.TemporaryDirectory() as folder:
        library.build_ctcdecoder(LABELS, *([] if module == "none" else [path, words])).save_to_dir(folder)
        decoder = library.BeamSearchDecoderCTC.load_from_dir(folder)
    return lambda logits: str(decoder.decode(logits, beam_width=BEAM))


def flashlight(module: str, path: str, words: list[str]) -> Decode:
    library = importlib.import_module("flashlight.lib.text.decoder")
    dictionary = importlib.import_module("flashlight.lib.text.dictionary").Dictionary([*words, "<unk>"])
    if module == "gramstore":
        lm = importlib.import_module("gramstore.flashlight").LM(path, dictionary)
    elif module == "kenlm":
        lm = importlib.import_module("flashlight.lib.text.decoder.kenlm").KenLM(path, dictionary)
    else:
        lm = library.ZeroLM()
    trie, start = library.Trie(len(LABELS), SPACE), lm.start(False)
    for index, word in enumerate(words):
        trie.insert([LABELS.index(letter) for letter in f"{word} "], index, lm.score(start, index)[1])
    trie.smear(library.SmearingMode.MAX)
    ctc = library.CriterionType.CTC
    options = library.LexiconDecoderOptions(4 * BEAM, len(LABELS), 25, 2, 0, -float("inf"), 0, False, ctc)
    decoder = library.LexiconDecoder(options, trie, lm, SPACE, BLANK, len(words), [], False)

    def decode(logits: Any, _kept_alive: Any = lm) -> str:
        best = decoder.decode(logits.ctypes.data, *logits.shape)[0]
        return " ".join(words[index] for index in best.words if index >= 0)

    return decode


def main(module: str, path: str, corpus: str, name: str) -> Any:
    words = sorted(set(spellable(Path(corpus, "train.txt").read_text(encoding="utf-8"))))
    decode = {"pyctcdecode": pyctcdecode, "flashlight": flashlight}[name](module, path, words)
    inputs = list(utterances(Path(corpus)))
    start = time.perf_counter()
    transcripts = [decode(logits) for logits in inputs]
    return {"seconds": time.perf_counter() - start, "transcripts": transcripts}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
