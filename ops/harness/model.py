"""Builds one language model in the layouts of gramstore and of KenLM, and times both tools on it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .kenlm import KenLM, perplexity_of
from .running import Bench, Measurement, ProcessResult, check_equal, measure_loops, median_run, run_interleaved, warm

KENLM_LAYOUTS = {"probing": "probing", "trie12": "-q 12 -b 12 -a 22 trie", "trie8": "-q 8 -b 8 -a 22 trie"}
OUR_LAYOUTS = {
    "line32": "--lm-layout line",
    "dash32": "",
    "line12": "--lm-bits 12 --lm-layout line",
    "dash12": "--lm-bits 12",
    "dash12-elias-fano": "--lm-bits 12 --lm-offsets elias-fano",
    "dash12-plain": "--lm-bits 12 --lm-offsets plain",
    "hash12": "--lm-bits 12 --lm-layout hash",
    "trie8": "--lm-bits 8 --lm-layout trie",
}
MODES = ["single", "beam", "batch"]
# Relative tolerances for sums of log10 probabilities. KenLM adds in 32 bits, and each tool quantizes differently.
EXACT_TOLERANCE = 1e-5
BINNED_TOLERANCE = 5e-3
# Whole processes score this many copies of the held-out text, so that start-up is a small part of their time.
COPIES = 10


def tolerance(layout: str) -> float:
    return EXACT_TOLERANCE if layout == "probing" or layout.endswith("32") else BINNED_TOLERANCE


@dataclass
class Shape:
    """A model to estimate: its corpus, its order, and extra flags for each tool."""

    name: str
    corpus: Path
    order: int
    lmplz_flags: str = ""
    our_flags: str = ""


class Model:
    def __init__(self, bench: Bench, shape: Shape, layouts: list[str]) -> None:
        self.bench, self.shape, self.layouts = bench, shape, layouts
        self.kenlm = KenLM(bench.work / "kenlm", shape.order)
        self.train, self.test = shape.corpus / "train.txt", shape.corpus / "test.txt"
        self.arpa = bench.work / f"{shape.name}.arpa"
        self.binaries = {layout: bench.work / f"{shape.name}.{layout}" for layout in KENLM_LAYOUTS}

    def store_name(self, layout: str) -> str:
        return f"{self.shape.name}-{layout}"

    def store(self, layout: str) -> Path:
        return self.bench.store(self.store_name(layout))

    def estimate(self) -> ProcessResult:
        return self.kenlm.estimate(self.train, self.arpa, f"-o {self.shape.order} {self.shape.lmplz_flags}")

    def binarize(self, layout: str) -> ProcessResult:
        return self.kenlm.binarize(self.arpa, self.binaries[layout], KENLM_LAYOUTS[layout])

    def compile(self, layout: str) -> ProcessResult:
        return self.bench.build(self.store_name(layout), self.arpa, OUR_LAYOUTS[layout])

    def compile_text(self) -> ProcessResult:
        flags = f"--segments lm --order {self.shape.order} {self.shape.our_flags} {OUR_LAYOUTS['line32']}"
        return self.bench.build(self.store_name("text"), self.train, flags)

    def prepare(self) -> None:
        """Builds all of gramstore's layouts, and any of KenLM's that an earlier run has not left."""
        if not self.arpa.exists():
            self.estimate()
        for layout, binary in self.binaries.items():
            if not binary.exists():
                self.binarize(layout)
        for layout in self.layouts:
            self.compile(layout)

    def sizes(self) -> dict[str, int]:
        theirs = {f"KenLM {layout}": binary.stat().st_size for layout, binary in self.binaries.items()}
        return theirs | {layout: self.bench.size(self.store_name(layout), "lm") for layout in self.layouts}

    def summary(self, layout: str, text: Path) -> ProcessResult:
        return self.bench.gramstore("score", self.store(layout), text, "--summary", "--json", "--threads", "1")

    def perplexities(self) -> dict[str, float]:
        queries = {f"KenLM {layout}": self.kenlm.query(binary, self.test) for layout, binary in self.binaries.items()}
        ours = {layout: json.loads(self.summary(layout, self.test).output)["perplexity"] for layout in self.layouts}
        return {name: perplexity_of(query) for name, query in queries.items()} | ours

    def time_builds(self) -> dict[str, ProcessResult]:
        contenders: dict[str, Callable[[], ProcessResult]] = {
            "lmplz": self.estimate,
            "text": self.compile_text,
            "probing": partial(self.binarize, "probing"),
            "line32": partial(self.compile, "line32"),
            "trie12": partial(self.binarize, "trie12"),
            "line12": partial(self.compile, "line12"),
            "dash12": partial(self.compile, "dash12"),
        }
        builds = {name: median_run(runs) for name, runs in run_interleaved(self.bench.build_rounds, contenders).items()}
        theirs = perplexity_of(self.kenlm.query(self.binaries["probing"], self.test))
        ours = json.loads(self.summary("text", self.test).output)["perplexity"]
        check_equal("the perplexity of the model that is estimated from text", ours, theirs, EXACT_TOLERANCE)
        return builds

    def time_queries(self) -> dict[tuple[str, str], Measurement]:
        """Times scoring for each layout and mode. Both tools first copy the model into private huge pages."""
        contenders: dict[tuple[str, str], Callable[[], Any]] = {}
        for layout, binary in self.binaries.items():
            ids = self.kenlm.word_ids(binary, self.test)
            contenders[f"KenLM {layout}", "single"] = partial(self.kenlm.stream, binary, ids)
        contenders["KenLM probing", "beam"] = partial(self.kenlm.beam, self.binaries["probing"], self.test)
        for layout in self.layouts:
            for mode in MODES:
                loop = partial(self.bench.measure, "lm", self.store(layout), self.test, mode, "--copy")
                contenders[layout, mode] = loop
                if layout == "line12":
                    contenders["line12 without SIMD", mode] = partial(loop, settings={"GRAMSTORE_NO_SIMD": "1"})
        results = measure_loops(self.bench.rounds, contenders)
        for (layout, mode), result in results.items():
            peer = results["KenLM probing", "beam" if mode == "beam" else "single"]
            check_equal(f"{layout}, {mode}", result.checksum, peer.checksum, tolerance(layout.removeprefix("KenLM ")))
            if mode == "batch":
                check_equal(f"{layout}, batch and single", result.checksum, results[layout, "single"].checksum, 1e-12)
        return results

    def time_next(self, context: str) -> dict[str, Measurement]:
        loops = {layout: partial(self.bench.measure, "predict", self.store(layout), context) for layout in self.layouts}
        return measure_loops(self.bench.rounds, loops)

    def time_processes(self) -> dict[str, ProcessResult]:
        """Times whole scoring processes, with each tool loading the model in its default way."""
        text = self.bench.work / f"{self.shape.name}.copies.txt"
        text.write_bytes(self.test.read_bytes() * COPIES)
        layouts = ["line32", "line12", "dash12"]
        warm(text, self.binaries["probing"], *(self.store(layout) / "segments" for layout in layouts))
        contenders = {"query": partial(self.kenlm.query, self.binaries["probing"], text)}
        contenders |= {layout: partial(self.summary, layout, text) for layout in layouts}
        runs = {name: median_run(runs) for name, runs in run_interleaved(self.bench.rounds, contenders).items()}
        for layout in layouts:
            ours = json.loads(runs[layout].output)["perplexity"]
            check_equal(f"the perplexity on {layout}", ours, perplexity_of(runs["query"]), tolerance(layout))
        return runs
