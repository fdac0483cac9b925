"""Benchmark gramstore against other tools in interleaved runs, and print each figure beside its goal."""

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

DEFAULT_SUITES = [
    lm,
    models,
    compatible,
    adapting,
    counts,
    related,
    vectors,
    inputs,
    scale,
    swaps,
    jobs,
    sql,
    serve,
    bindings,
]
OPTIONAL_SUITES = [baseline, billion, cluster, limits, pruned, vocabulary, wheel]
SUITES = {suite.__name__.rpartition(".")[2]: suite.run for suite in DEFAULT_SUITES + OPTIONAL_SUITES}


def absolute(text: str) -> Path:
    return Path(text).resolve()


def main() -> None:
    defaults = list(SUITES)[: len(DEFAULT_SUITES)]
    parser = argparse.ArgumentParser(prog="ops/bench", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all up to {defaults[-1]})"
    )
    parser.add_argument("--binaries", type=absolute, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--work", type=absolute, required=True, help="folder for workloads and stores; needs 40 GB")
    parser.add_argument("--rounds", type=int, default=9, help="runs for each query timing (default: 9)")
    parser.add_argument("--build-rounds", type=int, default=3, help="runs for each build timing (default: 3)")
    parser.add_argument("--tongrams", type=absolute, help="the CMake build folder of tongrams")
    parser.add_argument("--baseline", type=absolute, help="folder with an older gramstore and gramstore-benchmarks")
    parser.add_argument("--wordsim", type=absolute, help="WordSim-353 as tab-separated word, word and rating")
    parser.add_argument("--rg", type=absolute, help="Rubenstein and Goodenough's pairs, formatted as --wordsim")
    parser.add_argument("--noun-pairs", type=absolute, help="Mitchell and Lapata's pairs, formatted as --wordsim")
    parser.add_argument("--sts", type=absolute, help="STS benchmark as CSV rows of sentence, sentence and rating")
    arguments = vars(parser.parse_args())
    names = arguments.pop("suites") or defaults
    if unknown := set(names) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")
    bench = Bench(**arguments)
    prepare_corpus(bench.corpus)
    print(describe_machine())
    for name in names:
        SUITES[name](bench)


main()
