"""Remarks on an analysis, which are kept for its summary."""

import inspect
import warnings
from collections.abc import Iterable

from ..exceptions import TiltRiskWarning


class Notes:
    """An ordered set of remarks. One that is also a warning is raised once, unless ``quiet``."""

    def __init__(self, earlier: Iterable[str] = (), quiet: bool = False) -> None:
        self.texts, self.quiet = list(earlier), quiet

    def add(self, text: str) -> None:
        """Keep a remark for the summary."""
        if text not in self.texts:
            self.texts.append(text)

    def warn(self, text: str) -> None:
        """Keep a remark for the summary, and raise it as a warning at the user's line."""
        if f"Warning: {text}" not in self.texts:
            self.texts.append(f"Warning: {text}")
            if not self.quiet:
                warnings.warn(text, TiltRiskWarning, stacklevel=_levels_to_user())


def _levels_to_user() -> int:
    frame, levels = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "tiltrisk":
        frame, levels = frame.f_back, levels + 1
    return levels
