"""Measure gramstore and its peers in turns, and print each figure beside its goal."""

import argparse
from pathlib import Path

from . import counts, lm, related, scale, swaps
from .corpus import prepare_corpus
from .running import Bench, describe_machine

SUITES = {"lm": lm.run, "counts": counts.run, "related": related.run, "scale": scale.run, "swaps": swaps.run}


def absolute(text: str) -> Path:
    return Path(text).resolve()


def main() -> None:
    parser = argparse.ArgumentParser(prog="ops/bench", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all)")
    parser.add_argument("--binaries", type=absolute, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--work", type=absolute, required=True, help="folder for workloads and stores; needs 40 GB")
    parser.add_argument("--rounds", type=int, default=9, help="turns for each query timing (default: 9)")
    parser.add_argument("--build-rounds", type=int, default=3, help="turns for each build timing (default: 3)")
    parser.add_argument("--tongrams", type=absolute, help="folder with build_trie, build_hash and lookup_perf_test")
    parser.add_argument("--wordsim", type=absolute, help="WordSim-353 as lines of word, word and rating, with tabs")
    parser.add_argument("--sts", type=absolute, help="STS benchmark as CSV rows of sentence, sentence and rating")
    arguments = vars(parser.parse_args())
    names = arguments.pop("suites") or list(SUITES)
    if unknown := set(names) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")
    bench = Bench(**arguments)
    prepare_corpus(bench.corpus)
    print(describe_machine())
    for name in names:
        SUITES[name](bench)


main()
