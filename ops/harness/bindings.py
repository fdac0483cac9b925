"""The Python module against KenLM's."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

from .kenlm import VERSION, KenLM
from .running import Bench, execute, goal, medians, table, warm

PACKAGE = Path(__file__).parents[2] / "store/python"
CLIENT = Path(__file__).with_name("client.py")


def install(bench: Bench) -> Path:
    """Both modules and pyctcdecode, in an environment of their own."""
    python = bench.work / "venv/bin/python"
    if not python.exists():
        execute([sys.executable, "-m", "venv", bench.work / "venv"])
    execute([python, "-m", "pip", "install", f"kenlm=={VERSION}", "pyctcdecode==0.5.0", PACKAGE])
    return python


def run(bench: Bench) -> None:
    python, kenlm, arpa = install(bench), KenLM(bench.work / "kenlm"), bench.work / "bindings.arpa"
    models = {"kenlm": bench.work / "bindings.probing", "gramstore": bench.store("bindings-line")}
    if not all(model.exists() for model in models.values()):
        kenlm.estimate(bench.corpus / "train.txt", arpa, "-o 5")
        kenlm.binarize(arpa, models["kenlm"], "probing")
        bench.build("bindings-line", arpa, "--lm-layout line")
        arpa.unlink()
    warm(models["kenlm"], models["gramstore"] / "segments")

    def client(module: str, task: str) -> Any:
        # -I keeps this folder's kenlm.py from being taken for the module.
        return json.loads(execute([python, "-I", CLIENT, module, models[module], bench.corpus, task]).output)

    theirs, ours = (client(module, "full_scores") for module in models)
    pairs = list(zip(theirs, ours, strict=True))
    gap, unlike = max(abs(a[0] - b[0]) for a, b in pairs), sum(a[1:] != b[1:] for a, b in pairs)
    print(f"\nfull_scores, {len(pairs):,} tokens: the largest difference is {gap:.1e} ({goal(gap, at_most=1e-4)})")
    print(f"{unlike} differ in n-gram length or OOV flag ({goal(unlike, at_most=0)})")
    if gap > 1e-4 or unlike > 0:
        raise SystemExit("the scores of the two modules differ")
    theirs, ours = (client(module, "decode") for module in models)
    same, changed = (
        sum(a == b for a, b in zip(ours["with"], other, strict=True)) for other in (theirs["with"], ours["without"])
    )
    total = len(ours["with"])
    print(f"pyctcdecode: {same} of {total} transcripts are the same ({goal(same, at_least=total)})")
    print(f"Without a model, {total - changed} of them are different")

    tasks = [(module, task) for task in ["score", "BaseScore"] for module in models] + [("gramstore", "score_batch")]
    times = medians(bench.rounds, {f"{module} {task}": partial(client, module, task) for module, task in tasks})
    rows = []
    for task, peer, least in [("score_batch", "score", 2), ("score", "score", None), ("BaseScore", "BaseScore", 1)]:
        speed = times[f"kenlm {peer}"] / times[f"gramstore {task}"]
        figures = [f"{times[name]:.0f}" for name in (f"kenlm {peer}", f"gramstore {task}")]
        rows.append([task, peer, *figures, f"{speed:.2f}" + (f" ({goal(speed, at_least=least)})" if least else "")])
    table("from Python, exact weights, ns a token", ["ours", "against", "KenLM probing", "gramstore", "speed"], rows)
