"""Building a model from files or sentences."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

from ._keywords import encoding_label, to_flags
from ._sources import Sentences, classify, paths_to_mix, write_sentences
from .gramstore import Model, _train

_Path: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
_Column: TypeAlias = str | int

# What messages call the file that the sentences of an iterable are written to.
_SENTENCES = "the source"


def _build(flags: list[str], paths: list[str], own_folder: str | None = None) -> Model:
    return _train([*flags, "--", *paths], own_folder)


def train(
    source: _Path | Model | Sequence[_Path | Model] | Iterable[os.PathLike[str]] | Iterable[str] | Iterable[bytes],
    order: int | None = 5,
    *,
    prune: int | Sequence[int] | None = None,
    prune_entropy: float | None = None,
    max_ngrams: int | None = None,
    keep_suffixes: bool = False,
    mix: Sequence[float] | None = None,
    mix_tune: _Path | None = None,
    vocabulary: _Path | None = None,
    max_vocabulary: int | None = None,
    map_unknown: bool = False,
    tokenize: bool = False,
    lowercase: bool = False,
    normalize: Literal["nfc", "nfkc"] | None = None,
    characters: bool = False,
    split_sentences: bool = False,
    format: Literal["auto", "arpa", "counts", "web1t", "books", "text", "parquet"] | None = None,
    text_column: _Column | None = None,
    gram_column: _Column | Sequence[_Column] | None = None,
    count_column: _Column | None = None,
    encoding: str | None = None,
    max_bad_lines: int | None = None,
    years: str | int | tuple[int, int] | None = None,
    keep_tags: bool = False,
    lm_layout: Literal["dash", "line", "trie", "hash"] | None = None,
    lm_bits: int | None = None,
    lm_offsets: Literal["quantized", "elias-fano", "plain"] | None = None,
    lm_remap: int | None = None,
    fingerprint_bytes: int | None = None,
    memory: str | int | None = None,
    temp_dir: _Path | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> Model:
    """Estimates a Kneser-Ney model, as `gramstore build` does. Keywords are its flags; None selects the default.

    source is a file, a folder or a glob, a list of PathLike objects, or any other iterable of sentences. Files may have
    any format that the command reads, and may be compressed.

    order is the longest n-gram. prune drops, for each order, the n-grams with at most that count, such as [0, 0, 1].
    tokenize, lowercase, normalize and characters say how text becomes tokens, and the model does the same to queries.
    lm_layout="line" is the fastest, and lm_layout="trie" with lm_bits=8 the smallest. Beyond memory, such as "2G", data
    goes to temp_dir.

    The source may also be a model, or its path. max_ngrams and prune_entropy drop the n-grams that matter least, and
    keep_suffixes lists every suffix of those that stay, as NeMo requires.
    vocabulary, a word list or a lexicon, and max_vocabulary limit the words. With mix, the weights, or mix_tune, a text
    to find them on, the source is a list, and each of its paths or Model objects is one model of a mixture.

    Releases the GIL, and Ctrl-C cancels it. Shows progress in a terminal or a notebook, unless quiet is set.
    Raises ValueError for bad input or keywords, and OSError if a file cannot be read or written.
    """
    values = dict(locals())
    del values["source"]
    switches = {name: values.pop(name) for name, default in (train.__kwdefaults__ or {}).items() if default is False}
    if isinstance(years, tuple | list):
        values["years"] = "-".join(map(str, years))

    for name in ["mix_tune", "vocabulary"]:
        if not isinstance(values[name], str | bytes | os.PathLike | None):
            raise TypeError(f"{name} is the path of a file, not {type(values[name]).__name__}")

    found = classify(source) if mix is None and mix_tune is None else paths_to_mix(source)
    if not isinstance(found, Sentences):
        return _build(to_flags(switches, values | {"encoding": encoding_label(encoding)}), found)
    flags = to_flags(switches, values | {"format": format or ("auto" if found.ending else "text"), "encoding": None})
    parent = None if temp_dir is None else os.fsdecode(temp_dir)
    with tempfile.TemporaryDirectory(prefix=".gramstore-work", dir=parent) as folder:
        path = os.path.join(folder, _SENTENCES + found.ending)
        write_sentences(found, path, encoding, quiet)
        return _build(flags, [path], own_folder=folder)
