"""Counts against tongrams."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .running import Bench, Finished, execute, goal, in_turns, median_run, medians, table, time_and_memory, warm

# Our flags, the peer's command, and the size to stay within: that of tongrams.
LAYOUTS = {
    "pef": ("", "build_trie pef_trie 5 count", 55_620_374),
    "pef-remap-2": ("--counts-remap 2", "build_trie pef_trie 5 count --remapping 2 --ranks PSPEF", 38_892_445),
    "ef": ("--counts-layout ef", "build_trie ef_trie 5 count", 58_408_624),
    "hash": ("--counts-layout hash", "build_hash 5 8 count", 223_089_298),
}
QUERIES = ["present", "absent"]


def check_web1t_top(bench: Bench) -> None:
    """Real Web 1T rows, with repeats and counts above 32 bits, against a plain sum."""
    folder = bench.corpus / "web1t-top"
    sums: Counter[str] = Counter()
    for path in folder.iterdir():
        for line in path.read_text(encoding="utf-8").splitlines():
            gram, count = line.split("\t")
            sums[gram] += int(count)
    bench.build("web1t-top", folder)
    queries = bench.work / "web1t-top.txt"
    queries.write_text("".join(f"{gram}\n" for gram in sums), encoding="utf-8")
    answers = bench.gramstore("count", bench.store("web1t-top"), stdin=queries).output.splitlines()
    right = sum(answer == f"{gram}\t{count}" for answer, (gram, count) in zip(answers, sums.items(), strict=True))
    print(f"\nweb1t-top: {right:,} of {len(sums):,} n-grams have their summed counts")


class Tongrams:
    def __init__(self, programs: Path, folder: Path) -> None:
        self.programs, self.folder = programs, folder

    def index(self, layout: str) -> Path:
        return self.folder / f"{layout}.tongrams"

    def build(self, layout: str) -> Finished:
        program, *flags = LAYOUTS[layout][1].split()
        warm(self.folder / "sorted")
        return execute([self.programs / program, *flags, "--dir", self.folder / "sorted", "--out", self.index(layout)])

    def nanoseconds(self, layout: str, queries: Path) -> float:
        output = execute([self.programs / "lookup_perf_test", self.index(layout), queries, "1"]).output
        return float(re.findall(r"Mean per query: (\S+)", output)[0]) * 1000


def report_builds(bench: Bench, folder: Path, peer: Tongrams | None) -> None:
    rows = []
    for layout, (flags, _, most_bytes) in LAYOUTS.items():
        contenders = {"ours": partial(bench.build, layout, folder / "shuffled", f"--segments counts {flags}")}
        if peer:
            contenders["peer"] = partial(peer.build, layout)
        # The default layout has the goal, so the others get one turn.
        turns = in_turns(bench.build_rounds if layout == "pef" else 1, contenders)
        runs, size = {name: median_run(runs) for name, runs in turns.items()}, bench.size(layout, "counts")
        row = [layout, f"{size:,}", goal(size, at_most=most_bytes), time_and_memory(runs["ours"])]
        if peer:
            speed = runs["peer"].seconds / runs["ours"].seconds
            row += [f"{peer.index(layout).stat().st_size:,}", time_and_memory(runs["peer"]), f"{speed:.2f}"]
        rows.append(row)
    header = ["layout", "bytes", "goal", "build from shuffled shards"]
    table("counts: size and build", header + (["tongrams bytes", "from sorted", "speed"] if peer else []), rows)


def report_lookups(bench: Bench, folder: Path, peer: Tongrams | None) -> None:
    rows = []
    for layout in LAYOUTS:
        for kind in QUERIES:
            queries = folder / f"{kind}.txt"
            contenders: dict[str, Callable[[], float]] = {
                "single": bench.nanoseconds("counts", bench.store(layout), queries),
                "batch": bench.nanoseconds("counts", bench.store(layout), queries, "--batch"),
            }
            if peer:
                # The hash model of tongrams crashes on an absent n-gram, so its time for present ones stands in.
                asked = folder / "present.txt" if layout == "hash" else queries
                contenders["peer"] = partial(peer.nanoseconds, layout, asked)
            times = medians(bench.build_rounds, contenders)
            row = [layout, kind, *(f"{nanoseconds:.0f}" for nanoseconds in times.values())]
            for mode, least in [("single", 1.3), ("batch", 3)] if peer else []:
                speed = times["peer"] / times[mode]
                row.append(f"{speed:.2f} ({goal(speed, least)})")
            rows.append(row)
    header = ["layout", "queries", "ns, singly", "in a batch"]
    table("counts: lookups", header + (["tongrams", "speed singly", "in a batch"] if peer else []), rows)


def workloads(bench: Bench) -> Path:
    """The reference counts as sorted and as shuffled shards, and n-grams to look up."""
    folder = bench.work / "counts"
    if not (folder / "absent.txt").exists():
        bench.build("pef", bench.corpus / "train.txt", "--segments counts")
        bench.measure("workloads", bench.store("pef"), folder)
    return folder


def run(bench: Bench) -> None:
    check_web1t_top(bench)
    folder = workloads(bench)
    peer = Tongrams(bench.tongrams, folder) if bench.tongrams else None
    report_builds(bench, folder, peer)
    report_lookups(bench, folder, peer)
    successors = bench.measure("next", bench.store("pef"), ",")["successors"]
    nanoseconds = medians(bench.rounds, {"next": bench.nanoseconds("next", bench.store("pef"), ",")})["next"]
    print(f"\nnext: the top 10 of {successors:,} successors take {nanoseconds / 1e6:.2f} ms")
