"""Remarks on an analysis, which are kept for its summary."""

import inspect
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from ..exceptions import TiltRiskWarning

REMEDY = 'The intervals may cover too seldom: use cov_type="auto".'
_ALL = "*"
_lock = threading.RLock()
_raised: ContextVar[set[str] | None] = ContextVar("raised", default=None)


@dataclass(frozen=True)
class Note:
    """A ``sentence`` for a reader, and ``advice`` for the analyst, which may hold code."""

    sentence: str
    advice: str = ""
    kind: str = "input"
    is_warning: bool = False

    @property
    def text(self) -> str:
        """The sentence and the advice."""
        return f"{self.sentence} {self.advice}" if self.advice else self.sentence

    def __str__(self) -> str:
        return "Warning: " * self.is_warning + self.text


class Notes(list[Note]):
    """Distinct notes, in order. A warning is raised as it is added, unless they are ``quiet``."""

    def __init__(self, earlier: Iterable[Note] = (), quiet: bool = False) -> None:
        super().__init__(dict.fromkeys(earlier))
        self.quiet, self.is_auto = quiet, False

    def add(self, sentence: str, advice: str = "", kind: str = "input") -> None:
        """Keep a remark."""
        self.keep(Note(sentence, advice, kind))

    def warn(self, sentence: str, advice: str = "", kind: str = "input") -> None:
        """Keep a warning."""
        self.keep(Note(sentence, advice, kind, is_warning=True))

    def doubt(self, sentence: str, advice: str, kind: str, is_warning: bool = True) -> None:
        """Keep a note that doubts an interval, with the remedy unless the fit has taken it."""
        advice = advice if self.is_auto else f"{advice} {REMEDY}".strip()
        self.keep(Note(sentence, advice, kind, is_warning))

    def keep(self, *notes: Note) -> None:
        """Keep some notes, and raise the warnings that are new to this call at the user's line."""
        raised = _raised.get() or set()
        for note in (note for note in notes if note not in self):
            self.append(note)
            if note.is_warning and not self.quiet and not raised & {note.text, _ALL}:
                raised.add(note.text)
                warnings.warn(note.text, TiltRiskWarning, stacklevel=_levels_to_user())


@contextmanager
def one_call(muted: bool = False) -> Iterator[None]:
    """Raise each warning once within the outermost such block; if ``muted``, none within this."""
    token = _raised.set({_ALL} if muted else _raised.get() or {""})
    try:
        yield
    finally:
        _raised.reset(token)


def texts(notes: Iterable[Note]) -> tuple[str, ...]:
    """Return notes as a summary prints them, each once."""
    return tuple(dict.fromkeys(map(str, notes)))


def _levels_to_user() -> int:
    frame, levels = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "tiltrisk":
        frame, levels = frame.f_back, levels + 1
    return levels


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Hold back every warning. Threads take turns, or they would restore each other's filters."""
    with _lock, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
