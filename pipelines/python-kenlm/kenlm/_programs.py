"""The entry points of the programs. Each returns its exit status."""

import sys

from gramstore.gramstore import _run_program


def _run(name: str) -> int:
    return _run_program(["gramstore", name, *sys.argv[1:]])


def build_binary() -> int:
    return _run("build_binary")


def filter_model() -> int:
    return _run("filter")


def lmplz() -> int:
    return _run("lmplz")


def query() -> int:
    return _run("query")
