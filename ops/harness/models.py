"""Benchmarks a pruned model, a model of source code and a character model against KenLM."""

from .corpus import character_corpus, code_corpus
from .lm import ALLOWANCE, report_queries
from .model import Model, Shape
from .running import Bench

LAYOUTS = ["line32", "line12", "dash12", "trie8"]


def run(bench: Bench) -> None:
    shapes = [
        Shape("pruned-4-gram", bench.corpus, 4, "--prune 0 1 1 1"),
        Shape("code-5-gram", code_corpus(bench.corpus), 5),
        Shape("character-10-gram", character_corpus(bench.corpus), 10, "--discount_fallback"),
    ]
    for shape in shapes:
        report_queries(Model(bench, shape, LAYOUTS), ALLOWANCE)
