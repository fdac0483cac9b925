"""Builds and checks segments with more than 2^32 n-grams in one order."""

import json

from .running import MIB, Bench, execute, table


def run(bench: Bench) -> None:
    rows = []
    for segment in ["counts", "lm"]:
        finished = execute([bench.binaries / "gramstore-benchmarks", "limits", segment, bench.work])
        result = json.loads(finished.output)
        sizes = [result["bigrams"], result["bytes"] // MIB, round(finished.seconds), result["checked"]]
        rows.append([segment, *(f"{size:,}" for size in sizes)])
    table("beyond 2^32 n-grams", ["segment", "bigrams", "MiB", "seconds", "correct answers"], rows)
