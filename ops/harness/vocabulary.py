"""Measures builds from text with tens of millions of distinct words, in little memory."""

import random
import shutil
import string
import sys
from collections.abc import Iterator
from pathlib import Path

from .running import MIB, Bench, goal, table

# Each word is a head followed by a tail, and has 10 letters on average.
HEADS = 10_000
TAILS = 5_000
TAIL_LETTERS = 4
SENTENCE_WORDS = 10
SAMPLES = 100_000
MEMORY_MIB = 3072
BUILDS = ["--segments counts", "--segments counts,contexts", "--segments lm --lm-layout line --lm-bits 12", ""]


def distinct_strings(rng: random.Random, count: int, lengths: range) -> list[str]:
    strings: dict[str, None] = {}
    while len(strings) < count:
        strings["".join(rng.choices(string.ascii_lowercase, k=rng.choice(lengths)))] = None
    return list(strings)


def sentences(heads: list[str], tails: list[str]) -> Iterator[str]:
    for tail in tails:
        for first in range(0, len(heads), SENTENCE_WORDS):
            yield f"{tail} ".join(heads[first : first + SENTENCE_WORDS]) + f"{tail}\n"


def check_words(bench: Bench, store: Path, words: Path, has_counts: bool) -> None:
    """Exits unless every sampled word has the count 1, or, if there are no counts, is known to the model."""
    if has_counts:
        found = [
            line.split("\t")[1] == "1" for line in bench.gramstore("count", store, stdin=words).output.splitlines()
        ]
    else:
        found = [line.split("\t")[2] == "0" for line in bench.gramstore("score", store, words).output.splitlines()]
    if sum(found) != SAMPLES:
        sys.exit(f"only {sum(found)} of {SAMPLES} words are answered correctly")


def run(bench: Bench) -> None:
    rng = random.Random(1)
    heads = distinct_strings(rng, HEADS, range(3, 10))
    tails = distinct_strings(rng, TAILS, range(TAIL_LETTERS, TAIL_LETTERS + 1))
    text = bench.work / "distinct-words.txt"
    with text.open("w") as out:
        out.writelines(sentences(heads, tails))
    queries = bench.work / "queries-words.txt"
    queries.write_text("".join(f"{rng.choice(heads)}{rng.choice(tails)}\n" for _ in range(SAMPLES)))

    rows = []
    for flags in BUILDS:
        built = bench.build("words", text, f"{flags} --order 3 --memory {MEMORY_MIB}M", watch_memory=True)
        if "do not fit" in built.log:
            sys.exit(built.log)
        check_words(bench, bench.store("words"), queries, "counts" in bench.segments("words"))
        peak = built.peak_anonymous / MIB
        rows.append([flags or "the default", f"{built.seconds:.0f}", f"{peak:,.0f} ({goal(peak, at_most=MEMORY_MIB)})"])
    shutil.rmtree(bench.store("words"))
    text.unlink()
    table(f"{HEADS * TAILS:,} distinct words, to order 3", ["segments", "seconds", "peak anonymous MiB"], rows)
