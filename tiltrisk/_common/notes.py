"""Remarks on an analysis, which are kept for its summary."""

import inspect
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from ..exceptions import TiltRiskWarning
from .phrases import Wording, phrase

_REMEDY = 'The intervals may cover too seldom: use cov_type="auto".'
_ALL = "*"
_lock = threading.RLock()
_raised: ContextVar[set[str] | None] = ContextVar("raised", default=None)


@dataclass(frozen=True)
class Note:
    """What a reader should know, and ``advice`` for the analyst, which may hold code.

    Code tells notes apart by their ``kind``, and never by their words. ``suggests_auto`` says that
    the note doubts an interval that cov_type="auto" would mend.
    """

    wording: Wording
    advice: str = ""
    kind: str = "input"
    is_warning: bool = False
    suggests_auto: bool = False

    @property
    def whole_advice(self) -> str:
        """The advice, with any remedy for the interval."""
        return f"{self.advice} {_REMEDY}".strip() if self.suggests_auto else self.advice

    @property
    def text(self) -> str:
        """The sentence and the advice, for the analyst."""
        return f"{self.wording} {self.whole_advice}".strip()

    @property
    def exported(self) -> str:
        """The note as a paper's table carries it: without advice, and blank if it is about code."""
        if self.kind == "option":
            return ""
        sentence = str(self.wording)
        sentence = f"{sentence[:-1]}." if sentence.endswith(";") else sentence
        return f"Warning: {sentence}" if self.is_warning else sentence

    def about(self, name: str) -> "Note":
        """Return the note as one on a group, a rival or a site."""
        return replace(self, wording=phrase("{name}: {rest}", name=name, rest=self.wording))

    def __str__(self) -> str:
        return f"Warning: {self.text}" if self.is_warning else self.text


class Notes(list[Note]):
    """Distinct notes, in order. A warning is raised as it is added, unless they are ``quiet``."""

    def __init__(self, earlier: Iterable[Note] = (), quiet: bool = False) -> None:
        super().__init__(dict.fromkeys(earlier))
        self.quiet, self.is_auto = quiet, False

    def add(self, sentence: Wording, advice: str = "", kind: str = "input") -> None:
        """Keep a remark."""
        self.keep(Note(sentence, advice, kind))

    def warn(self, sentence: Wording, advice: str = "", kind: str = "input") -> None:
        """Keep a warning."""
        self.keep(Note(sentence, advice, kind, is_warning=True))

    def doubt(self, sentence: Wording, advice: str, kind: str, is_warning: bool = True) -> None:
        """Keep a note that doubts an interval, with the remedy unless the fit has taken it."""
        self.keep(Note(sentence, advice, kind, is_warning, suggests_auto=not self.is_auto))

    def keep(self, *notes: Note) -> None:
        """Keep the given notes, and raise each warning new to this call at the user's line."""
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


def without_intervals(notes: Iterable[Note]) -> list[Note]:
    """Return a fit's notes as they bear on a result that has no interval."""
    return [replace(note, suggests_auto=False) for note in notes if note.kind != "small error"]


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
