"""Relatedness: the size and speed of the codecs, and agreement with human ratings."""

import csv
import json
import math
import random
import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .running import Bench, goal, medians, table

CODECS = ["raw", "hybrid", "group-varint", "elias"]
GENERATED_PHRASES = 400
PAIRS = 20_000


def write_pairs(path: Path, pairs: Iterable[Sequence[str]]) -> Path:
    lines = ("\t".join(" ".join(side.split()) for side in pair[:2]) + "\n" for pair in pairs)
    path.write_text("".join(lines), encoding="utf-8")
    return path


def random_pairs(path: Path, phrases: Sequence[str]) -> Path:
    dice = random.Random(3)
    return write_pairs(path, (dice.choices(phrases, k=2) for _ in range(PAIRS)))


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


def ranks(values: Sequence[float]) -> list[float]:
    ordered = sorted(values)
    return [(bisect_left(ordered, value) + bisect_right(ordered, value)) / 2 for value in values]


def ask(bench: Bench, store: str, method: str, rated: Sequence[Sequence[str]]) -> list[Any]:
    pairs = write_pairs(bench.work / "rated.tsv", rated)
    output = bench.gramstore("related", bench.store(store), "--method", method, "--json", stdin=pairs).output
    return [json.loads(line) for line in output.split("\n") if line]


def coverage(answers: Sequence[Any]) -> list[str]:
    known, scored = sum(not answer["unknown"] for answer in answers), sum(answer["score"] > 0 for answer in answers)
    return [f"{known} of {len(answers)}", f"{scored}"]


def report_ratings(bench: Bench) -> None:
    rows = []
    if bench.wordsim:
        rated = [line.split("\t") for line in bench.wordsim.read_text(encoding="utf-8").splitlines()]
        for method, least in [("trwp", 0.35), ("gtm", 0.38)]:
            answers = ask(bench, "reference-hybrid", method, rated)
            scores, ratings = [answer["score"] for answer in answers], [float(row[2]) for row in rated]
            spearman = statistics.correlation(ranks(scores), ranks(ratings))
            rows.append(
                [f"WordSim-353, {method}, Spearman", f"{spearman:.3f}", goal(spearman, least), *coverage(answers)]
            )
    if bench.sts:
        with bench.sts.open(encoding="utf-8", newline="") as file:
            rated = list(csv.reader(file))
        # With a corpus that knows no word, only exact stem matches score.
        (bench.work / "no-words.txt").write_text("0 0 0\n")
        bench.build("no-words", bench.work / "no-words.txt", "--format text --segments contexts")
        exact, full = (ask(bench, store, "text", rated) for store in ("no-words", "reference-hybrid"))
        ratings = [float(row[2]) for row in rated]
        baseline, pearson = (statistics.correlation([one["score"] for one in side], ratings) for side in (exact, full))
        rows.append(["STS dev, exact stems alone, Pearson", f"{baseline:.4f}", "", "", coverage(exact)[1]])
        rows.append(["STS dev, text, Pearson", f"{pearson:.4f}", goal(pearson, round(baseline, 4)), *coverage(full)])
    if rows:
        table("agreement with human ratings", ["what", "correlation", "goal", "both sides known", "above 0"], rows)


def run(bench: Bench) -> None:
    tokens = (bench.corpus / "test.txt").read_text(encoding="utf-8").split()
    # Phrases come from running text, so frequent ones are asked for as often as users would.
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
    report_ratings(bench)
