"""A whole analysis as one HTML file."""

from __future__ import annotations

import base64
import html
import io
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

from .._common.notes import Note
from .._display.files import write_whole
from .._display.summaries import Printable, Summary, summary_of

_DPI = 130


@dataclass(frozen=True)
class Picture:
    """A figure as a PNG in base 64, with its caption. A main figure is printed larger."""

    data: str
    caption: str
    is_main: bool = False

    @classmethod
    def draw(
        cls, plot: Callable[..., Any], caption: str, size: tuple[float, float] | None = None
    ) -> Picture:
        """Call ``plot(ax=)`` on a figure of which pyplot knows nothing: with panels, if no size."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure, image = Figure(size, _DPI, layout="constrained"), io.BytesIO()
        canvas = FigureCanvasAgg(figure)
        plot(ax=figure if size is None else figure.subplots())
        canvas.print_png(image, metadata={"Software": None})  # savefig would draw it twice
        return cls(base64.b64encode(image.getvalue()).decode(), caption)


@dataclass(frozen=True)
class Grid:
    """A table of text, whose first ``n_labels`` columns are set left."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1


@dataclass(frozen=True)
class Section:
    """A heading, then text, tables, figures, small print, and lines that are set as they are."""

    title: str
    text: list[str] = field(default_factory=list)
    tables: list[Grid] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    code: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Appendix:
    """The sections behind what a committee reads, and the warnings that bear on them alone."""

    introduction: str
    warnings: list[str]
    sections: list[Section]


class Report(Printable):
    """The report of `TiltRisk.report`. It prints its opening, and shows whole in a notebook.

    Attributes
    ----------
    html : str
        The whole page. It loads nothing from outside, and holds no patient rows.
    findings : tuple of str
        The sentences with which it opens.
    warnings, notes : tuple of str
        What undermines them, and then what bears only on any appendix.
    methods : str
        A methods paragraph, filled in from what was done.
    """

    def __init__(
        self,
        title: str,
        findings: list[str],
        warnings: list[str],
        methods: str,
        sections: list[Section],
        appendix: Appendix | None = None,
    ) -> None:
        from jinja2 import Environment, StrictUndefined

        self.findings = tuple(findings)
        self.notes = self.warnings = (*warnings, *(appendix.warnings if appendix else ()))
        self.methods, self._title = methods, title
        environment = Environment(
            autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )

        template = environment.from_string(
            (files(__package__) / "report.html.jinja").read_text("utf-8")
        )
        self.html: str = template.render(
            title=title, findings=findings, warnings=warnings, sections=sections, appendix=appendix
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page. The file is replaced in one step.

        Parameters
        ----------
        path : str or path
            Where to write, such as ``"report.html"``.
        """
        write_whole(path, self.html)

    def summary(self) -> Summary:
        """Give the report's opening and its warnings.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        facts = [("Whole report", "see .save('report.html') and .methods")]
        warnings = [Note(sentence, is_warning=True) for sentence in self.warnings]
        return summary_of(self._title, facts, [], [*self.findings, *warnings])

    def _repr_html_(self) -> str:
        # In a frame, the page's styles leave the notebook's alone.
        return (
            f'<iframe sandbox title="{html.escape(self._title)}" srcdoc="{html.escape(self.html)}" '
            'style="width: 100%; height: 50em; border: 1px solid #ccc"></iframe>'
        )
