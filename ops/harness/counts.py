"""Benchmarks the size, the build and the lookups of n-gram counts against tongrams."""

import gzip
import re
import statistics
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .running import (
    Bench,
    ProcessResult,
    check_equal,
    execute,
    goal,
    median_run,
    medians,
    run_interleaved,
    table,
    time_and_memory,
    warm,
)

# For each layout: gramstore's flags, the tongrams command, and the size of the tongrams index in bytes, as the goal.
LAYOUTS = {
    "pef": ("", "build_trie pef_trie 5 count", 55_620_374),
    "pef-remap-2": ("--counts-remap 2", "build_trie pef_trie 5 count --remapping 2 --ranks PSPEF", 38_892_445),
    "ef": ("--counts-layout ef", "build_trie ef_trie 5 count", 58_408_624),
    "hash": ("--counts-layout hash", "build_hash 5 8 count", 223_089_298),
}
QUERIES = ["present", "absent"]
ORDER = 5
# tongrams reads its index into memory from malloc. This setting gives it huge pages, as --copy does for gramstore.
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


def check_web1t_top(bench: Bench) -> None:
    """Checks a build of real Web 1T rows, which have duplicates and counts above 32 bits, against sums in Python."""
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
    check_equal("web1t-top", right, len(sums))


class Tongrams:
    def __init__(self, programs: Path, folder: Path) -> None:
        self.programs, self.folder = programs, folder

    def index(self, layout: str) -> Path:
        return self.folder / f"{layout}.tongrams"

    def build(self, layout: str) -> ProcessResult:
        program, *flags = LAYOUTS[layout][1].split()
        warm(self.folder / "sorted")
        return execute([self.programs / program, *flags, "--dir", self.folder / "sorted", "--out", self.index(layout)])

    def describe(self) -> str:
        flags = (self.programs / "CMakeFiles/lookup_perf_test.dir/flags.make").read_text()
        return f"tongrams with {' '.join(re.findall(r'CXX_FLAGS = (.*)', flags)[0].split())}"

    def look_up(self, layout: str, queries: Path) -> Any:
        command: list[str | Path] = [self.programs / "lookup_perf_test", self.index(layout), queries, "1"]
        output = execute(command, settings=HUGE_PAGES).output
        return {"ns": float(re.findall(r"Mean per query: (\S+)", output)[0]) * 1000}

    def check(self, layout: str, answers: list[str]) -> None:
        """Exits unless tongrams agrees with `answers`, each an n-gram and its count. Its benchmark has no checksum."""
        folder = self.folder / "answers"
        folder.mkdir(exist_ok=True)
        for order in range(1, ORDER + 1):
            rows = [answer for answer in answers if answer.count(" ") == order - 1]
            text = "".join(f"{row}\n" for row in [str(len(rows)), *rows])
            (folder / f"{order}-grams.sorted.gz").write_bytes(gzip.compress(text.encode(), compresslevel=1))
        # test_count_model fails on a wrong count, and prints each n-gram that is missing.
        output = execute([self.programs / "test_count_model", self.index(layout), folder]).output
        check_equal(f"{layout}: the n-grams that tongrams is missing", 0, output.count("' not found at line "))


def report_builds(bench: Bench, folder: Path, peer: Tongrams | None) -> None:
    rows = []
    for layout, (flags, _, max_bytes) in LAYOUTS.items():
        contenders = {"ours": partial(bench.build, layout, folder / "shuffled", f"--segments counts {flags}")}
        if peer:
            contenders["peer"] = partial(peer.build, layout)
        # Only the default layout has a goal for its build time, so the others run once.
        samples = run_interleaved(bench.build_rounds if layout == "pef" else 1, contenders)
        runs, size = {name: median_run(runs) for name, runs in samples.items()}, bench.size(layout, "counts")
        row = [layout, f"{size:,}", goal(size, at_most=max_bytes), time_and_memory(runs["ours"])]
        if peer:
            speed = runs["peer"].seconds / runs["ours"].seconds
            row += [f"{peer.index(layout).stat().st_size:,}", time_and_memory(runs["peer"]), f"{speed:.2f}"]
        rows.append(row)
    header = ["layout", "bytes", "goal", "build from shuffled shards"]
    table("counts: size and build", header + (["tongrams bytes", "from sorted", "speed"] if peer else []), rows)


def time_lookups(bench: Bench, layout: str, kind: str, folder: Path, peer: Tongrams | None) -> dict[str, float]:
    queries = folder / f"{kind}.txt"
    answers = bench.gramstore("count", bench.store(layout), stdin=queries).output.removesuffix("\n").split("\n")
    ours = partial(bench.measure, "counts", bench.store(layout), queries, "--copy")
    contenders: dict[str, Callable[[], Any]] = {"single": ours, "batch": partial(ours, "--batch")}
    # The hash model of tongrams crashes on an absent n-gram, so its time for present ones stands in.
    if peer and (layout, kind) == ("hash", "absent"):
        contenders["peer"] = partial(peer.look_up, layout, folder / "present.txt")
    elif peer:
        contenders["peer"] = partial(peer.look_up, layout, queries)
    # Absent n-grams are not checked: the tries of tongrams take the word with id 0 for the first child of any n-gram,
    # and so give counts to some absent ones.
    if peer and kind == "present":
        peer.check(layout, answers)
    samples = run_interleaved(bench.rounds, contenders)
    total = sum(int(answer.rpartition("\t")[2]) for answer in answers)
    if kind == "absent":
        check_equal(f"{layout}: the counts of absent n-grams", total, 0)
    for result in samples["single"] + samples["batch"]:
        check_equal(f"{layout}, {kind}", result["checksum"], total)
    return {name: statistics.median(result["ns"] for result in results) for name, results in samples.items()}


def report_lookups(bench: Bench, folder: Path, peer: Tongrams | None) -> None:
    rows = []
    for layout in LAYOUTS:
        for kind in QUERIES:
            times = time_lookups(bench, layout, kind, folder, peer)
            row = [layout, kind, *(f"{nanoseconds:.0f}" for nanoseconds in times.values())]
            for mode, min_speedup in [("single", 1.3), ("batch", 3)] if peer else []:
                speed = times["peer"] / times[mode]
                row.append(f"{speed:.2f} ({goal(speed, min_speedup)})")
            rows.append(row)
    header = ["layout", "queries", "ns, singly", "in a batch"]
    table("counts: lookups", header + (["tongrams", "speed singly", "in a batch"] if peer else []), rows)


def workloads(bench: Bench) -> Path:
    """Returns a folder with the reference counts as sorted and as shuffled shards, and with n-grams to look up."""
    folder = bench.work / "counts"
    if not (folder / "absent.txt").exists():
        bench.build("pef", bench.corpus / "train.txt", "--segments counts")
        bench.measure("workloads", bench.store("pef"), folder)
    return folder


def run(bench: Bench) -> None:
    check_web1t_top(bench)
    folder = workloads(bench)
    peer = Tongrams(bench.tongrams, folder) if bench.tongrams else None
    if peer:
        print(f"\n{peer.describe()}")
    report_builds(bench, folder, peer)
    report_lookups(bench, folder, peer)
    successors = bench.measure("next", bench.store("pef"), ",")["successors"]
    nanoseconds = medians(bench.rounds, {"next": bench.nanoseconds("next", bench.store("pef"), ",")})["next"]
    print(f"\nnext: the top 10 of {successors:,} successors take {nanoseconds / 1e6:.2f} ms")
