"""A right-hand side as a list of terms, each a product of expressions."""

import ast
from dataclasses import dataclass
from math import comb

from patsy import ModelDesc, PatsyError

from .._checks import MAX_COLUMNS
from .._data.columns import Column
from ..exceptions import FormulaError
from .expressions import Expression, Scope, compile_expression
from .tokens import Token, closing, spell

_OPERATORS = {"^": "**", "%in%": ":"} | {
    sign: sign for sign in ("+", "-", "*", "/", ":", "**", "(", ")")
}
_MAX_EXPANSION = 20 * MAX_COLUMNS


@dataclass(frozen=True)
class Terms:
    """Terms in R's order, as tuples of places in ``expressions``."""

    expressions: list[Expression]
    products: list[tuple[int, ...]]
    intercept: bool

    @property
    def columns(self) -> list[Column]:
        """The data columns that the terms read."""
        return [column for expression in self.expressions for column in expression.columns]


def read_terms(tokens: list[Token], scope: Scope, others: list[str]) -> Terms:
    """Expand a right-hand side, in which a dot stands for the columns ``others``."""
    expressions: dict[str, Expression] = {}
    places: dict[str, int] = {}

    def neutral(atom: list[Token]) -> str:
        expression = compile_expression(atom, scope)
        key = f"`{expression.label}`" if expression.bare else "".join(t.text for t in atom)
        expressions.setdefault(key, expression)
        return f"f{places.setdefault(key, len(places))}"

    pieces, i = [], 0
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
            pieces.append(neutral(tokens[i:stop]))
        elif token.is_one_of("{"):
            stop = closing(tokens, i) + 1
            pieces.append(neutral(tokens[i + 1 : stop - 1]))
        elif token.is_one_of("."):
            if not 0 < len(others) <= MAX_COLUMNS:
                raise FormulaError(
                    f"The '.' stands for {len(others):,} columns; it must be from 1 to "
                    f"{MAX_COLUMNS:,}. Name the covariates."
                )
            pieces.append(_sum([neutral([Token("quoted", f"`{n}`", 0, False)]) for n in others]))
        elif token.kind == "number" or (token.kind == "operator" and token.text in _OPERATORS):
            pieces.append(_OPERATORS.get(token.text, token.text))
        else:
            raise FormulaError(
                f"{token.text!r} cannot stand between the terms of {spell(tokens)!r}. Put "
                "arithmetic and conditions inside I(), as in I(age > 65)."
            )
        i = stop
    products = _expand(" ".join(pieces), spell(tokens))
    used = sorted({place for product in products for place in product})
    renumbered = [tuple(map(used.index, product)) for product in products if product]
    known = list(expressions.values())
    return Terms([known[place] for place in used], sorted(renumbered, key=len), () in products)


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


def _sum(names: list[str]) -> str:
    """Write a sum as a balanced tree, which a parser can walk without deep recursion."""
    half = len(names) // 2
    return f"({_sum(names[:half])} + {_sum(names[half:])})" if half else names[0]


def _expand(neutral: str, original: str) -> list[tuple[int, ...]]:
    """Let patsy multiply out the terms, once it is known that they are not too many."""
    try:
        # '@' stands in for ':', only so that Python can parse the text.
        if _most_terms(ast.parse(neutral.replace(":", "@"), mode="eval").body) > _MAX_EXPANSION:
            raise too_many_columns(original, f"more than {_MAX_EXPANSION:,}")
        terms = ModelDesc.from_formula(neutral).rhs_termlist
        return [tuple(_place(factor.name()) for factor in term.factors) for term in terms]
    except (RecursionError, MemoryError) as error:
        raise FormulaError(
            "The formula is too long to read. Write '.' for many columns."
        ) from error
    except FormulaError:
        raise
    except (SyntaxError, ValueError, PatsyError) as error:
        raise FormulaError(
            f"The terms {original!r} cannot be read. Join them with +, * or :, put arithmetic "
            "inside I(), and put a name with spaces between back quotes."
        ) from error


def _place(name: str) -> int:
    if not name.startswith("f"):
        raise ValueError(name)
    return int(name[1:])


def _most_terms(node: ast.expr) -> int:
    """Return an upper bound on the number of terms that an expression expands to."""
    if isinstance(node, ast.UnaryOp):
        return _most_terms(node.operand)
    if not isinstance(node, ast.BinOp):
        return 1
    left = _most_terms(node.left)
    if isinstance(node.op, ast.Pow):
        if not (isinstance(node.right, ast.Constant) and isinstance(node.right.value, int)):
            raise ValueError("a power of terms must be a whole number")
        return sum(comb(left, k) for k in range(1, min(node.right.value, left, 20) + 1))
    right = _most_terms(node.right)
    if isinstance(node.op, ast.Mult):
        return left * right + left + right
    return left * right if isinstance(node.op, ast.MatMult) else left + right


def too_many_columns(what: str, number: str) -> FormulaError:
    """Return the error for a design beyond the limit."""
    return FormulaError(
        f"{what} makes {number} design columns, and the limit is {MAX_COLUMNS:,}. Use fewer "
        "interactions, or merge the levels of large factors."
    )
