"""Benchmarks word vectors: their build against gensim's word2vec, their queries, and agreement with human ratings."""

import json
import random
import sys
from functools import partial
from pathlib import Path
from typing import Any

from .ratings import RatedPairs, given_sets, read_phrases
from .related import write_pairs
from .running import MIB, Bench, check_equal, execute, goal, measure_loops, medians, table

PEER = ["gensim==4.4.0", "PyStemmer==3.1.0"]
MIN_AGREEMENT = {"WordSim-353": 0.66, "RG-65": 0.75, "noun pairs": 0.54, "STS dev": 0.795}
# The maximum number of words in a text for each relatedness method.
METHODS = {"trwp": 2, "gtm": 1, "text": sys.maxsize, "vector": sys.maxsize}
WORD_PAIRS = 500_000
SENTENCE_PAIRS = 10_000
SIMILAR_QUERIES = 200
SMALL_MEMORY = "128M"


class Gensim:
    def __init__(self, bench: Bench) -> None:
        venv = bench.work / "gensim-venv"
        self.python = venv / "bin/python"
        if not self.python.exists():
            execute([sys.executable, "-m", "venv", venv])
        execute([self.python, "-m", "pip", "install", *PEER])
        self.stemmed = bench.work / "stemmed.txt"
        self.saved = bench.work / "word2vec.kv"
        self.run("stem", bench.corpus / "train.txt", self.stemmed)

    def run(self, *arguments: str | Path) -> Any:
        return json.loads(execute([self.python, "-I", Path(__file__).with_name("word2vec.py"), *arguments]).output)

    def train(self) -> float:
        return float(self.run("train", self.stemmed, self.saved))


def report_builds(bench: Bench, gensim: Gensim) -> None:
    build = partial(bench.build, source=bench.corpus / "train.txt")
    contenders = {"gensim": gensim.train, "ours": lambda: build("vectors", flags="--segments vectors").seconds}
    seconds = medians(bench.build_rounds, contenders)
    share = seconds["ours"] / seconds["gensim"]
    small = build("vectors-small", flags=f"--segments vectors --memory {SMALL_MEMORY}", watch_memory=True)
    if bench.segment_files("vectors-small") != bench.segment_files("vectors"):
        sys.exit("the vectors depend on --memory")
    rows = [
        ["gensim, training on the stemmed text", f"{seconds['gensim']:.1f}", ""],
        ["a whole build from the text", f"{seconds['ours']:.1f}", f"{share:.3f} of it ({goal(share, at_most=0.25)})"],
        [f"the same in {SMALL_MEMORY}", f"{small.seconds:.1f}", f"{small.peak_anonymous / MIB:.0f} MiB anonymous"],
    ]
    table("building vectors", ["what", "seconds", ""], rows)
    megabytes = bench.size("vectors", "vectors") / 1e6
    words = bench.segments("vectors")["vectors"]["details"]["words"]
    print(f"\nThe segment has {words:,} words in {megabytes:.1f} MB ({goal(megabytes, at_most=25)})")


def check_export(bench: Bench, gensim: Gensim) -> None:
    exported = bench.work / "vectors.txt"
    bench.gramstore("export", bench.store("vectors"), exported, "--to", "word2vec")
    lines = bench.gramstore("similar", bench.store("vectors"), "river", "--min-count=1", "--json").output.splitlines()
    ours = {found["word"]: found["score"] for found in map(json.loads, lines)}
    for word, cosine in gensim.run("nearest", exported, "river"):
        check_equal(f"{word} in gensim", ours.get(word, 0), cosine, 1e-3)


def report_queries(bench: Bench) -> None:
    rng = random.Random(3)
    sentences = (bench.corpus / "test.txt").read_text(encoding="utf-8").splitlines()
    running = [token for line in sentences for token in line.split() if token.isalpha() and len(token) > 3]
    distinct = sorted(set(running))
    workloads = [
        ("two words of running text", running, WORD_PAIRS, "batch", 1000),
        ("two of its distinct words", distinct, WORD_PAIRS, "batch", 1000),
        ("two words of running text", running, WORD_PAIRS, "single", None),
        ("two sentences", sentences, SENTENCE_PAIRS, "batch", None),
        ("the ten nearest words", running, SIMILAR_QUERIES, "similar", 3_000_000),
        ("the ten nearest words", running, SIMILAR_QUERIES, "similar-of-all", 3_000_000),
    ]
    rows = []
    for name, texts, count, query, max_ns in workloads:
        pairs = write_pairs(bench.work / "pairs.tsv", (rng.choices(texts, k=2) for _ in range(count)))
        loop = partial(bench.measure, "vectors", bench.store("vectors"), pairs, query)
        times = measure_loops(bench.rounds, {"best": loop, "plain": partial(loop, settings={"GRAMSTORE_NO_SIMD": "1"})})
        best, plain = times["best"], times["plain"]
        check_equal(f"{name} without SIMD", best.checksum, plain.checksum)
        rows.append(
            [name, query, f"{best.ns:,.0f}", goal(best.ns, at_most=max_ns) if max_ns else "", f"{plain.ns:,.0f}"]
        )
    table("queries to the vectors, ns", ["what", "call", "ns", "goal", "without SIMD"], rows)


def agreement(bench: Bench, store: str, method: str, rated: RatedPairs) -> float:
    pairs = write_pairs(bench.work / "rated.tsv", rated.pairs)
    output = bench.gramstore("related", bench.store(store), "--method", method, "--json", stdin=pairs).output
    return rated.agreement([json.loads(line)["score"] for line in output.split("\n") if line])


def ratings_row(bench: Bench, gensim: Gensim, rated: RatedPairs) -> list[str]:
    longest = max(len(side.split()) for pair in rated.pairs for side in pair)
    ours = {name: agreement(bench, "related", name, rated) for name, limit in METHODS.items() if longest <= limit}
    lower = [agreement(bench, f"vectors-{order}", "vector", rated) for order in (3, 2)]
    theirs = rated.agreement(gensim.run("score", gensim.saved, write_pairs(bench.work / "rated.tsv", rated.pairs)))
    figures = [*map(ours.get, METHODS), *lower, agreement(bench, "no-words", "text", rated), theirs]
    minimum = MIN_AGREEMENT.get(rated.name)
    cells = ["" if figure is None else f"{figure:.3f}" for figure in figures]
    return [rated.title, *cells, goal(ours["vector"], minimum) if minimum else ""]


def report_ratings(bench: Bench, gensim: Gensim) -> None:
    train = bench.corpus / "train.txt"
    bench.build("related", train, "--segments contexts,vectors")
    for order in (2, 3):
        bench.build(f"vectors-{order}", train, f"--segments vectors --order {order}")
    # A baseline: with a corpus that has no words, only equal stems get a score.
    (bench.work / "no-words.txt").write_text("0 0 0\n")
    bench.build("no-words", bench.work / "no-words.txt", "--format text --segments contexts")
    sets = [*given_sets(bench), read_phrases("SimLex-999", Path(gensim.run("simlex")))]
    header = ["ratings", *METHODS, "vector, order 3", "vector, order 2", "equal stems", "gensim", "goal of vector"]
    table("agreement with human ratings", header, [ratings_row(bench, gensim, rated) for rated in sets])


def run(bench: Bench) -> None:
    gensim = Gensim(bench)
    report_builds(bench, gensim)
    check_export(bench, gensim)
    report_queries(bench)
    report_ratings(bench, gensim)
