"""Say what a long wait is for, where someone is watching: on a terminal or in a notebook."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

PATIENCE = 1.0  # seconds that pass before anything is shown
_TICK = 0.25  # seconds between two looks at what is going on


def is_watched() -> bool:
    """Whether standard error can take a line back. A log file would keep every one."""
    with contextlib.suppress(AttributeError, ValueError):  # there is none, or it is closed
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    return False


def progress_bar(*, wanted: bool, **options: Any) -> Any:
    from tqdm.auto import tqdm

    return tqdm(**options, delay=PATIENCE, leave=False, disable=not (wanted and is_watched()))


@contextlib.contextmanager
def waiting(activity: str = "", *, silent: bool = False) -> Iterator[None]:
    """Meanwhile show `activity`, after those that it is part of; or if `silent`, none at all."""
    if not is_watched():
        yield
        return
    ticket = _status.begin(None if silent else activity)
    try:
        yield
    finally:
        _status.end(ticket)


class _StatusLine:
    """One line for all threads. A thread of its own draws it, as the others are busy in XLA."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._activities: dict[object, str | None] = {}
        self._since = 0.0
        self._shown = ""
        self._drawer: threading.Thread | None = None

    def begin(self, activity: str | None) -> object:
        with self._lock:
            if not self._activities:
                self._since = time.monotonic()
            if self._drawer is None:
                self._drawer = threading.Thread(target=self._keep_drawing, daemon=True)
                self._drawer.start()
            self._activities[ticket := object()] = activity
        return ticket

    def end(self, ticket: object) -> None:
        with self._lock:
            del self._activities[ticket]
            if not any(self._activities.values()):
                self._draw("")

    def _keep_drawing(self) -> None:
        while True:
            time.sleep(_TICK)
            with self._lock:
                if not self._activities:
                    self._drawer = None
                    return
                self._draw(self._text())

    def _text(self) -> str:
        seconds, activities = time.monotonic() - self._since, self._activities.values()
        named = ", ".join(dict.fromkeys(filter(None, activities)))
        if seconds < PATIENCE or None in activities or not named:
            return ""
        return f"jaxfem: {named} ({seconds:.0f} s)"[: shutil.get_terminal_size().columns - 1]

    def _draw(self, text: str) -> None:
        """The cursor is left at the start, so that other output writes over the line."""
        if text != self._shown:
            with contextlib.suppress(OSError, ValueError):
                print(f"\r{text:{len(self._shown) or 1}}\r", end="", file=sys.stderr, flush=True)
            self._shown = text


_status = _StatusLine()
