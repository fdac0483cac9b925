"""Language models against KenLM."""

import json
from functools import partial

from .kenlm import KenLM
from .running import MIB, Bench, Finished, goal, in_turns, median_run, medians, table, time_and_memory, warm

KENLM_LAYOUTS = {"probing": "probing", "trie12": "-q 12 -b 12 -a 22 trie", "trie8": "-q 8 -b 8 -a 22 trie"}
OUR_LAYOUTS = {
    "dash12": "--lm-bits 12",
    "dash12-elias-fano": "--lm-bits 12 --lm-offsets elias-fano",
    "dash12-plain": "--lm-bits 12 --lm-offsets plain",
    "dash32": "",
    "trie8": "--lm-bits 8 --lm-layout trie",
    "hash12": "--lm-bits 12 --lm-layout hash",
}


class Model:
    """One shape of model in all layouts of both tools."""

    def __init__(self, bench: Bench, kenlm: KenLM, name: str, lmplz_flags: str, our_flags: str) -> None:
        self.bench, self.kenlm, self.name = bench, kenlm, name
        self.lmplz_flags, self.our_flags = lmplz_flags, our_flags
        self.train, self.test = bench.corpus / "train.txt", bench.corpus / "test.txt"
        self.arpa = bench.work / f"{name}.arpa"
        self.binaries = {layout: bench.work / f"{name}.{layout}" for layout in KENLM_LAYOUTS}
        self.stores = {layout: f"{name}-{layout}" for layout in [*OUR_LAYOUTS, "text"]}

    def binarize(self, layout: str) -> Finished:
        return self.kenlm.binarize(self.arpa, self.binaries[layout], KENLM_LAYOUTS[layout])

    def compile(self, layout: str) -> Finished:
        return self.bench.build(self.stores[layout], self.arpa, OUR_LAYOUTS[layout])

    def summary(self, layout: str) -> Finished:
        store = self.bench.store(self.stores[layout])
        return self.bench.gramstore("score", store, self.test, "--summary", "--json", "--threads", "1")

    def perplexity(self, layout: str) -> float:
        return float(json.loads(self.summary(layout).output)["perplexity"])

    def time_builds(self) -> dict[str, Finished]:
        from_text = f"--segments lm --lm-bits 12 {self.our_flags}"
        contenders = {
            "lmplz": partial(self.kenlm.estimate, self.train, self.arpa, self.lmplz_flags),
            "text": partial(self.bench.build, self.stores["text"], self.train, from_text),
            "build_binary": partial(self.binarize, "trie12"),
            "arpa": partial(self.compile, "dash12"),
        }
        builds = {name: median_run(runs) for name, runs in in_turns(self.bench.build_rounds, contenders).items()}
        for layout in KENLM_LAYOUTS.keys() - {"trie12"}:
            if not self.binaries[layout].exists():
                self.binarize(layout)
        for layout in OUR_LAYOUTS.keys() - {"dash12"}:
            self.compile(layout)
        return builds

    def time_queries(self) -> dict[str, float]:
        contenders = {}
        for layout, binary in self.binaries.items():
            contenders[f"KenLM {layout}"] = partial(
                self.kenlm.nanoseconds, binary, self.kenlm.word_ids(binary, self.test)
            )
        ours = {
            f"{layout} {mode}": self.bench.nanoseconds("lm", self.bench.store(self.stores[layout]), self.test, mode)
            for layout in OUR_LAYOUTS
            for mode in ("batch", "single")
        }
        return medians(self.bench.rounds, {**contenders, **ours})

    def time_processes(self) -> dict[str, Finished]:
        warm(self.binaries["probing"], self.bench.store(self.stores["dash12"]) / "segments")
        contenders = {
            "query": partial(self.kenlm.query, self.binaries["probing"], self.test),
            "score": partial(self.summary, "dash12"),
        }
        return {name: median_run(runs) for name, runs in in_turns(self.bench.rounds, contenders).items()}

    def report(self) -> None:
        builds, times, processes = self.time_builds(), self.time_queries(), self.time_processes()
        theirs = {layout: binary.stat().st_size for layout, binary in self.binaries.items()}
        ours = {layout: self.bench.size(self.stores[layout], "lm") for layout in OUR_LAYOUTS}
        perplexities = {layout: self.perplexity(layout) for layout in self.stores}
        rows = [
            [f"KenLM {layout}", f"{theirs[layout]:,}", f"{self.kenlm.perplexity(binary, self.test):.4f}"]
            + [f"{times[f'KenLM {layout}']:.0f}", ""]
            for layout, binary in self.binaries.items()
        ] + [
            [layout, f"{ours[layout]:,}", f"{perplexities[layout]:.4f}"]
            + [f"{times[f'{layout} {mode}']:.0f}" for mode in ("single", "batch")]
            for layout in OUR_LAYOUTS
        ]
        table(f"{self.name}: layouts", ["layout", "bytes", "perplexity", "ns a token, singly", "in a batch"], rows)

        runs = {**builds, **processes}
        rows = [[name, time_and_memory(run)] for name, run in builds.items()]
        rows += [[name, f"{run.seconds:.3f} s, {run.peak_resident / MIB:,.0f} MiB"] for name, run in processes.items()]
        table(f"{self.name}: whole processes", ["process", "time, peak resident memory"], rows)

        def speedup(ours: str, *theirs: str) -> float:
            return sum(runs[name].seconds for name in theirs) / runs[ours].seconds

        drift = {layout: 100 * abs(perplexities[layout] / perplexities["dash32"] - 1) for layout in ("dash12", "text")}
        tables = self.bench.measure("tables", self.bench.store(self.stores["dash12"]))
        figures = [
            ("dash12 size over KenLM trie12", ours["dash12"] / theirs["trie12"], None, 1.1),
            ("dash12 perplexity off exact, %", drift["dash12"], None, 0.1),
            ("the same when estimated from text, %", drift["text"], None, 0.1),
            ("dash12 batch speed over probing", times["KenLM probing"] / times["dash12 batch"], 3, None),
            ("dash12 single speed over probing", times["KenLM probing"] / times["dash12 single"], 1, None),
            ("`score` speed over `query`", speedup("score", "query"), 2.5, None),
            ("trie8 size over KenLM trie8", ours["trie8"] / theirs["trie8"], None, 0.8),
            ("trie8 single speed over KenLM trie8", times["KenLM trie8"] / times["trie8 single"], 1, None),
            ("ARPA build speed over `build_binary`", speedup("arpa", "build_binary"), 2, None),
            ("text build speed over `lmplz` and `build_binary`", speedup("text", "lmplz", "build_binary"), 2, None),
            ("null arcs, %", 100 * tables["null_arcs"], None, 0.8),
            ("fill of Horton tables from 1,000 arcs, %", 100 * tables["fill"], 95, None),
            ("buckets read on a hit", tables["buckets_on_hit"], None, 1.19),
            ("buckets read on a miss", tables["buckets_on_miss"], None, 1.07),
        ]
        rows = [[what, f"{value:.3f}", goal(value, least, most)] for what, value, least, most in figures]
        table(f"{self.name}: ratios", ["what", "measured", "goal"], rows)


def run(bench: Bench) -> None:
    kenlm = KenLM(bench.work / "kenlm")
    Model(bench, kenlm, "5-gram", "-o 5", "--order 5").report()
    Model(bench, kenlm, "pruned-4-gram", "-o 4 --prune 0 1 1 1", "--order 4 --prune 0,1").report()
