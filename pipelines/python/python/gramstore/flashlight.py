"""A language model for the decoders of flashlight-text, in place of its KenLM."""

import functools
import os
from typing import Any

from flashlight.lib.text import decoder

from .gramstore import Model, State

__all__ = ["LM"]

# A decoder tells states apart by their place in a tree, where a child's key is its token.
_FINISHED = -1
# The tree can hold nothing but more children. So each state has one under this key, whose own keys spell the last few
# tokens. A table on the side would have to grow for ever, as a decoder does not say when it is done with a state.
_HISTORY = -2
_MAX_KEY = 2**31 - 1
# A hypothesis asks the same again in each frame, and many hypotheses end in the same words.
_CACHE_SIZE = 1 << 14


class LM(decoder.LM):  # type: ignore[misc]
    """Takes the arguments of flashlight's KenLM: a model or its path, and the Dictionary of the decoder's words.

    Keep a reference to it while a decoder uses it, as flashlight does not.
    """

    def __init__(self, model: Model | str | os.PathLike[str], dictionary: Any) -> None:
        super().__init__()
        self.model = model if isinstance(model, Model) else Model(model)
        self._words: list[str] = [dictionary.get_entry(token) for token in range(dictionary.index_size())]
        # One more token stands for the start of a sentence.
        self._begin = len(self._words)
        self._tokens = self._begin + 1
        self._max_history = self.model.order - 1
        if self._max_history * self._tokens > _MAX_KEY:
            raise ValueError("the dictionary has too many words for a model of this order")
        after = functools.partial(_state_after, self.model, self._words)
        self._state_after = functools.lru_cache(_CACHE_SIZE)(after)
        self._cached_score = functools.lru_cache(_CACHE_SIZE)(self._score)

    def _remember(self, state: decoder.LMState, history: tuple[int, ...]) -> None:
        add_key = state.child(_HISTORY).child
        for place, token in enumerate(history[max(len(history) - self._max_history, 0) :]):
            add_key(place * self._tokens + token)

    def _history(self, state: decoder.LMState) -> tuple[int, ...]:
        return tuple(key % self._tokens for key in sorted(state.child(_HISTORY).children))

    def start(self, start_with_nothing: bool) -> decoder.LMState:
        state = decoder.LMState()
        self._remember(state, () if start_with_nothing else (self._begin,))
        return state

    def _score(self, state: decoder.LMState, token: int) -> tuple[decoder.LMState, float]:
        if not 0 <= token < len(self._words):
            raise IndexError(f"{token} is no index of the dictionary")
        history = self._history(state)
        child = state.child(token)
        self._remember(child, (*history, token))
        return child, self.model.BaseScore(self._state_after(history), self._words[token], State())

    def score(self, state: decoder.LMState, usr_token_idx: int) -> tuple[decoder.LMState, float]:
        return self._cached_score(state, usr_token_idx)

    def finish(self, state: decoder.LMState) -> tuple[decoder.LMState, float]:
        before = self._state_after(self._history(state))
        return state.child(_FINISHED), self.model.BaseScore(before, "</s>", State())


def _state_after(model: Model, words: list[str], history: tuple[int, ...]) -> State:
    state = State()
    for token in history:
        if token == len(words):
            model.BeginSentenceWrite(state)
        else:
            model.BaseScore(state, words[token], state)
    return state
