"""Prints the observable behaviour of whichever module is named kenlm, for the model given as the argument."""

import gc
import json
import sys
import weakref

import kenlm

TEXTS = [b"a b", b"a <S> b </S>", b"caf\xe9 a", b"a\fb\va", b"\f", b"absent\va"]


class Penalized(kenlm.Model):
    def score(self, sentence: bytes) -> float:
        return super().score(sentence) - 3.0


class Hypothesis(kenlm.State):
    def __init__(self, text: str, *, cost: float) -> None:
        super().__init__()
        self.text = text
        self.cost = cost


def observe_attributes(path: str) -> list[float]:
    model = kenlm.LanguageModel(path)
    model.score = lambda _: -6.0
    perplexity = model.perplexity("a b")
    model.itself = model
    reference = weakref.ref(model)
    was_alive = reference() is model
    del model
    gc.collect()
    return [perplexity, was_alive, reference() is None]


def observe(path: str) -> list[float]:
    model = kenlm.Model(path)
    penalized = Penalized(path)
    numbers = [model.order, b"caf\xe9" in model]
    for text in TEXTS:
        numbers += [model.score(text), model.score(text, bos=False), model.perplexity(text), penalized.perplexity(text)]
        numbers += [number for token in model.full_scores(text) for number in token]
    before = Hypothesis("", cost=0.0)
    after = Hypothesis("a", cost=1.0)
    model.BeginSentenceWrite(before)
    numbers += [model.BaseScore(before, "a", after), model.BaseScore(after, "b", before), after.cost]
    return numbers + observe_attributes(path)


if __name__ == "__main__":
    print(json.dumps({"module": kenlm.Model.__module__, "numbers": [float(number) for number in observe(sys.argv[1])]}))
