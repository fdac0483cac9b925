"""Model.map_tokens: from the ids of a tokenizer to those of a model."""

from collections.abc import Iterable, Mapping
from typing import Any

from ._progress import warn
from .gramstore import Model

_MARKERS = ("<s>", "</s>", "<unk>")


def _tokens(tokenizer: Any) -> list[str | bytes]:
    """The token of each id, which is empty where the ids have a gap."""
    if hasattr(tokenizer, "get_vocab"):
        return _tokens(tokenizer.get_vocab())
    # From release 1.0 on, a tokenizers.Tokenizer has its vocabulary only in its compiled form.
    if hasattr(tokenizer, "compile") and hasattr(tokenizer, "pre_tokenizer"):
        return _tokens(tokenizer.compile().get_vocab())
    if hasattr(tokenizer, "id_to_piece"):
        return [tokenizer.id_to_piece(number) for number in range(tokenizer.get_piece_size())]
    if isinstance(tokenizer, Mapping):
        if not all(hasattr(number, "__index__") and number >= 0 for number in tokenizer.values()):
            raise ValueError("expected a dict from tokens to ids of 0 or more")
        by_id = {number: token for token, number in tokenizer.items()}
        return [by_id.get(number, "") for number in range(max(by_id, default=-1) + 1)]
    if isinstance(tokenizer, Iterable) and not isinstance(tokenizer, str | bytes | set | frozenset):
        return list(tokenizer)
    found = type(tokenizer).__name__
    raise TypeError(f"expected a tokenizer, a dict from tokens to ids or a list of tokens, not {found}")


def _special_token_id(tokenizer: Any, name: str) -> int | None:
    """The tokenizer's id for "bos" or "eos". SentencePiece has -1 for none, and BERT has other names."""
    method = getattr(tokenizer, f"{name}_id", None)
    number: int | None = method() if callable(method) else getattr(tokenizer, f"{name}_token_id", None)
    if number is None:
        number = getattr(tokenizer, {"bos": "cls_token_id", "eos": "sep_token_id"}[name], None)
    return None if number is None or number < 0 else number


def _warn_if_mismatched(model: Model, ids: list[int]) -> None:
    """Warns if the overlap is small for both vocabularies, which suggests a different tokenization."""
    shared = len(set(ids) - {model.word_id(marker) for marker in _MARKERS})
    if 2 * shared < min(len(ids), model.vocabulary_size) - len(_MARKERS):
        warn(
            f"the model has only {shared:,} of the tokenizer's {len(ids):,} tokens, and the others score as <unk>; "
            "train it on text that this tokenizer has split"
        )


def map_tokens(model: Model, tokenizer: Any, bos: int | None, eos: int | None) -> Any:
    ids = model.word_ids(_tokens(tokenizer))
    _warn_if_mismatched(model, ids.tolist())
    # Where one id serves as both, as in GPT-2, what a decoder needs is the score of ending.
    for name, given, marker in [("bos", bos, "<s>"), ("eos", eos, "</s>")]:
        number = _special_token_id(tokenizer, name) if given is None else given
        if number is None:
            continue
        if not 0 <= number < len(ids):
            raise ValueError(f"{name} is {number}, and the tokenizer's ids are below {len(ids)}")
        ids[number] = model.word_id(marker)
    return ids
