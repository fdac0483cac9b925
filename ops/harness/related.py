"""Benchmarks the contexts segment: the size and speed of each codec, text comparison, and set intersection."""

import math
import random
from collections.abc import Iterable, Sequence
from pathlib import Path

from .running import Bench, goal, medians, table

CODECS = ["raw", "hybrid", "group-varint", "elias"]
GENERATED_PHRASES = 400
PAIRS = 20_000


def write_pairs(path: Path, pairs: Iterable[Sequence[str]]) -> Path:
    lines = ("\t".join(" ".join(side.split()) for side in pair[:2]) + "\n" for pair in pairs)
    path.write_text("".join(lines), encoding="utf-8")
    return path


def random_pairs(path: Path, phrases: Sequence[str]) -> Path:
    rng = random.Random(3)
    return write_pairs(path, (rng.choices(phrases, k=2) for _ in range(PAIRS)))


def report_codecs(bench: Bench, name: str, source: Path, pairs: Path) -> None:
    stores = {codec: f"{name}-{codec}" for codec in CODECS}
    for codec, store in stores.items():
        bench.build(store, source, f"--segments contexts --order 4 --contexts-codec {codec}")
    sizes = {codec: bench.segments(store)["contexts"]["components"]["arrays"] for codec, store in stores.items()}
    queries: dict[str, list[str | Path]] = {codec: [bench.store(store), pairs] for codec, store in stores.items()}
    queries["plain"] = [*queries["raw"], "--plain"]
    totals = [bench.measure("pairs", *arguments)["checksum"] for arguments in queries.values()]
    if not math.isclose(min(totals), max(totals), rel_tol=1e-9):
        raise SystemExit(f"the codecs disagree: {totals}")
    times = medians(bench.rounds, {name: bench.nanoseconds("pairs", *arguments) for name, arguments in queries.items()})

    rows = []
    for codec in CODECS:
        size, time = sizes[codec] / sizes["raw"], times[codec] / times["raw"]
        goals = [f" ({goal(size, at_most=0.42)})", f" ({goal(time, at_most=1.5)})"] if codec == "hybrid" else ["", ""]
        rows.append(
            [codec, f"{sizes[codec]:,}", f"{size:.3f}{goals[0]}", f"{times[codec]:.0f}", f"{time:.2f}{goals[1]}"]
        )
    slowdown = times["plain"] / times["raw"]
    rows.append(["raw, plain scalar code", "", "", f"{times['plain']:.0f}", f"{slowdown:.2f} ({goal(slowdown, 3)})"])
    table(f"contexts: {name}", ["codec", "bytes of arrays", "over raw", "ns a pair", "over raw"], rows)


def report_texts(bench: Bench, words: Sequence[str]) -> None:
    texts = [" ".join(words[start : start + 100]) for start in range(0, len(words) - 100, len(words) // 400)]
    pairs = write_pairs(bench.work / "texts.tsv", zip(texts, texts[len(texts) // 2 :], strict=False))
    arguments: list[str | Path] = ["texts", bench.store("reference-hybrid"), pairs]
    times = medians(
        bench.rounds, {"text": bench.nanoseconds(*arguments), "cells": bench.nanoseconds(*arguments, "--cells")}
    )
    speed, cells = times["cells"] / times["text"], bench.measure(*arguments)["cells"]
    print(
        f"\nTwo texts of 100 words take {times['text'] / 1000:.0f} µs, and their {cells:,} cells pair by pair "
        f"{times['cells'] / 1000:.0f} µs: {speed:.2f} times as fast ({goal(speed, 3)})"
    )


def report_intersections(bench: Bench) -> None:
    results = bench.measure("intersections")
    rows = [[row["shorter"], row["longer"], *(f"{time:,.0f}" for time in row["ns"].values())] for row in results]
    table("intersections, ns", ["shorter", "longer", *results[0]["ns"]], rows)


def run(bench: Bench) -> None:
    tokens = (bench.corpus / "test.txt").read_text(encoding="utf-8").split()
    # Phrases are sampled from running text, so that frequent ones are queried more often, as in real use.
    is_word = [token.isalpha() and len(token) > 3 for token in tokens]
    phrases = [token for token, keep in zip(tokens, is_word, strict=True) if keep]
    phrases += [f"{tokens[at]} {tokens[at + 1]}" for at in range(len(tokens) - 1) if is_word[at] and is_word[at + 1]]
    report_codecs(bench, "reference", bench.corpus / "train.txt", random_pairs(bench.work / "pairs.tsv", phrases))

    generated = bench.work / "generated.counts"
    bench.measure("generate", generated, str(GENERATED_PHRASES))
    phrases = [f"phrase{number}" for number in range(GENERATED_PHRASES)]
    report_codecs(bench, "generated", generated, random_pairs(bench.work / "pairs.tsv", phrases))
    report_texts(bench, [token for token in tokens if token.isalpha()])
    report_intersections(bench)
