"""One task with kenlm or with gramstore: client.py MODULE MODEL CORPUS TASK. It prints JSON."""

import importlib
import json
import string
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

UTTERANCES = 100


def decode(path: str, corpus: Path, lines: list[str]) -> dict[str, list[str]]:
    """Beam search over held-out sentences, as noisy letter scores that no acoustic model made."""
    numpy, pyctcdecode = map(importlib.import_module, ["numpy", "pyctcdecode"])
    labels, rng = ["", " ", *string.ascii_lowercase], numpy.random.default_rng(1)
    words = sorted(
        {word for word in (corpus / "train.txt").read_text(encoding="utf-8").split() if set(word) <= set(labels)}
    )
    decoders = {
        "with": pyctcdecode.build_ctcdecoder(labels, path, words),
        "without": pyctcdecode.build_ctcdecoder(labels),
    }
    texts = [" ".join(word for word in line.split() if set(word) <= set(labels)) for line in lines[::50]]
    transcripts: dict[str, list[str]] = {name: [] for name in decoders}
    for text in [text for text in texts if 30 < len(text) < 80][:UTTERANCES]:
        wanted = [index for letter in text for index in (labels.index(letter), 0)]
        logits = 1.5 * rng.standard_normal((len(wanted), len(labels))) + 6.5 * numpy.eye(len(labels))[wanted]
        for name, decoder in decoders.items():
            transcripts[name].append(decoder.decode(logits, beam_width=25))
    return transcripts


def word_by_word(module: Any, model: Any, sentences: list[list[str]]) -> None:
    state, spare, score = module.State(), module.State(), model.BaseScore
    for words in sentences:
        model.BeginSentenceWrite(state)
        for word in words:
            score(state, word, spare)
            state, spare = spare, state


def main(name: str, path: str, corpus: str, task: str) -> Any:
    module = sys.modules["kenlm"] = importlib.import_module(name)
    lines = Path(corpus, "test.txt").read_text(encoding="utf-8").splitlines()
    if task == "decode":
        return decode(path, Path(corpus), lines)
    model, sentences = module.Model(path), [[*line.split(), "</s>"] for line in lines]
    if task == "full_scores":
        return [token for line in lines for token in model.full_scores(line)]
    timed: dict[str, Callable[[], object]] = {
        "score": lambda: [model.score(line) for line in lines],
        "score_batch": lambda: model.score_batch(lines),
        "BaseScore": lambda: word_by_word(module, model, sentences),
    }
    start = time.perf_counter_ns()
    timed[task]()
    return (time.perf_counter_ns() - start) / sum(map(len, sentences))


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
