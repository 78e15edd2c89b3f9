"""Progress bars, which appear by themselves once a call has run for a while."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from .checks import flag

_Item = TypeVar("_Item")

PATIENCE_SECONDS = 2.0

_show_from: ContextVar[float | None] = ContextVar("show_from", default=None)


@contextmanager
def reporting(progress: bool | None) -> Iterator[None]:
    """Set whether loops inside this block show bars: always, never, or (None) when watched."""
    if progress is None:
        start = time.monotonic() + PATIENCE_SECONDS if _is_watched() else None
    else:
        start = time.monotonic() if flag("progress", progress) else None
    token = _show_from.set(start)
    try:
        yield
    finally:
        _show_from.reset(token)


def _is_watched() -> bool:
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    return all(stream is not None and stream.isatty() for stream in (sys.stdout, sys.stderr))


def track(items: Iterable[_Item], label: str, total: int | None = None) -> Iterable[_Item]:
    """Wrap a loop in a bar, if bars are on. Loops inside it get none."""
    start = _show_from.get()
    return items if start is None else _with_bar(items, label, total, start)


def _with_bar(
    items: Iterable[_Item], label: str, total: int | None, start: float
) -> Iterator[_Item]:
    from tqdm import tqdm

    delay = max(start - time.monotonic(), 0.0)
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    if total is None and not hasattr(items, "__len__"):
        layout = "{desc}: {elapsed}"
    _show_from.set(None)
    try:
        with tqdm(items, label, total, leave=False, delay=delay, bar_format=layout) as bar:
            yield from bar
    finally:
        _show_from.set(start)
