"""The progress of long work: one line that is drawn again and again, in a terminal or a notebook."""

import os
import sys
import time
import warnings
from types import FrameType

# Work that ends sooner shows nothing.
_INITIAL_DELAY_SECONDS = 0.3
# A notebook sends each line to its browser.
_REDRAW_INTERVAL_SECONDS = 0.2
_BAR_WIDTH = 20


def _is_interactive() -> bool:
    """Whether standard error is a terminal or a notebook, where a line can be drawn over."""
    if type(sys.stderr).__module__.startswith(("ipykernel", "marimo")):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


def warn(message: str) -> None:
    """Issues a RuntimeWarning at the line that called into this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame = frame.f_back
        level += 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


class Display:
    def __init__(self, is_quiet: bool) -> None:
        self._is_shown = not is_quiet and _is_interactive()
        self._start = time.monotonic()
        self._next_line = self._start + _INITIAL_DELAY_SECONDS
        self._step = ""
        self._total: int | None = None
        self._drawn_width = 0

    def step(self, name: str, total: int | None) -> None:
        """Starts a step. total is its size in bytes, 0 if that is unknown, or None to show no amount."""
        self._step = name
        self._total = total
        self.tick(0)

    def tick(self, done: int) -> None:
        now = time.monotonic()
        if self._is_shown and now >= self._next_line:
            self._next_line = now + _REDRAW_INTERVAL_SECONDS
            self._draw(f"[{now - self._start:5.1f}s] {self._step}{self._amount(done)}")

    def _amount(self, done: int) -> str:
        if self._total is None:
            return ""
        if self._total == 0:
            return f" {done / 1e6:,.0f} MB"
        share = min(done / self._total, 1)
        return f" [{'#' * round(share * _BAR_WIDTH):{_BAR_WIDTH}}] {share:.0%}"

    def _draw(self, line: str) -> None:
        sys.stderr.write(f"\r{line:{self._drawn_width}}")
        sys.stderr.flush()
        self._drawn_width = len(line)

    def clear(self) -> None:
        if self._drawn_width > 0:
            self._draw("")
            sys.stderr.write("\r")
            sys.stderr.flush()

    def note(self, message: str) -> None:
        if self._is_shown:
            self.clear()
            print(message, file=sys.stderr)

    def warn(self, message: str) -> None:
        self.clear()
        warn(message)
