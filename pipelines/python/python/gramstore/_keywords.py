"""From keywords to the flags of `gramstore build`, and from the flags in its messages back to keywords."""

import os
import re
from collections.abc import Iterable, Mapping

from .gramstore import _training_flags

_FLAG = r"(?<![\w/-])--(?P<flag>[a-z][a-z-]*)"
# A value is in the quotes of a shell, or else one word without the punctuation after it.
_VALUE = r"(?: (?P<value>'[^']*'|(?!-)[^\s;)]*[^\s;,.)]))?"
# An excerpt of the user's text stays as it is. Only in a hint is the word after a flag its value.
_PARTS = re.compile(
    r"""(?P<excerpt>"(?:\\.|[^"\\\n])*")"""
    r"|(?P<verb>\b(?:pass|needs|or|build with) )(?P<hint>--[a-z-]+ (?:'[^']*'|\S+)(?: --[a-z-]+ (?:'[^']*'|\S+))*)"
    rf"|{_FLAG}(?: <[^>]*>)?"
)


def _text(value: object) -> str:
    if isinstance(value, str | bytes | os.PathLike):
        return os.fsdecode(value)
    return ",".join(map(_text, value)) if isinstance(value, Iterable) else str(value)


def encoding_label(encoding: str | None) -> str | None:
    """The command has the names of the web, and Python spells some of them in its own way."""
    own = {"utf8sig": "utf-8", "utf16le": "utf-16le", "utf16be": "utf-16be"}
    return encoding and own.get(re.sub("[-_]", "", encoding.lower()), encoding)


def to_flags(switches: Mapping[str, object], values: Mapping[str, object]) -> list[str]:
    """A switch that is false and a value that is None or empty are left out."""
    for name, is_on in switches.items():
        if isinstance(is_on, str):
            raise TypeError(f"{name} is {is_on!r}; expected True or False")
    texts = {name: _text(value) for name, value in values.items() if value is not None}
    flags = [f"--{name.replace('_', '-')}" for name, is_on in switches.items() if is_on]
    return flags + [f"--{name.replace('_', '-')}={text}" for name, text in texts.items() if text]


def _keyword(flag: str) -> str:
    return flag.replace("-", "_") if flag in _training_flags() else f"--{flag}"


def _assignment(found: re.Match[str]) -> str:
    keyword, value = _keyword(found["flag"]), found["value"]
    if value is None or keyword.startswith("--"):
        return found[0]
    if value.isdecimal() or value == "N":
        return f"{keyword}={value}"
    unquoted = value.removeprefix("'").removesuffix("'")
    return f"{keyword}={unquoted!r}"


def _translate(found: re.Match[str]) -> str:
    if found["excerpt"]:
        return found[0]
    if found["hint"]:
        return found["verb"] + re.sub(_FLAG + _VALUE, _assignment, found["hint"].replace(" --", ", --"))
    return _keyword(found["flag"])


def with_keywords(message: str) -> str:
    """Turns "pass --text-column 2" into "pass text_column=2"."""
    return _PARTS.sub(_translate, message)
