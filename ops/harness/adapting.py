"""Benchmarks entropy pruning and model mixing against count cut-offs and IRSTLM."""

import json
import re
from functools import partial
from pathlib import Path

from .corpus import domain_corpus
from .kenlm import KenLM, perplexity_of
from .model import EXACT_TOLERANCE
from .running import (
    Bench,
    ProcessResult,
    check_equal,
    execute,
    goal,
    median_run,
    run_interleaved,
    table,
    time_and_memory,
    warm,
)

IRSTLM = Path("/usr/lib/irstlm/bin")
# The number of n-grams in the reference 4-gram model with --prune 0,1.
TARGET_NGRAMS = 2_745_623
# The threshold at which IRSTLM's prune-lm keeps about TARGET_NGRAMS n-grams.
IRSTLM_THRESHOLD = "8e-8"
# IRSTLM divides the probability of <unk> among this many words, so an unknown word gets almost none.
IRSTLM_WORDS = 10**9
# The grid search for mixture weights uses steps of 1 / GRID.
GRID = 20
MODEL = "--segments lm --order 4"


class Adapting:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.kenlm = KenLM(bench.work / "kenlm")
        self.test = bench.corpus / "test.txt"

    def perplexity(self, model: Path, text: Path) -> float:
        return float(json.loads(self.bench.gramstore("score", model, text, "--summary", "--json").output)["perplexity"])

    def export(self, name: str) -> Path:
        arpa = self.bench.work / f"{name}.arpa"
        self.bench.gramstore("export", self.bench.store(name), arpa, "--to", "arpa")
        return arpa

    def ngrams(self, name: str) -> int:
        return sum(self.bench.segments(name)["lm"]["ngrams"])

    def check_model(self, name: str, text: Path) -> str:
        """Returns a table cell with how far the model's probabilities are from summing to 1.

        Exits unless KenLM loads the model and computes the same perplexity.
        """
        store = self.bench.store(name)
        theirs = perplexity_of(self.kenlm.query(self.export(name), text))
        check_equal(f"{name} in KenLM", self.perplexity(store, text), theirs, EXACT_TOLERANCE)
        miss = json.loads(self.bench.gramstore("verify", store, "--sums", "--json").output.splitlines()[-1])["miss"]
        return f"{miss:.0e} ({goal(miss, at_most=1e-4)})"

    def prune(self, whole: Path) -> None:
        train, rows = self.bench.corpus / "train.txt", []
        for what, source, flags, max_perplexity in [
            ("count cut-offs", train, "--prune 0,1", None),
            ("entropy, from text", train, f"--max-ngrams {TARGET_NGRAMS}", 138),
            ("entropy, from ARPA", whole, f"--max-ngrams {TARGET_NGRAMS}", 149),
        ]:
            built = self.bench.build("pruned", source, f"{MODEL} {flags}")
            found = self.perplexity(self.bench.store("pruned"), self.test)
            shown = f"{found:.2f}" + (f" ({goal(found, at_most=max_perplexity)})" if max_perplexity else "")
            sums = self.check_model("pruned", self.test)
            rows.append([what, f"{self.ngrams('pruned'):,}", shown, time_and_memory(built), sums])
        table("the 4-gram model, pruned", ["by", "n-grams", "perplexity", "build", "sums miss 1 by"], rows)

    def compare_pruning_with_irstlm(self, whole: Path) -> None:
        """Compares pruning with IRSTLM's prune-lm. Both tools read and write an ARPA file."""
        theirs = self.bench.work / "irstlm-pruned.arpa"

        def run_theirs() -> float:
            warm(whole)
            return execute([IRSTLM / "prune-lm", f"--threshold={IRSTLM_THRESHOLD}", whole, theirs]).seconds

        def run_ours() -> float:
            with theirs.open(encoding="utf-8") as file:
                size = sum(map(int, re.findall(r"ngram\s+\d+=\s*(\d+)", file.read(1000))))
            built = self.bench.build("pruned", whole, f"--max-ngrams {size}")
            arguments: list[str | Path] = [self.bench.store("pruned"), self.bench.work / "pruned.arpa", "--to", "arpa"]
            return built.seconds + self.bench.gramstore("export", *arguments).seconds

        samples = run_interleaved(self.bench.build_rounds, {"theirs": run_theirs, "ours": run_ours})
        their_time, our_time = (sorted(times)[len(times) // 2] for times in samples.values())
        their_result, our_result = (self.perplexity(model, self.test) for model in [theirs, self.bench.store("pruned")])
        speed = their_time / our_time
        rows = [
            [
                "perplexity",
                f"{their_result:.2f}",
                f"{our_result:.2f}",
                goal(our_result, at_most=round(their_result, 2)),
            ],
            ["seconds", f"{their_time:.1f}", f"{our_time:.1f}", f"{speed:.1f} times ({goal(speed, at_least=5)})"],
        ]
        table(f"ARPA to ARPA of {self.ngrams('pruned'):,} n-grams", ["", "prune-lm", "gramstore", ""], rows)

    def irstlm_weights(self, names: list[str], tuning: Path) -> list[float]:
        marked, listed, learnt = (self.bench.work / f"irstlm.{name}" for name in ["text", "in", "out"])
        lines = tuning.read_text(encoding="utf-8").splitlines()
        marked.write_text("".join(f"<s> {line} </s>\n" for line in lines), encoding="utf-8")
        listed.write_text(f"LMINTERPOLATION {len(names)}\n" + "".join(f"0.5 {self.export(name)}\n" for name in names))
        execute([IRSTLM / "interpolate-lm", listed, learnt, f"--learn={marked}", f"--dub={IRSTLM_WORDS}"])
        return [float(line.split()[0]) for line in learnt.read_text().splitlines()[1:]]

    def mix_stores(self, names: list[str], *flags: str | Path) -> ProcessResult:
        first, second = map(self.bench.store, names)
        return self.bench.build("mixture", first, " ".join(map(str, [second, "--json", *flags])))

    def mix(self) -> None:
        folder, names = domain_corpus(self.bench.corpus), ["dictionaries", "speeches"]
        tuning, test, mixture = folder / "tuning.txt", folder / "test.txt", self.bench.store("mixture")
        for name in names:
            self.bench.build(name, folder / f"{name}.txt", MODEL)
        tune = partial(self.mix_stores, names, "--mix-tune", tuning)
        built = median_run([tune() for _ in range(self.bench.build_rounds)])
        weights = json.loads(built.output)["mix"]
        found = {name: self.perplexity(self.bench.store(name), test) for name in [*names, "whole", "mixture"]}
        table("perplexity of held-out speeches", list(found), [[f"{value:.2f}" for value in found.values()]])
        best_unmixed = round(min(value for name, value in found.items() if name != "mixture"), 2)
        print(f"\nThe mixture ({goal(found['mixture'], at_most=best_unmixed)}) takes {time_and_memory(built)}")
        print(f"Its sums miss 1 by {self.check_model('mixture', test)}")
        theirs = self.irstlm_weights(names, tuning)
        gap = abs(theirs[0] - weights[0])
        print(f"Its weights are {weights}, and IRSTLM's {theirs}: {gap:.4f} apart ({goal(gap, at_most=0.03)})")

        # The perplexity has one minimum, so the search ends where it rises on both sides.
        tuned = self.perplexity(mixture, tuning)
        grid: dict[float, float] = {}
        for direction in [-1, 1]:
            step, last = int(weights[0] * GRID) + (direction > 0), tuned
            while 0 < step < GRID and last <= min([tuned, *grid.values()]):
                self.mix_stores(names, "--mix", f"{step / GRID},{(GRID - step) / GRID}")
                last = grid[step / GRID] = self.perplexity(mixture, tuning)
                step += direction
        gain = 100 * (1 - min(grid.values()) / tuned)
        print(f"On the tuning text it has {tuned:.3f}, and first weights on the grid {grid}")
        print(f"The best of those is {gain:.3f}% better ({goal(gain, at_most=0.1)})")


def run(bench: Bench) -> None:
    adapting = Adapting(bench)
    bench.build("whole", bench.corpus / "train.txt", MODEL)
    whole = adapting.export("whole")
    adapting.prune(whole)
    adapting.compare_pruning_with_irstlm(whole)
    adapting.mix()
