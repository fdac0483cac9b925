"""Times SQL on the reference counts: filters that are pushed into the trie, and whole scans."""

import re
import statistics
import sys
from functools import partial

from .running import Bench, ProcessResult, goal, run_interleaved, table, warm

SELECT = "SELECT gram, count FROM counts WHERE {} ORDER BY count DESC, gram LIMIT 10"
WORDS = ["river", "water", "the"]


def statement_seconds(run: ProcessResult) -> float:
    return float(re.findall(r"in (\S+) s", run.log)[-1])


def run(bench: Bench) -> None:
    bench.build("sql", bench.corpus / "train.txt")
    warm(bench.store("sql") / "segments")
    query = partial(bench.gramstore, "sql", bench.store("sql"), "--timing", "--output", "csv")

    def times(queries: dict[str, str]) -> dict[str, tuple[float, float, str]]:
        """Returns for each query the statement's seconds, the whole process's seconds, and the output."""
        samples = run_interleaved(bench.build_rounds, {name: partial(query, text) for name, text in queries.items()})
        return {
            name: (
                statistics.median(map(statement_seconds, runs)),
                statistics.median(run.seconds for run in runs),
                runs[0].output,
            )
            for name, runs in samples.items()
        }

    rows = []
    for word in WORDS:
        # The second condition is equivalent, but prevents filter pushdown.
        found = times({"pushed": SELECT.format(f"w1 = '{word}'"), "scan": SELECT.format(f"w1 || '' = '{word}'")})
        pushed, scan = found["pushed"], found["scan"]
        if pushed[2] != scan[2]:
            sys.exit(f"the two queries for {word} disagree")
        grams = int(query(f"SELECT count(*) FROM counts WHERE w1 = '{word}'").output.split()[1])
        speed = f"{scan[0] / pushed[0]:.0f} ({goal(scan[0] / pushed[0], at_least=100)})"
        rows.append(
            [word, f"{grams:,}", f"{scan[0] * 1e3:,.0f}", f"{pushed[0] * 1e3:.1f}", speed, f"{scan[1] / pushed[1]:.0f}"]
        )
    table(
        "the top 10 n-grams that start with a word",
        ["word", "n-grams", "scan ms", "pushed ms", "times as fast", "as a process"],
        rows,
    )

    whole = {
        "sum by order": "SELECT n, sum(count) FROM counts GROUP BY n",
        "group by first word": "SELECT w1, sum(count) AS s FROM counts GROUP BY w1 ORDER BY s DESC LIMIT 10",
        "perplexity of each training sentence": "SELECT avg(perplexity(sentence)) FROM staged_sentences",
    }
    table("whole scans", ["query", "seconds"], [[name, f"{found[0]:.2f}"] for name, found in times(whole).items()])
