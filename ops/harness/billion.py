"""A whole build of a billion generated n-grams in the shape of Web 1T, against one of a tenth of that."""

import shutil
import sys
from dataclasses import dataclass

from .running import Bench, Finished, goal, table
from .scale import build

NGRAMS = 1_000_000_000
WORDS = 10_000_000
MEMORY_MIB = 4096
SAMPLES = 100_000
SEGMENTS = "--segments counts,lm --lm-layout line --lm-bits 12"
GB = 1e9


@dataclass
class Built:
    finished: Finished
    ngrams: int
    peak_disk: int
    segments: int
    staged: int


def build_share(bench: Bench, parts: int) -> Built:
    """Builds one part in so many of the n-grams and words, in that share of the memory. Nothing is left on disk."""
    language = ["web", f"--words={WORDS // parts}", f"--ngrams={NGRAMS // parts}"]
    shards, store = bench.work / "web", bench.store("web")
    try:
        bench.measure(*language, "write", shards)
        finished, peak_disk = build(bench, "web", shards, f"{SEGMENTS} --memory {MEMORY_MIB / parts}M")
        print(*(line for line in finished.log.splitlines() if line.startswith("[")), sep="\n", file=sys.stderr)
        checked = bench.measure(*language, "check", store, str(SAMPLES))
        segments = bench.segments("web")
        if checked["right"] != SAMPLES or checked["ngrams"] != segments["counts"]["ngrams"]:
            sys.exit(f"the store does not have the generated counts: {checked}")
        staged = sum(file.stat().st_size for file in (store / "staging").rglob("*.parquet"))
        size = sum(segment["bytes"] for segment in segments.values())
        return Built(finished, sum(checked["ngrams"]), peak_disk, size, staged)
    finally:
        for folder in (shards, store):
            shutil.rmtree(folder, ignore_errors=True)


def row(built: Built) -> list[str]:
    finished = built.finished
    sizes = [finished.peak_anonymous, built.peak_disk, built.segments, built.staged]
    seconds = [finished.seconds, finished.processor_seconds]
    return [f"{built.ngrams:,}", *(f"{time:.0f}" for time in seconds), *(f"{size / GB:.2f}" for size in sizes)]


def run(bench: Bench) -> None:
    tenth, whole = build_share(bench, 10), build_share(bench, 1)
    header = [
        "n-grams",
        "seconds",
        "processor seconds",
        "peak anonymous GB",
        "peak disk GB",
        "segments GB",
        "staged GB",
    ]
    table("generated counts, as counts and a 12-bit line model", header, [row(tenth), row(whole)])
    memory = whole.finished.peak_anonymous / GB
    growth = whole.finished.processor_seconds / tenth.finished.processor_seconds
    disk = whole.peak_disk / (whole.segments + whole.staged)
    print(f"\nBoth give {SAMPLES:,} right answers. The larger takes {memory:.2f} GB ({goal(memory, at_most=4.4)}),")
    print(f"{growth:.1f} times the processor time ({goal(growth, at_most=11.5)}),")
    print(f"and {disk:.2f} times the disk of its segments and staged shards ({goal(disk, at_most=2)})")
