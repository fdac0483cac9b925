"""What `train` is given: the paths of files, or sentences, which it writes to a file."""

import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ._progress import Display, warn
from .gramstore import Model, Store

# With this mark in front, no first sentence can be taken for the signature of an archive or a model.
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_SENTENCES_PER_WRITE = 1000
# A source with fewer sentences than this may be a list of file names with a typo in it.
_MAX_FILE_LIST_LEN = 1000
_DATA_FILE_NAME = re.compile(rb"\S+\.(txt|text|gz|bz2|xz|zst|zip|tar|tgz|jsonl?|csv|tsv|parquet|arpa)|\S*/\*")
# The extensions of files whose lines are records rather than sentences.
_RECORD_EXTENSIONS = (".json", ".jsonl", ".ndjson", ".csv", ".tsv", ".arpa")
_MAX_SHOWN_CHARS = 200
_PASS_PATHS = "to read the files, pass them as pathlib.Path objects"


@dataclass
class Sentences:
    items: Iterator[Any]
    # For an open file whose name says that it has records, the ending of that name.
    ending: str


def _record_extension(source: Any) -> str:
    name = getattr(source, "name", None) if hasattr(source, "readline") else None
    ending = os.path.splitext(name.removesuffix(".gz"))[1].lower() if isinstance(name, str) else ""
    return ending if ending in _RECORD_EXTENSIONS else ""


def _checked_path(given: Any) -> str:
    path = os.fsdecode(given)
    is_pattern = any(sign in path for sign in "*?[") and "\n" not in path and ("/" in path or " " not in path)
    if path == "-" or is_pattern or os.path.exists(path):
        return path
    if "://" in path:
        raise FileNotFoundError(f"{path!r}: train reads only local files")
    shown = path if len(path) <= _MAX_SHOWN_CHARS else f"{path[:_MAX_SHOWN_CHARS]}..."
    raise FileNotFoundError(f"no such file or folder: {shown!r}. A str is a path, and sentences go in a list")


def classify(source: Any) -> list[str] | Sentences:
    """Returns the paths that the source names, or its sentences if it is an iterable of text."""
    if isinstance(source, str | bytes | os.PathLike | Model):
        return [_path_of_model(source)]
    if isinstance(source, Mapping) or hasattr(type(source), "columns"):
        raise TypeError(f"the source is a {type(source).__name__}; pass the one column that has the sentences")
    if not isinstance(source, Iterable) and not hasattr(source, "__getitem__"):
        raise TypeError(f"expected a path, a list of paths or an iterable of sentences, not {type(source).__name__}")
    rest = iter(source)
    first = list(itertools.islice(rest, 1))
    if not first:
        raise ValueError("the source is empty: it has no files and no sentences")
    if not isinstance(first[0], os.PathLike):
        return Sentences(itertools.chain(first, rest), _record_extension(source))
    paths = [*first, *rest]
    if not all(isinstance(path, os.PathLike) for path in paths):
        raise TypeError(f"the source has both paths and other items; {_PASS_PATHS}")
    return [_checked_path(path) for path in paths]


def _path_of_model(item: Any) -> str:
    if not isinstance(item, Model):
        return _checked_path(item)
    path = os.fsdecode(item.path)
    if os.path.isdir(path) and Store(path, poll=None).version != item.version:
        raise ValueError(f"{item!r} is not the published version of its store; save it, and mix the file")
    return path


def paths_to_mix(source: Any) -> list[str]:
    if not isinstance(source, list | tuple):
        raise TypeError("to mix, the source must be a list, of paths or of Model objects")
    return [_path_of_model(item) for item in source]


def _line(item: Any, index: int, encoding: str | None) -> bytes:
    """A sentence as UTF-8, without the line break at its end."""
    text = item.as_py() if hasattr(item, "as_py") else item
    if isinstance(text, bytes) and encoding is not None:
        text = text.decode(encoding)
    if isinstance(text, bytes):
        return text.removesuffix(b"\n")
    if isinstance(text, str):
        # A lone surrogate makes a bad line, as it does in a file.
        return text.encode(errors="surrogatepass").removesuffix(b"\n")
    hint = '; join its words with " ".join(words)' if isinstance(text, list | tuple) else ""
    raise TypeError(f"item {index} of the source is {type(text).__name__}, and a sentence is str or bytes{hint}")


class _FileNames:
    """Counts the sentences that are names of files, while that may be all of them or they are few."""

    def __init__(self) -> None:
        self.seen = 0
        self.names = 0

    def add(self, lines: list[bytes]) -> None:
        if self.seen == self.names or self.seen < _MAX_FILE_LIST_LEN:
            self.names += sum(bool(_DATA_FILE_NAME.fullmatch(line)) or os.path.exists(line) for line in lines)
        self.seen += len(lines)

    def check(self) -> None:
        if self.names == self.seen:
            raise ValueError(f"each sentence of the source is the name of a file; {_PASS_PATHS}")
        if 2 * self.names >= self.seen:
            warn(f"{self.names} of the {self.seen} sentences are names of files; {_PASS_PATHS}")


def write_sentences(sentences: Sentences, path: str, encoding: str | None, is_quiet: bool) -> None:
    display = Display(is_quiet)
    display.step("reading the sentences", 0)
    names = _FileNames()
    lines = map(_line, sentences.items, itertools.count(), itertools.repeat(encoding))
    try:
        with open(path, "wb") as file:
            file.write(_BYTE_ORDER_MARK)
            while some := list(itertools.islice(lines, _SENTENCES_PER_WRITE)):
                names.add(some)
                file.write(b"\n".join(some) + b"\n")
                display.tick(file.tell())
    finally:
        display.clear()
    names.check()
