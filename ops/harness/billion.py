"""Builds a billion synthetic n-grams that resemble Web 1T, and compares the cost with a build a tenth of the size."""

import shutil
import statistics
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .running import Bench, ProcessResult, goal, table
from .scale import build

NGRAMS = 1_000_000_000
WORDS = 10_000_000
MEMORY_MIB = 4096
SAMPLES = 100_000
SEGMENTS = "--segments counts,lm --lm-layout line --lm-bits 12"
TENTHS_EACH_SIDE = 2
GB = 1e9


@dataclass
class BuildResult:
    finished: ProcessResult
    ngrams: int
    peak_disk: int
    segments: int
    staged: int


@contextmanager
def generated(bench: Bench, parts: int) -> Iterator[Callable[[], BuildResult]]:
    """Generates 1/`parts` of the n-grams and words. Yields a function that builds them in 1/`parts` of the memory."""
    language = ["web", f"--words={WORDS // parts}", f"--ngrams={NGRAMS // parts}"]
    shards = bench.work / f"web-{parts}"
    try:
        bench.measure(*language, "write", shards)
        yield partial(build_and_check, bench, language, shards, MEMORY_MIB / parts)
    finally:
        shutil.rmtree(shards, ignore_errors=True)


def build_and_check(bench: Bench, language: list[str], shards: Path, memory_mib: float) -> BuildResult:
    store = bench.store("web")
    try:
        finished, peak_disk = build(bench, "web", shards, f"{SEGMENTS} --memory {memory_mib}M")
        print(*(line for line in finished.log.splitlines() if line.startswith("[")), sep="\n", file=sys.stderr)
        checked = bench.measure(*language, "check", store, str(SAMPLES))
        segments = bench.segments("web")
        if checked["right"] != SAMPLES or checked["ngrams"] != segments["counts"]["ngrams"]:
            sys.exit(f"the store does not have the generated counts: {checked}")
        staged = sum(file.stat().st_size for file in (store / "staging").rglob("*.parquet"))
        size = sum(segment["bytes"] for segment in segments.values())
        return BuildResult(finished, sum(checked["ngrams"]), peak_disk, size, staged)
    finally:
        shutil.rmtree(store, ignore_errors=True)


def row(built: BuildResult) -> list[str]:
    finished = built.finished
    sizes = [finished.peak_anonymous, built.peak_disk, built.segments, built.staged]
    seconds = [finished.seconds, finished.processor_seconds, finished.kernel_seconds]
    return [f"{built.ngrams:,}", *(f"{time:.0f}" for time in seconds), *(f"{size / GB:.2f}" for size in sizes)]


def run(bench: Bench) -> None:
    # The machine's speed drifts within minutes, so the short builds run both before and after the long one.
    with generated(bench, 10) as build_tenth, generated(bench, 1) as build_whole:
        tenths = [build_tenth() for _ in range(TENTHS_EACH_SIDE)]
        whole = build_whole()
        tenths += [build_tenth() for _ in range(TENTHS_EACH_SIDE)]
    header = [
        "n-grams",
        "seconds",
        "processor seconds",
        "in the kernel",
        "peak anonymous GB",
        "peak disk GB",
        "segments GB",
        "staged GB",
    ]
    table("generated counts, as counts and a 12-bit line model", header, map(row, [*tenths, whole]))
    memory = whole.finished.peak_anonymous / GB
    growth = whole.finished.processor_seconds / statistics.median(tenth.finished.processor_seconds for tenth in tenths)
    disk = whole.peak_disk / (whole.segments + whole.staged)
    print(f"\nAll give {SAMPLES:,} correct answers. The larger takes {memory:.2f} GB ({goal(memory, at_most=4.4)}),")
    print(f"{growth:.1f} times the median processor time ({goal(growth, at_most=11.5)}),")
    print(f"and {disk:.2f} times the disk of its segments and staged shards ({goal(disk, at_most=2)})")
