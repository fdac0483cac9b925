"""Benchmarks gramstore as a drop-in replacement for KenLM's programs, and on KenLM's binary files."""

from collections.abc import Callable
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

from .kenlm import KenLM, perplexity_of
from .lm import Figure, report_figures
from .model import COPIES, EXACT_TOLERANCE
from .running import MIB, Bench, ProcessResult, check_equal, measure_loops, median_run, run_interleaved, table, warm

KINDS = {
    "probing": "probing",
    "trie": "trie",
    "trie-a": "-a 22 trie",
    "trie-q8": "-q 8 trie",
    "trie-q8-a": "-q 8 -a 22 trie",
}
# The kinds of binary that are timed repeatedly. The others are built once, to check their perplexity.
TIMED_KINDS = ["probing", "trie", "trie-q8-a"]
SIDES = ["KenLM", "gramstore"]


def gramstore_as_kenlm(bench: Bench, kenlm: KenLM) -> KenLM:
    """Returns a copy of `kenlm` whose programs are symbolic links to gramstore."""
    ours = copy(kenlm)
    ours.programs = bench.work / "links"
    ours.programs.mkdir(exist_ok=True)
    for program in ("lmplz", "build_binary", "query"):
        (ours.programs / program).unlink(missing_ok=True)
        (ours.programs / program).symlink_to(bench.binaries / "gramstore")
    return ours


class Comparison:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.kenlm = KenLM(bench.work / "kenlm")
        self.tools = dict(zip(SIDES, [self.kenlm, gramstore_as_kenlm(bench, self.kenlm)], strict=True))
        self.train, self.test = bench.corpus / "train.txt", bench.corpus / "test.txt"

    def file(self, side: str, kind: str) -> Path:
        return self.bench.work / f"compatible.{side}.{kind}"

    def time_both(self, rounds: int, run: Callable[[str], ProcessResult]) -> dict[str, ProcessResult]:
        runs = run_interleaved(rounds, {side: partial(run, side) for side in SIDES})
        return {side: median_run(runs[side]) for side in SIDES}

    def estimate(self, side: str) -> ProcessResult:
        return self.tools[side].estimate(self.train, self.file(side, "arpa"), "-o 5")

    def binarize(self, kind: str, side: str) -> ProcessResult:
        return self.tools[side].binarize(self.file("KenLM", "arpa"), self.file(side, kind), KINDS[kind])

    def report_programs(self) -> list[Figure]:
        rounds = self.bench.build_rounds
        runs = {"lmplz -o 5": self.time_both(rounds, self.estimate)}
        for kind, flags in KINDS.items():
            runs[f"build_binary {flags}"] = self.time_both(
                rounds if kind in TIMED_KINDS else 1, partial(self.binarize, kind)
            )
        text, probing = self.bench.work / "compatible.copies.txt", self.file("KenLM", "probing")
        text.write_bytes(self.test.read_bytes() * COPIES)
        warm(text, probing)
        queries = runs["query -v summary"] = self.time_both(
            self.bench.rounds, lambda side: self.tools[side].query(probing, text)
        )
        theirs, ours = (perplexity_of(queries[side]) for side in SIDES)
        check_equal("the perplexity of query", ours, theirs, 1e-12)

        rows = [
            [name, *(f"{run.seconds:.2f} s, {run.peak_resident / MIB:,.0f} MiB" for run in sides.values())]
            for name, sides in runs.items()
        ]
        table("KenLM's programs", ["command", *SIDES], rows)
        goals = {"lmplz -o 5": 3.0, "build_binary probing": 1.0, "query -v summary": None}
        return [
            (f"{name}: speed", sides["KenLM"].seconds / sides["gramstore"].seconds, goals.get(name, 2.0), None)
            for name, sides in runs.items()
        ]

    def report_perplexities(self) -> list[Figure]:
        """Compares the files that each tool wrote, by their size and by their perplexity in KenLM."""
        rows = []
        figures: list[Figure] = []
        for kind in ["arpa", *KINDS]:
            theirs, ours = (perplexity_of(self.kenlm.query(self.file(side, kind), self.test)) for side in SIDES)
            sizes = [f"{self.file(side, kind).stat().st_size:,}" for side in SIDES]
            rows.append([kind, *sizes, f"{theirs:.6f}", f"{ours:.6f}"])
            if "-q" in kind:
                figures.append((f"{kind}: perplexity over KenLM's", ours / theirs, None, 1.002))
            else:
                check_equal(f"the perplexity of {kind}", ours, theirs, 1e-4 / theirs)
        header = ["file", "bytes: KenLM's", "ours", "perplexity in KenLM: of its own", "of ours"]
        table("Files that both write", header, rows)
        return figures

    def report_queries(self) -> list[Figure]:
        """Times both tools on the binaries that KenLM wrote."""
        loops: dict[tuple[str, str], Callable[[], Any]] = {}
        modes = ["KenLM", "single", "beam", "batch"]
        for kind in TIMED_KINDS:
            binary = self.file("KenLM", kind)
            loops[kind, "KenLM"] = partial(self.kenlm.stream, binary, self.kenlm.word_ids(binary, self.test))
            for mode in modes[1:]:
                loops[kind, mode] = partial(self.bench.measure, "lm", binary, self.test, mode, "--copy")
        times = measure_loops(self.bench.rounds, loops)
        rows = [[kind, *(f"{times[kind, mode].ns:.1f}" for mode in modes)] for kind in TIMED_KINDS]
        table("On KenLM's files, ns a token", ["file", *modes], rows)
        figures: list[Figure] = []
        for kind in TIMED_KINDS:
            for mode, min_speedup in (("single", 0.9), ("batch", 2.5)):
                theirs, ours = times[kind, "KenLM"], times[kind, mode]
                check_equal(f"{kind}, {mode}", ours.checksum, theirs.checksum, EXACT_TOLERANCE)
                figures.append((f"{kind}, {mode}: speed", theirs.ns / ours.ns, min_speedup, None))
        return figures


def run(bench: Bench) -> None:
    comparison = Comparison(bench)
    print(f"\n{comparison.kenlm.describe()}")
    figures = comparison.report_programs() + comparison.report_perplexities() + comparison.report_queries()
    report_figures("In KenLM's place: ratios", figures)
