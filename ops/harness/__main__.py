"""Measure gramstore and its peers in turns, and print each figure beside its goal."""

import argparse
from pathlib import Path

from . import (
    adapting,
    baseline,
    billion,
    bindings,
    cluster,
    compatible,
    counts,
    inputs,
    jobs,
    limits,
    lm,
    models,
    pruned,
    related,
    scale,
    serve,
    sql,
    swaps,
    vectors,
    vocabulary,
    wheel,
)
from .corpus import prepare_corpus
from .running import Bench, describe_machine

USUAL = [lm, models, compatible, adapting, counts, related, vectors, inputs, scale, swaps, jobs, sql, serve, bindings]
ON_REQUEST = [baseline, billion, cluster, limits, pruned, vocabulary, wheel]
SUITES = {suite.__name__.rpartition(".")[2]: suite.run for suite in USUAL + ON_REQUEST}


def absolute(text: str) -> Path:
    return Path(text).resolve()


def main() -> None:
    usual = list(SUITES)[: len(USUAL)]
    parser = argparse.ArgumentParser(prog="ops/bench", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)} (default: those up to {usual[-1]})"
    )
    parser.add_argument("--binaries", type=absolute, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--work", type=absolute, required=True, help="folder for workloads and stores; needs 40 GB")
    parser.add_argument("--rounds", type=int, default=9, help="turns for each query timing (default: 9)")
    parser.add_argument("--build-rounds", type=int, default=3, help="turns for each build timing (default: 3)")
    parser.add_argument("--tongrams", type=absolute, help="the CMake build folder of tongrams")
    parser.add_argument("--baseline", type=absolute, help="folder with gramstore and gramstore-benchmarks of a commit")
    parser.add_argument("--wordsim", type=absolute, help="WordSim-353 as lines of word, word and rating, with tabs")
    parser.add_argument("--rg", type=absolute, help="the pairs of Rubenstein and Goodenough, in that form")
    parser.add_argument("--noun-pairs", type=absolute, help="the noun pairs of Mitchell and Lapata, in that form")
    parser.add_argument("--sts", type=absolute, help="STS benchmark as CSV rows of sentence, sentence and rating")
    arguments = vars(parser.parse_args())
    names = arguments.pop("suites") or usual
    if unknown := set(names) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")
    bench = Bench(**arguments)
    prepare_corpus(bench.corpus)
    print(describe_machine())
    for name in names:
        SUITES[name](bench)


main()
