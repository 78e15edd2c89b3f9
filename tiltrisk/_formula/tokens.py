"""Cutting a formula into tokens, and into outcome, covariates and indicator."""

import re
import unicodedata
from collections.abc import Container
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ..exceptions import FormulaError
from .spellings import advice_on

_LETTER = r"(?!\s)[A-Za-z_\x80-\U0010ffff]"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    | (?P<quoted>`[^`]+`)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    | (?P<name>\.?{_LETTER}(?:{_LETTER}|[0-9.])*)
    | (?P<operator>%in%|\*\*|//|==|!=|<=|>=|&&|\|\||%(?![%/])|[-+*/:^~|&!<>=,.()\[\]{{}}])""",
    re.VERBOSE | re.DOTALL,
)
CLOSERS = {"(": ")", "[": "]", "{": "}"}
_TIGHTER_THAN_NOT = ("+", "-", "*", "/", "^", "**", "==", "!=", "<", "<=", ">", ">=")
_LOOSER = ("&", "&&", "|", "||", ",")

_TYPESET = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("×∗⋅", "*")
    | {"÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "²": "^2", "³": "^3"}
)
_SHAPE = "Write it as 'outcome ~ covariates | indicator', such as 'y ~ age + ef | s'."


class Token(NamedTuple):
    """A piece of a formula. ``depth`` counts the brackets around it."""

    kind: str
    text: str
    depth: int
    spaced: bool

    def is_one_of(self, *operators: str) -> bool:
        """Say whether this is one of the given operators or brackets."""
        return self.kind == "operator" and self.text in operators


@dataclass(frozen=True)
class Formula:
    """The three parts of ``outcome ~ covariates | indicator``. With no indicator, all is source."""

    outcome: list[Token]
    covariates: list[Token]
    indicator: list[Token]


def tokenise(source: str, what: str = "formula") -> list[Token]:
    """Return the tokens of a formula whose brackets and quotes are balanced."""
    if not isinstance(source, str):
        raise FormulaError(f"The {what} must be a string; got {type(source).__name__}.")
    tokens: list[Token] = []
    expected: list[str] = []
    place, spaced = 0, False
    while place < len(source):
        match = _TOKEN.match(source, place)
        if match is None or match.lastgroup is None:
            problem = "an unclosed quote" if source[place] in "\"'`" else "a sign that is not known"
            raise FormulaError(
                f"The {what} has {problem} at {source[place : place + 20]!r}. Put a column name "
                "with unusual characters between back quotes, as in `my column`."
                f"{advice_on(source)}"
            )
        kind, text, place = match.lastgroup, match.group(), match.end()
        if kind == "operator" and text in ")]}" and (not expected or expected.pop() != text):
            raise FormulaError(f"The {what} closes a bracket with {text!r} that was not opened.")
        if kind != "space":
            tokens.append(Token(kind, text, len(expected), spaced))
        spaced = kind == "space"
        if kind == "operator" and text in CLOSERS:
            expected.append(CLOSERS[text])
    if expected:
        raise FormulaError(f"The {what} lacks a closing {expected[-1]!r}.")
    return tokens


def spell(tokens: list[Token]) -> str:
    """Write tokens out as they were typed, on one line."""
    return "".join(f" {token.text}" if token.spaced else token.text for token in tokens).strip()


def closing(tokens: list[Token], opening: int) -> int:
    """Return the place of the bracket that closes the one at ``opening``."""
    depth = tokens[opening].depth
    return next(i for i in range(opening + 1, len(tokens)) if tokens[i].depth == depth)


def _outer(tokens: list[Token], *operators: str) -> list[int]:
    return [i for i, token in enumerate(tokens) if token.depth == 0 and token.is_one_of(*operators)]


def split_formula(source: str, has_target: bool = False) -> Formula:
    """Split at the first ``~`` and at the ``|`` that stands outside all brackets and quotes.

    ``has_target`` says that the target is given apart from the data, so that there is no bar.
    """
    tokens = tokenise(source)
    tildes = _outer(tokens, "~")
    if not tildes or tildes[0] == 0:
        raise FormulaError(f"The formula {source!r} has no outcome before a '~'. {_SHAPE}")
    outcome, rest = tokens[: tildes[0]], tokens[tildes[0] + 1 :]
    bars = _outer(rest, "|")
    refuse_random_effects(rest[: bars[0]] if bars else rest)
    if has_target and (bars or not rest):
        raise FormulaError(
            "With target=, the data are the source, and the formula is 'outcome ~ covariates' "
            f"with no bar; got {source!r}."
        )
    if has_target:
        return Formula(outcome, rest, [])
    if not bars or bars[-1] == len(rest) - 1:
        raise FormulaError(
            f"The formula {source!r} names no source indicator. End it with '| s', where s is 1 "
            f"in the source and 0 in the target, or give target=. {_SHAPE}"
        )
    if len(bars) > 1:
        raise FormulaError(
            f"The formula {source!r} has more than one '|' outside brackets. If the indicator "
            "holds an 'or', put it in brackets: 'y ~ age | (site == 1 | site == 2)'."
        )
    if bars[0] == 0:
        raise FormulaError(f"The formula {source!r} has no covariates. Write 1 for none. {_SHAPE}")
    return Formula(outcome, rest[: bars[0]], rest[bars[0] + 1 :])


def quoted(name: str) -> Token:
    """Return the token for a column of any name."""
    return Token("quoted", f"`{name}`", 0, True)


def split_outcome(tokens: list[Token]) -> list[list[Token]]:
    """Return the time and the status of ``Surv(time, status)``, or any other outcome alone."""
    first = 3 if [token.text for token in tokens[:3]] == ["survival", ":", ":"] else 0
    if [token.text for token in tokens[first : first + 2]] != ["Surv", "("]:
        return [tokens]
    if closing(tokens, first + 1) != len(tokens) - 1:
        raise FormulaError(
            "Surv(time, status) must be the whole outcome. Put arithmetic inside it."
        )
    inner = [token._replace(depth=token.depth - 1) for token in tokens[first + 2 : -1]]
    edges = [-1, *_outer(inner, ","), len(inner)]
    named: dict[str, list[Token]] = {}
    unnamed = []
    for part in (inner[start + 1 : stop] for start, stop in pairwise(edges)):
        if len(part) > 2 and part[1].is_one_of("="):
            named["event" if part[0].text == "status" else part[0].text] = part[2:]
        elif part:
            unnamed.append(part)
    kind = spell(named.pop("type", [])).strip("'\"")
    if len(named) + len(unnamed) > 2 or "time2" in named or kind not in ("", "right", "mstate"):
        raise FormulaError(
            f"{spell(tokens)} describes start-stop, delayed-entry or interval data, which are not "
            "supported. Give one row for each person, with the time from the moment of prediction: "
            "Surv(time, status)."
        )
    parts = [
        named.pop(name, []) or (unnamed.pop(0) if unnamed else []) for name in ("time", "event")
    ]
    if not all(parts):
        raise FormulaError(f"{spell(tokens)} needs a time and a status, as in Surv(time, status).")
    return parts


def right_hand_side(source: str, option: str) -> list[Token]:
    """Return the tokens of an option such as ``"age + ef"`` or ``"~ age + ef"``."""
    tokens = tokenise(source, option)
    tokens = tokens[1:] if tokens and tokens[0].is_one_of("~") else tokens
    refuse_random_effects(tokens)
    if not tokens or _outer(tokens, "~", "|"):
        raise FormulaError(
            f"{option} must be a right-hand side alone, such as 'age + ef'; got {source!r}."
        )
    return tokens


def refuse_random_effects(tokens: list[Token]) -> None:
    """Raise an error for a bar inside brackets that group terms, as lme4's random effects have."""
    i = 0
    while i < len(tokens):
        token = tokens[i]
        is_call = i > 0 and (tokens[i - 1].kind == "name" or tokens[i - 1].is_one_of(")", "]"))
        if token.is_one_of("[", "{") or (token.is_one_of("(") and is_call):
            i = closing(tokens, i)
        elif token.depth > 0 and token.is_one_of("|", "||"):
            raise FormulaError(
                "Terms such as (1 | site) are random effects, which are not supported. Adjust for "
                "the group with C(site), or allow for clustering with cluster='site'. For a "
                "logical 'or', write I(a | b)."
            )
        i += 1


def bracket_r_operators(tokens: list[Token]) -> list[Token]:
    """Put brackets where Python would not read R's ``a * !b`` and ``1:3`` as R does."""
    tokens, i = list(tokens), 0
    while i < len(tokens):
        depth = tokens[i].depth
        opening, shut = (Token("operator", sign, depth, False) for sign in "()")
        before = tokens[i - 1] if i else opening
        if tokens[i].is_one_of("!") and before.is_one_of(*_TIGHTER_THAN_NOT):
            ends = (
                j
                for j, token in enumerate(tokens[i:], i)
                if token.depth < depth or (token.depth == depth and token.is_one_of(*_LOOSER))
            )
            stop = next(ends, len(tokens))
            tokens[i:stop] = [
                opening,
                *(t._replace(depth=t.depth + 1) for t in tokens[i:stop]),
                shut,
            ]
        ends_of_range = _range_at(tokens, i) if tokens[i].is_one_of(":") else None
        if ends_of_range:
            first, stop = ends_of_range
            inner = [*tokens[first:i], opening._replace(text=","), *tokens[i + 1 : stop]]
            inner = [token._replace(depth=depth + 1) for token in inner]
            tokens[first:stop] = [Token("helper", "_range", depth, True), opening, *inner, shut]
        i += 1
    return tokens


def _range_at(tokens: list[Token], colon: int) -> tuple[int, int] | None:
    """Return the span of a range between two plain numbers, unless it is a slice or an entry."""
    signs = "".join(
        t.text.replace("**", "^")[0] if t.kind == "operator" else "9" if t.kind == "number" else "a"
        for t in tokens
    )
    left = re.search(r"(?:(?<![9a)\]])-)?9$", signs[:colon])
    right = re.match(r"-?9(?!\^)", signs[colon + 1 :])
    in_subscript = signs[:colon].count("[") > signs[:colon].count("]")
    depth = tokens[colon].depth
    in_table = next((t.text for t in tokens[colon::-1] if t.depth < depth), "") == "{"
    if in_subscript or in_table or not left or not right or signs[: left.start()].endswith("^"):
        return None
    return left.start(), colon + 1 + right.end()


def as_typed_signs(source: str, names: Container[str]) -> str:
    """Write a printed equation's signs as a keyboard's, outside quotes and the given names."""

    def translated(match: re.Match[str]) -> str:
        return match[0] if match[1] or match[0] in names else match[0].translate(_TYPESET)

    return re.sub(rf"""('[^']*'|"[^"]*"|`[^`]*`)|(?:{_LETTER}|[0-9.])+""", translated, source)


def odd_sign(name: str) -> str:
    """Return a sentence on the first typeset sign in a name that is not known, if it has one."""
    for sign in name:
        if not sign.isascii() and unicodedata.category(sign)[0] in "SP":
            return (
                f" It holds the sign {sign!r} ({unicodedata.name(sign, 'unnamed').lower()}): type "
                "it as on a keyboard, with . - * or /."
            )
    return ""
