"""Times one task with the kenlm or the gramstore module, and prints JSON. Usage: client.py MODULE MODEL CORPUS TASK"""

import importlib
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

# The number of histories after which the whole vocabulary is scored.
HISTORIES = 12
BEAM = 64


def timed(work: Callable[[], Any], items: int, checksum: Callable[[Any], float] = sum) -> dict[str, float]:
    start = time.perf_counter_ns()
    result = work()
    return {"ns": (time.perf_counter_ns() - start) / items, "checksum": float(checksum(result))}


class Tasks:
    def __init__(self, module: Any, path: str, corpus: Path) -> None:
        self.module = module
        self.corpus = corpus
        self.model = module.Model(path)
        self.lines = (corpus / "test.txt").read_text(encoding="utf-8").splitlines()
        self.sentences = [[*line.split(), "</s>"] for line in self.lines]
        self.tokens = sum(map(len, self.sentences))

    def full_scores(self) -> Any:
        return [token for line in self.lines for token in self.model.full_scores(line)]

    def score(self) -> Any:
        return timed(lambda: [self.model.score(line) for line in self.lines], self.tokens)

    def batch(self) -> Any:
        return timed(partial(self.model.score_batch, self.lines), self.tokens)

    def batch_on_two_threads(self) -> Any:
        return timed(partial(self.model.score_batch, self.lines, threads=2), self.tokens)

    def batch_of_arrow(self) -> Any:
        column = importlib.import_module("pyarrow").array(self.lines)
        return timed(partial(self.model.score_batch, column), self.tokens)

    def _word_by_word(self) -> float:
        state, spare, score = self.module.State(), self.module.State(), self.model.BaseScore
        total = 0.0
        for words in self.sentences:
            self.model.BeginSentenceWrite(state)
            for word in words:
                total += score(state, word, spare)
                state, spare = spare, state
        return total

    def base_score(self) -> Any:
        return timed(self._word_by_word, self.tokens, float)

    def beam(self) -> Any:
        """Times a beam in which each hypothesis reads its own part of the text."""
        ids = self.model.word_ids([word for words in self.sentences for word in words])
        steps = ids[: len(ids) // BEAM * BEAM].reshape(BEAM, -1).T.copy()
        states, advance = self.model.beam(BEAM), self.model.advance_beam
        return timed(lambda: [advance(states, words, out=states)[0] for words in steps], steps.size, total_of)

    def _histories(self) -> list[Any]:
        """Returns the states at the middle of HISTORIES evenly spaced sentences."""
        states = []
        for words in self.sentences[:: len(self.sentences) // HISTORIES][:HISTORIES]:
            state, spare = self.module.State(), self.module.State()
            self.model.BeginSentenceWrite(state)
            for word in words[: len(words) // 2]:
                self.model.BaseScore(state, word, spare)
                state, spare = spare, state
            states.append(state)
        return states

    def _words(self) -> list[str]:
        return (self.corpus / "words.txt").read_text(encoding="utf-8").split("\n")

    def loop_over_words(self) -> Any:
        states, words, spare, score = self._histories(), self._words(), self.module.State(), self.model.BaseScore
        return timed(lambda: [[score(state, word, spare) for word in words] for state in states], HISTORIES, total_of)

    def next_scores(self) -> Any:
        states, ids = self._histories(), self.model.word_ids(self._words())
        work = lambda: [self.model.next_scores(state) for state in states]  # noqa: E731
        return timed(work, HISTORIES, lambda rows: total_of(row[ids] for row in rows))


def total_of(rows: Any) -> float:
    return sum(sum(map(float, row)) for row in rows)


def main(name: str, path: str, corpus: str, task: str) -> Any:
    module = importlib.import_module(name)
    if task == "load":
        return timed(lambda: module.Model(path).score("one of the"), 1, float)
    if task == "vocabulary":
        return [word for word in module.Model(path).vocabulary() if word != "<s>"]
    return getattr(Tasks(module, path, Path(corpus)), task)()


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
