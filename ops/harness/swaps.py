"""Measures query latency while a reader swaps between two versions."""

import statistics
import threading
from functools import partial
from typing import Any

from .running import Bench, goal, run_interleaved, table

SECONDS = "4"
SWAP_INTERVAL = 0.25


def measure(bench: Bench, is_swapping: bool) -> Any:
    ended = threading.Event()

    def swap() -> None:
        version = 1
        while is_swapping and not ended.wait(SWAP_INTERVAL):
            bench.gramstore("rollback", bench.store("swaps"), str(version))
            version = 3 - version

    writer = threading.Thread(target=swap)
    writer.start()
    try:
        return bench.measure("swaps", bench.store("swaps"), bench.corpus / "test.txt", SECONDS)
    finally:
        ended.set()
        writer.join()


def build_two_versions(bench: Bench) -> None:
    text = bench.corpus / "train.txt"
    bench.build("swaps", text, "--segments lm --lm-bits 12")
    bench.gramstore("build", bench.store("swaps"), text, "--segments", "lm", "--lm-bits", "11")


def run(bench: Bench) -> None:
    build_two_versions(bench)
    contenders = {"at rest": partial(measure, bench, False), "during swaps": partial(measure, bench, True)}
    figures = {
        name: {key: statistics.median(run[key] for run in runs) for key in runs[0]}
        for name, runs in run_interleaved(bench.build_rounds, contenders).items()
    }
    rows = [[name, *(f"{value:,.0f}" for value in values.values())] for name, values in figures.items()]
    table("latency of one sentence, ns", ["", "median", "99%", "99.9%", "swaps"], rows)
    ratio = figures["during swaps"]["p99"] / figures["at rest"]["p99"]
    print(f"\nThe 99th percentile during swaps is {ratio:.2f} times that at rest ({goal(ratio, at_most=2)})")
