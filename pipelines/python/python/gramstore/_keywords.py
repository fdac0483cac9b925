"""Turns the keywords of `train` into the flags of `gramstore build`."""

import os
import re
from collections.abc import Iterable, Mapping


def _text(value: object) -> str:
    if isinstance(value, str | bytes | os.PathLike):
        return os.fsdecode(value)
    return ",".join(map(_text, value)) if isinstance(value, Iterable) else str(value)


def encoding_label(encoding: str | None) -> str | None:
    """Converts a Python encoding name to the web (WHATWG) label that the command expects."""
    own = {"utf8sig": "utf-8", "utf16le": "utf-16le", "utf16be": "utf-16be"}
    return encoding and own.get(re.sub("[-_]", "", encoding.lower()), encoding)


def to_flags(switches: Mapping[str, object], values: Mapping[str, object]) -> list[str]:
    """Returns the flags for these keywords, omitting false switches and values that are None or empty."""
    for name, is_on in switches.items():
        if isinstance(is_on, str):
            raise TypeError(f"{name} is {is_on!r}; expected True or False")
    texts = {name: _text(value) for name, value in values.items() if value is not None}
    flags = [f"--{name.replace('_', '-')}" for name, is_on in switches.items() if is_on]
    return flags + [f"--{name.replace('_', '-')}={text}" for name, text in texts.items() if text]
