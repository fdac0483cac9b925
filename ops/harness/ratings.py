"""Reads public data sets of pairs with human relatedness ratings, and correlates scores with those ratings."""

import csv
import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .running import Bench


@dataclass
class RatedPairs:
    """Pairs of texts with human ratings. `is_by_rank` selects Spearman's correlation instead of Pearson's."""

    name: str
    pairs: list[list[str]]
    ratings: list[float]
    is_by_rank: bool

    @property
    def title(self) -> str:
        return f"{self.name}, {'Spearman' if self.is_by_rank else 'Pearson'}"

    def agreement(self, scores: Sequence[float]) -> float:
        """Returns the correlation of `scores` with the ratings, or 0 if all scores are equal."""
        if len(set(scores)) == 1:
            return 0.0
        if self.is_by_rank:
            return statistics.correlation(ranks(scores), ranks(self.ratings))
        return statistics.correlation(scores, self.ratings)


def ranks(values: Sequence[float]) -> list[float]:
    ordered = sorted(values)
    return [(bisect_left(ordered, value) + bisect_right(ordered, value)) / 2 for value in values]


def from_rows(name: str, rows: Sequence[Sequence[str]], is_by_rank: bool) -> RatedPairs:
    return RatedPairs(name, [list(row[:2]) for row in rows], [float(row[2]) for row in rows], is_by_rank)


def read_phrases(name: str, path: Path) -> RatedPairs:
    lines = path.read_text(encoding="utf-8").splitlines()
    return from_rows(name, [line.split("\t") for line in lines if not line.startswith("#")], is_by_rank=True)


def read_sentences(name: str, path: Path) -> RatedPairs:
    with path.open(encoding="utf-8", newline="") as file:
        return from_rows(name, list(csv.reader(file)), is_by_rank=False)


def given_sets(bench: Bench) -> list[RatedPairs]:
    phrases = {"WordSim-353": bench.wordsim, "RG-65": bench.rg, "noun pairs": bench.noun_pairs}
    sets = [read_phrases(name, path) for name, path in phrases.items() if path]
    return sets + ([read_sentences("STS dev", bench.sts)] if bench.sts else [])
