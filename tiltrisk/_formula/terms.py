"""A right-hand side as a list of terms, each a product of expressions."""

from dataclasses import dataclass
from math import comb

from .._common.checks import MAX_COLUMNS
from .._data.columns import Column
from ..exceptions import FormulaError
from .expressions import Expression, Scope, compile_expression
from .tokens import Token, closing, spell

Product = tuple[int, ...]

# R's operators on terms, from the loosest to the tightest. "+" and "-" come before them all.
_LEVELS = [("*", "/"), ("%in%",), (":",)]
_SIGNS = ("+", "-", "*", "/", "%in%", ":", "^", "**", "(", ")")
_MAX_EXPANSION = 20 * MAX_COLUMNS


@dataclass(frozen=True)
class Terms:
    """Terms in R's order, as tuples of places in ``expressions``."""

    expressions: list[Expression]
    products: list[Product]
    intercept: bool

    @property
    def columns(self) -> list[Column]:
        """The data columns that the terms read, less the gaps that they fill."""
        return [column for expression in self.expressions for column in expression.needs]


def read_terms(tokens: list[Token], scope: Scope, others: list[str]) -> Terms:
    """Expand a right-hand side, in which a dot stands for the columns ``others``."""
    expressions: dict[str, Expression] = {}
    places: dict[str, int] = {}

    def term(atom: list[Token]) -> Product:
        expression = compile_expression(atom, scope)
        key = f"`{expression.label}`" if expression.bare else "".join(t.text for t in atom)
        expressions.setdefault(key, expression)
        return (places.setdefault(key, len(places)),)

    pieces: list[str | list[Product]] = []
    i = 0
    while i < len(tokens):
        token, stop = tokens[i], i + 1
        if token.kind in ("name", "quoted"):
            stop = _end_of_atom(tokens, i)
            if stop < len(tokens) and tokens[stop].is_one_of("^", "**"):
                atom = spell(tokens[i:stop])
                raise FormulaError(
                    f"In a formula, {atom}^2 means {atom} crossed with itself, which is just "
                    f"{atom}. For a power, write I({atom}^2)."
                )
            pieces.append([term(tokens[i:stop])])
        elif token.is_one_of("{"):
            stop = closing(tokens, i) + 1
            pieces.append([term(tokens[i + 1 : stop - 1])])
        elif token.is_one_of("."):
            if not 0 < len(others) <= MAX_COLUMNS:
                raise FormulaError(
                    f"The '.' stands for {len(others):,} columns; it must be from 1 to "
                    f"{MAX_COLUMNS:,}. Name the covariates."
                )
            pieces.append([term([Token("quoted", f"`{name}`", 0, False)]) for name in others])
        elif token.kind == "number" or token.is_one_of(*_SIGNS):
            pieces.append(token.text)
        else:
            raise FormulaError(
                f"{token.text!r} cannot stand between the terms of {spell(tokens)!r}. Put "
                "arithmetic and conditions inside I(), as in I(age > 65)."
            )
        i = stop
    expansion = _Expansion(pieces, spell(tokens))
    products = expansion.whole()
    used = {place: new for new, place in enumerate(sorted({p for part in products for p in part}))}
    renumbered = [tuple(used[place] for place in product) for product in products]
    known = list(expressions.values())
    return Terms([known[place] for place in used], sorted(renumbered, key=len), expansion.intercept)


def _end_of_atom(tokens: list[Token], start: int) -> int:
    """Return where a name ends, with its calls, subscripts and attributes."""
    stop = start + 1
    while stop < len(tokens):
        if tokens[stop].is_one_of("(", "["):
            stop = closing(tokens, stop) + 1
        elif tokens[stop].kind == "name" and tokens[stop].text.startswith("."):
            stop += 1
        else:
            break
    return stop


class _Expansion:
    """Multiplies out the terms by R's rules, counting them before they are made."""

    def __init__(self, pieces: list[str | list[Product]], text: str) -> None:
        self._left, self._text, self.intercept = ["", *reversed(pieces)], text, True

    def whole(self) -> list[Product]:
        try:
            products = self._sum()
        except RecursionError as error:
            raise FormulaError("The formula has too many brackets within brackets.") from error
        self._require(self._left == [""])
        return products

    def _take(self, *signs: str) -> str | None:
        return str(self._left.pop()) if self._left[-1] in signs else None

    def _require(self, is_sound: object) -> None:
        if not is_sound:
            raise FormulaError(
                f"The terms {self._text!r} cannot be read. Join them with +, * or :, put "
                "arithmetic inside I(), and put a name with spaces between back quotes."
            )

    def _allow(self, count: int) -> None:
        if count > _MAX_EXPANSION:
            raise too_many_columns(repr(self._text), f"more than {_MAX_EXPANSION:,}")

    def _sum(self) -> list[Product]:
        found: dict[frozenset[int], Product] = {}
        sign: str | None = self._take("+", "-") or "+"
        while sign:
            while more := self._take("+", "-"):
                self._require(
                    "-" not in (sign, more) or self._left[-1] in ("0", "1") or more == "+"
                )
                sign = "+" if sign == more else "-"
            if constant := self._take("0", "1"):
                self.intercept = (constant == "1") == (sign == "+")
            for product in [] if constant else self._product(0):
                if sign == "+":
                    found.setdefault(frozenset(product), product)
                else:
                    found.pop(frozenset(product), None)
            self._allow(len(found))
            sign = self._take("+", "-")
        return list(found.values())

    def _product(self, level: int) -> list[Product]:
        if level == len(_LEVELS):
            return self._power()
        left = self._product(level + 1)
        while sign := self._take(*_LEVELS[level]):
            right = self._product(level + 1)
            self._require(left and right)
            if sign == "/":
                left = _distinct(left + self._cross([_merged(left)], right))
            elif sign == "%in%":
                left = self._cross(left, [_merged(right)])
            else:
                left = _distinct((left + right) * (sign == "*") + self._cross(left, right))
        return left

    def _cross(self, left: list[Product], right: list[Product]) -> list[Product]:
        self._allow(len(left) * len(right))
        return _distinct([_merged([a, b]) for a in left for b in right])

    def _power(self) -> list[Product]:
        if self._take("("):
            base = self._sum()
            self._require(self._take(")"))
        else:
            self._require(isinstance(self._left[-1], list))
            base = list(self._left.pop())  # type: ignore[arg-type]
        if not self._take("^", "**"):
            return base
        self._require(str(self._left[-1]).isdigit() and int(str(self._left[-1])[:9]) > 0)
        order = min(int(str(self._left.pop())[:9]), len(base))
        self._allow(sum(comb(len(base), k) for k in range(1, min(order, 20) + 1)))
        products = base
        for _ in range(order - 1):
            products = _distinct([_merged([a, b]) for a in products for b in base])
        return products


def _merged(products: list[Product]) -> Product:
    return tuple(dict.fromkeys(place for product in products for place in product))


def _distinct(products: list[Product]) -> list[Product]:
    found: dict[frozenset[int], Product] = {}
    for product in products:
        found.setdefault(frozenset(product), product)
    return list(found.values())


def too_many_columns(what: str, number: str) -> FormulaError:
    """Return the error for a design beyond the limit."""
    return FormulaError(
        f"{what} makes {number} design columns, and the limit is {MAX_COLUMNS:,}. Use fewer "
        "interactions, or merge the levels of large factors."
    )
