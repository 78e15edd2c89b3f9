"""Which column of a reviewer's sheet holds which measure, and which only describe the studies."""

import difflib
import re

from .._common.checks import show
from .._common.notes import Notes
from ..exceptions import InputError
from .sheet import Header, Problems, Sheet
from .sheet_cells import is_blank

# Each column's spellings, in lower case and with nothing but letters.
_SPELLINGS = {
    "study": "study studies studyname studyid name author authors firstauthor paper reference "
    "authoryear index",
    "n": "n size samplesize patients npatients participants people total",
    "events": "events nevents observed observedevents o cases outcomes deaths",
    "auc": "auc auroc rocauc aucroc c cstatistic cstat cindex concordance",
    "calibration_slope": "calibrationslope calslope slope",
    "observed_expected": "observedexpected observedexpectedratio observedtoexpected oe oeratio",
    "expected": "expected expectedevents e eevents predictedevents",
    "prevalence": "prevalence",
}
_MEANINGS = {spelling: name for name, each in _SPELLINGS.items() for spelling in each.split()}
_INVERTED = re.compile(r"eo(ratio)?|(expected|exp|predicted)(to)?(observed|obs)(ratio)?|po")
_EITHER_WAY = {"ratio", "calibration", "calibrationratio"}
# What stands beside a measure and is none: its error, its limits, and calibration's intercept.
_BESIDE = re.compile(
    r"(^|[^a-z])(se|sd|var|lb|ub|lo|hi|lcl|ucl|lci|uci|cilb|ciub|low|high|lower|upper|citl)([^a-z]|$)"
    r"|intercept|large|error"
)
_WORDS = {
    "auc": r"\bau(ro)?c|\broc\b|\bc.?(stat|ind)|concord|discrim|harrell",
    "calibration_slope": r"slope|gradient",
    "observed_expected": r"\bo.?e\b|\be.?o\b|obs.*exp|\bsmr\b|\bsir\b",
    "expected": r"expect|predicted",
    "prevalence": r"preval|incidence|risk\b(?! of bias)",
}


def meaning_of(header: Header) -> str | None:
    """Return the column that a header means, if any."""
    return None if header.has_minus else _MEANINGS.get(header.name)


def find_columns(sheet: Sheet, problems: Problems, notes: Notes) -> dict[str, int]:
    """Return the place of each column. Those that only describe the studies get one note."""
    found = _known_columns(sheet, problems)
    lacking = [name for name in ("n", "events") if name not in found]
    if lacking:
        sheet.refuse_misread(meaning_of, {"n", "events"})
    others = [at for at in range(len(sheet.headers)) if at not in found.values()]
    for at in others:
        with problems.noted():
            _refuse_possible_measure(sheet, at, found)
    passed_over = [sheet.headers[at].text for at in others]
    if lacking:
        also = f" Its other columns are {show(passed_over, 10)}." if others else ""
        message = (
            f"The table of studies has no values of {show(lacking)}. Each study needs 'n', its "
            f"number of people, and 'events', the number with the outcome.{also}"
        )
        problems.add(InputError(message))
    if others:
        notes.add(f"These columns of the table of studies are not used: {show(passed_over, 60)}.")
    return found


def _known_columns(sheet: Sheet, problems: Problems) -> dict[str, int]:
    found: dict[str, int] = {}
    # A count comes before the same as a percentage, and a named column before the index.
    places = sorted(
        range(len(sheet.headers)),
        key=lambda at: sheet.headers[at].is_percent or sheet.headers[at].name == "index",
    )
    for at in places:
        header, name = sheet.headers[at], meaning_of(sheet.headers[at])
        if name == "events" and name in found and header.is_percent:
            name = "prevalence"
        if name is None or (name in found and (name == "study" or header.is_percent)):
            continue
        if name in found:
            usable = [place for place in (found[name], at) if sheet.is_numeric(place)]
            if len(usable) != 1:  # one of them may hold only the other's interval
                message = (
                    f"The columns {sheet.headers[found[name]].text!r} and {header.text!r} both "
                    f"mean {name!r}. Drop one, or merge them."
                )
                problems.add(InputError(message))
                continue
            [at] = usable
        found[name] = at
    return found


def _refuse_possible_measure(sheet: Sheet, at: int, found: dict[str, int]) -> None:
    """Refuse an unknown column of numbers that may hold a measure which some study lacks."""
    header = sheet.headers[at]
    if not sheet.is_numeric(at) or _BESIDE.search(header.text.lower()):
        return
    advice, names = _doubt_about(header)
    for row, cell in enumerate(sheet.columns[at] if names else []):
        is_known = any(not is_blank(sheet.columns[found[n]][row]) for n in names if n in found)
        if not is_blank(cell) and not is_known:
            raise InputError(f"The column {header.text!r} {advice}")


def _doubt_about(header: Header) -> tuple[str, list[str]]:
    """Return what to say of an unknown header, and the columns that would make it needless."""
    of_ratio = ["observed_expected", "expected"]
    if header.has_minus and header.name in _MEANINGS:
        name = _MEANINGS[header.name]
        advice = f"has a minus sign, so it may be a difference. If it is {name!r}, name it so."
        return advice, of_ratio if name in of_ratio else [name]
    if _INVERTED.fullmatch(header.name) or re.search(r"\bE\s?[/:]\s?O\b", header.text):
        return (
            "is expected over observed, the inverse of what is needed. Give one over it, as a "
            "column 'observed_expected'.",
            of_ratio,
        )
    if header.name in _EITHER_WAY:
        return (
            "may be O/E or E/O. If it is observed over expected, name it 'observed_expected'; if "
            "not, invert it first.",
            of_ratio,
        )
    near = _resembled(header)
    if near is None:
        return "", []
    advice = (
        f"is not known, and may hold {near!r}. If it does, on its plain scale, name it so; if it "
        "is something else, drop it."
    )
    return advice, of_ratio if near in of_ratio else [near]


def _resembled(header: Header) -> str | None:
    """Return the measure that a header has in its words, or is a slip of the finger from."""
    for name, words in _WORDS.items():
        if re.search(words, header.text.lower().replace("_", " ")):
            return name
    spellings = [spelling for spelling, name in _MEANINGS.items() if name != "study"]
    near = difflib.get_close_matches(header.name, [s for s in spellings if len(s) > 2], 1, 0.72)
    near += [spelling for spelling in spellings if sorted(spelling) == sorted(header.name)]
    if len(header.name) == 3 and sum(a != b for a, b in zip(header.name, "auc", strict=True)) == 1:
        near.append("auc")
    return _MEANINGS[near[0]] if near else None
