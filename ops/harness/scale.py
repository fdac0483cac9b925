"""Times builds of the three default segments under memory limits that make them spill to disk."""

import shutil
import threading
from functools import partial
from pathlib import Path

from .running import MIB, Bench, ProcessResult, goal, run_interleaved, table

STOP_WORDS = Path(__file__).parents[2] / "store/segments/src/contexts/english-stop-words.txt"
COPIES = 11


def multiply(source: Path, target: Path) -> None:
    """Writes COPIES copies of the text. Each copy gives its own prefix to every word that is not a stop token."""
    stop_words = set(STOP_WORDS.read_text().split())
    lines = [line.split() for line in source.read_text(encoding="utf-8").splitlines()]
    words = {word for line in lines for word in line if word.lower() not in stop_words and any(map(str.isalpha, word))}
    with target.open("w", encoding="utf-8") as out:
        for letter in "bcdfghjklmnp"[:COPIES]:
            spelling = {word: f"{letter}q{word}" for word in words}
            out.writelines(" ".join([spelling.get(word, word) for word in line]) + "\n" for line in lines)


def build(bench: Bench, name: str, source: Path, flags: str) -> tuple[ProcessResult, int]:
    """Builds a store. Returns the process's result, and its peak disk usage in bytes, sampled four times a second."""
    shutil.rmtree(bench.store(name), ignore_errors=True)
    used, ended = [shutil.disk_usage(bench.work).used], threading.Event()

    def watch() -> None:
        while not ended.wait(0.25):
            used.append(shutil.disk_usage(bench.work).used)

    threading.Thread(target=watch, daemon=True).start()
    finished = bench.build(name, source, flags, watch_memory=True)
    ended.set()
    return finished, max(used) - used[0]


def run(bench: Bench) -> None:
    text, tenfold = bench.corpus / "train.txt", bench.work / "tenfold.txt"
    if not tenfold.exists():
        multiply(text, tenfold.with_suffix(".part"))
        tenfold.with_suffix(".part").rename(tenfold)
    plans = {"unlimited": (text, "", None), "512M": (text, "--memory 512M", 640), "2G": (tenfold, "--memory 2G", 2560)}
    builds = {name: partial(build, bench, f"scale-{name}", source, flags) for name, (source, flags, _) in plans.items()}
    rows, seconds, ngrams, files = [], {}, {}, {}
    for name, samples in run_interleaved(bench.build_rounds, builds).items():
        max_mib = plans[name][2]
        finished, disk = sorted(samples, key=lambda sample: sample[0].seconds)[len(samples) // 2]
        segments, peak = bench.segments(f"scale-{name}"), finished.peak_anonymous / MIB
        seconds[name], ngrams[name] = finished.seconds, sum(segments["counts"]["ngrams"])
        files[name] = [segment["file"] for segment in segments.values()]
        limit = f" ({goal(peak, at_most=max_mib)})" if max_mib else ""
        size = sum(segment["bytes"] for segment in segments.values())
        rows.append(
            [
                name,
                f"{ngrams[name]:,}",
                f"{seconds[name]:.1f}",
                f"{peak:,.0f}{limit}",
                f"{disk / MIB:,.0f}",
                f"{size / MIB:,.0f}",
            ]
        )
    shutil.rmtree(bench.store("scale-2G"))
    table("scale", ["--memory", "n-grams", "seconds", "peak anonymous MiB", "peak disk MiB", "segments MiB"], rows)
    ratio = seconds["2G"] / seconds["512M"]
    if files["512M"] != files["unlimited"]:
        raise SystemExit("the segments built in 512M differ from those built without a limit")
    print("\nThe segments built in 512M are identical to those built without a limit.")
    growth = ngrams["2G"] / ngrams["512M"]
    print(f"{growth:.2f} times the n-grams take {ratio:.1f} times as long ({goal(ratio, at_most=12)})")
