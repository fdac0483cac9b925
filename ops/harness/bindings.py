"""Benchmarks gramstore's Python module against KenLM's."""

import json
import statistics
import sys
from functools import partial
from pathlib import Path
from typing import Any

from .kenlm import VERSION, KenLM
from .model import EXACT_TOLERANCE
from .running import Bench, Measurement, check_equal, execute, goal, measure_loops, run_interleaved, table, warm

PACKAGE = Path(__file__).parents[2] / "pipelines/python"
CLIENTS = [f"kenlm=={VERSION}", "pyctcdecode==0.5.0", "flashlight-text==0.0.7", "pyarrow==22.0.0"]


class Clients:
    """A virtual environment with both Python modules, and the unquantized 5-gram model in the formats of each."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.python = bench.work / "venv/bin/python"
        if not self.python.exists():
            execute([sys.executable, "-m", "venv", bench.work / "venv"])
        execute([self.python, "-m", "pip", "install", *CLIENTS, PACKAGE])
        # pyctcdecode only loads files with these extensions.
        extensions = {"arpa": "arpa", "probing": "probing.bin", "line": "line.bin", "dash": "dash.bin"}
        self.models = {name: bench.work / f"bindings.{extension}" for name, extension in extensions.items()}
        if not all(model.exists() for model in self.models.values()):
            self.build_models()
        warm(*self.models.values())
        words = self.run("gramstore", "line", "vocabulary")
        (bench.corpus / "words.txt").write_text("\n".join(words), encoding="utf-8")

    def build_models(self) -> None:
        kenlm, arpa = KenLM(self.bench.work / "kenlm"), self.models["arpa"]
        kenlm.estimate(self.bench.corpus / "train.txt", arpa, "-o 5")
        kenlm.binarize(arpa, self.models["probing"], "probing")
        for layout in ["line", "dash"]:
            self.bench.build("bindings", arpa, f"--lm-layout {layout}")
            self.bench.gramstore("export", self.bench.store("bindings"), self.models[layout], "--to", "model")

    def run(self, module: str, model: str, task: str, script: str = "client.py") -> Any:
        arguments: list[str | Path] = [module, self.models[model], self.bench.corpus, task]
        # Without -I, this folder's kenlm.py would shadow the kenlm module.
        return json.loads(execute([self.python, "-I", "-B", Path(__file__).with_name(script), *arguments]).output)

    def time(self, rounds: int, *contenders: tuple[str, str, str]) -> dict[tuple[str, str, str], Measurement]:
        return measure_loops(rounds, {contender: partial(self.run, *contender) for contender in contenders})


def speed(theirs: Measurement, ours: Measurement, min_speedup: float | None) -> str:
    ratio = theirs.ns / ours.ns
    return f"{ratio:.2f}" + (f" ({goal(ratio, at_least=min_speedup)})" if min_speedup else "")


def compare_scores(clients: Clients) -> None:
    theirs, ours = clients.run("kenlm", "probing", "full_scores"), clients.run("gramstore", "line", "full_scores")
    pairs = list(zip(theirs, ours, strict=True))
    gap, mismatches = max(abs(a[0] - b[0]) for a, b in pairs), sum(a[1:] != b[1:] for a, b in pairs)
    print(f"\nfull_scores, {len(pairs):,} tokens: the largest difference is {gap:.1e} ({goal(gap, at_most=1e-4)})")
    print(f"{mismatches} differ in n-gram length or OOV flag ({goal(mismatches, at_most=0)})")
    if gap > 1e-4 or mismatches > 0:
        raise SystemExit("the scores of the two modules differ")


def time_sentences(clients: Clients) -> None:
    against = {
        "score": ("score", 1.5),
        "base_score": ("base_score", 1.25),
        "batch": ("score", 5),
        "batch_of_arrow": ("score", None),
        "batch_on_two_threads": ("score", None),
        "beam": ("base_score", None),
    }
    peers = [("kenlm", "probing", task) for task in ["score", "base_score"]]
    times = clients.time(clients.bench.rounds, *peers, *(("gramstore", "line", task) for task in against))
    rows = []
    for task, (peer, min_speedup) in against.items():
        theirs, ours = times["kenlm", "probing", peer], times["gramstore", "line", task]
        # The hypotheses of the beam run on from one sentence into the next.
        if task != "beam":
            check_equal(task, ours.checksum, theirs.checksum, EXACT_TOLERANCE)
        rows.append([task, peer, f"{theirs.ns:.0f}", f"{ours.ns:.0f}", speed(theirs, ours, min_speedup)])
    table("from Python, exact weights, ns a token", ["ours", "against", "KenLM probing", "line", "speed"], rows)


def time_distributions(clients: Clients) -> None:
    min_speedups = {"dash": 50, "line": 10}
    own = [("gramstore", layout, task) for layout in min_speedups for task in ["loop_over_words", "next_scores"]]
    times = clients.time(clients.bench.rounds, peer := ("kenlm", "probing", "loop_over_words"), *own)
    rows = []
    for layout, min_speedup in min_speedups.items():
        loop, ours = (times["gramstore", layout, task] for task in ["loop_over_words", "next_scores"])
        check_equal(f"next_scores on {layout}", ours.checksum, times[peer].checksum, EXACT_TOLERANCE)
        figures = [f"{result.ns / 1e6:.2f}" for result in (ours, times[peer], loop)]
        rows.append([layout, *figures, speed(times[peer], ours, min_speedup), speed(loop, ours, min_speedup)])
    header = ["layout", "next_scores", "KenLM's loop", "our loop", "speed over KenLM's", "over ours"]
    table("every word after a history, against a loop over BaseScore, ms", header, rows)


def time_loading(clients: Clients) -> None:
    times = clients.time(clients.bench.build_rounds, ("kenlm", "arpa", "load"), ("gramstore", "arpa", "load"))
    theirs, ours = times.values()
    check_equal("the first score", ours.checksum, theirs.checksum, EXACT_TOLERANCE)
    row = [f"{theirs.ns / 1e9:.1f}", f"{ours.ns / 1e9:.1f}", speed(theirs, ours, 1)]
    table("Model of the ARPA file, to its first score, seconds", ["KenLM", "gramstore", "speed"], [row])


def compare_decoders(clients: Clients) -> None:
    rows = []
    for decoder in ["pyctcdecode", "flashlight"]:
        run = partial(clients.run, task=decoder, script="decoders.py")
        contenders = {"kenlm": partial(run, "kenlm", "probing"), "gramstore": partial(run, "gramstore", "line")}
        theirs, ours = run_interleaved(clients.bench.build_rounds, contenders).values()
        transcripts = ours[0]["transcripts"]
        same, as_without = (
            sum(a == b for a, b in zip(transcripts, other["transcripts"], strict=True))
            for other in (theirs[0], run("none", "line"))
        )
        seconds = [f"{statistics.median(sample['seconds'] for sample in samples):.2f}" for samples in (theirs, ours)]
        total = len(transcripts)
        rows.append([decoder, f"{same} ({goal(same, at_least=total)})", total - as_without, *seconds])
    table("decoders", ["decoder", "transcripts as with KenLM", "that the model changes", "KenLM, s", "gramstore"], rows)


def run(bench: Bench) -> None:
    clients = Clients(bench)
    for part in [compare_scores, time_sentences, time_distributions, time_loading, compare_decoders]:
        part(clients)
