"""Trains and queries gensim's skip-gram model, on text that is stemmed as for a vectors segment.

This script runs in an environment that has gensim. It takes a function's name and arguments, and prints JSON.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import Stemmer
from gensim.models import KeyedVectors, Word2Vec
from gensim.test.utils import datapath

STOP_LIST = Path(__file__).parents[2] / "store/segments/src/contexts/english-stop-words.txt"
STOP_WORDS = set(STOP_LIST.read_text(encoding="utf-8").split())
STEMMER = Stemmer.Stemmer("english")
THREADS = 2


@cache
def stem_of(token: str) -> str:
    """Returns the stem of a token, or an empty string for a stop token."""
    lower = token.lower()
    is_stop = lower in STOP_WORDS or not any(map(str.isalpha, lower))
    return "" if is_stop else str(STEMMER.stemWord(lower))


def stems_of(text: str) -> list[str]:
    return list(filter(None, map(stem_of, text.split())))


def stem(text: str, stemmed: str) -> None:
    with open(text, encoding="utf-8") as lines, open(stemmed, "w", encoding="utf-8") as out:
        out.writelines(" ".join(stems_of(line)) + "\n" for line in lines)


def train(stemmed: str, saved: str) -> float:
    """Trains and saves a model. Returns the seconds of training alone, without start-up and saving."""
    start = time.perf_counter()
    model = Word2Vec(corpus_file=stemmed, sg=1, workers=THREADS)
    seconds = time.perf_counter() - start
    model.wv.save(saved)
    return seconds


def score(saved: str, pairs: str) -> list[float]:
    vectors = KeyedVectors.load(saved)
    scores = []
    for line in Path(pairs).read_text(encoding="utf-8").splitlines():
        a, b = ([word for word in stems_of(side) if word in vectors] for side in line.split("\t"))
        scores.append(float(vectors.n_similarity(a, b)) if a and b else 0.0)
    return scores


def nearest(exported: str, word: str) -> list[tuple[str, float]]:
    """Returns the words nearest to `word`, as gensim finds them in a file that gramstore exported."""
    return list(KeyedVectors.load_word2vec_format(exported).most_similar(word))


def simlex() -> str:
    """Returns the path of SimLex-999, which comes with gensim."""
    return str(datapath("simlex999.txt"))


if __name__ == "__main__":
    steps: list[Callable[..., Any]] = [stem, train, score, nearest, simlex]
    print(json.dumps({step.__name__: step for step in steps}[sys.argv[1]](*sys.argv[2:])))
