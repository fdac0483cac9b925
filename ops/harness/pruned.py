"""Checks that gramstore's `query` matches KenLM's on pruned models of natural text, in tries that KenLM built."""

import random
import shutil
import sys
from pathlib import Path

from .kenlm import KenLM
from .running import Bench, execute, table

MODELS = 200
KINDS = ["trie", "-a 22 trie", "-q 8 trie", "-q 8 -a 22 trie"]
HELD_OUT_LINES = 200


def read_lines(path: Path) -> list[bytes]:
    with path.open("rb") as file:
        return file.readlines()


class PrunedModels:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.kenlm = KenLM(bench.work / "kenlm", needed=["build_binary", "query"])
        self.train, self.test = (read_lines(bench.corpus / name) for name in ["train.txt", "test.txt"])
        self.text, self.arpa, self.binary, self.queries = (
            bench.work / f"pruned.{ending}" for ending in ["txt", "arpa", "bin", "queries"]
        )

    def write_model(self, seed: int) -> None:
        """Writes an entropy-pruned model of a random part of the text, and queries that reach all its n-grams."""
        rng = random.Random(seed)
        count = int(30 * 50 ** rng.random())
        start = rng.randrange(len(self.train) - count)
        lines = self.train[start : start + count]
        self.text.write_bytes(b"".join(lines))
        self.queries.write_bytes(b"".join(lines + rng.sample(self.test, HELD_OUT_LINES)))
        words = self.text.read_bytes().split()
        size = len(set(words)) + int(len(words) * rng.uniform(0.1, 2))
        flags = f"--format text --segments lm --order {rng.randint(4, 6)} --max-ngrams {size}"
        self.bench.build("pruned", self.text, flags)
        self.bench.gramstore("export", self.bench.store("pruned"), self.arpa, "--to", "arpa")

    def compare(self, kind: str) -> tuple[int, int]:
        """Returns the number of tokens, and how many of them differ from KenLM's in id, order or score."""
        self.kenlm.binarize(self.arpa, self.binary, kind)
        arguments: list[str | Path] = ["-v", "word", self.binary]
        theirs = execute([self.kenlm.programs / "query", *arguments], self.queries).output
        ours = self.bench.gramstore("query", *arguments, stdin=self.queries).output
        pairs = list(zip(theirs.split("\t")[:-1], ours.split("\t")[:-1], strict=True))
        return len(pairs), sum(their_token != our_token for their_token, our_token in pairs)


def run(bench: Bench) -> None:
    models = PrunedModels(bench)
    tokens = dict.fromkeys(KINDS, 0)
    failed_seeds: dict[str, list[int]] = {kind: [] for kind in KINDS}
    for seed in range(MODELS):
        models.write_model(seed)
        for kind in KINDS:
            compared, different = models.compare(kind)
            tokens[kind] += compared
            if different:
                failed_seeds[kind].append(seed)
    shutil.rmtree(bench.store("pruned"))
    rows = [[kind, MODELS, f"{tokens[kind]:,}", len(failed_seeds[kind])] for kind in KINDS]
    table("Pruned models in KenLM's tries", ["build_binary", "models", "tokens", "models that differ"], rows)
    if any(failed_seeds.values()):
        sys.exit(f"the scores differ from KenLM's for these seeds: {failed_seeds}")
