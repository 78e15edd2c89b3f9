"""Looking inside a scikit-learn estimator, without importing scikit-learn."""

from collections.abc import Iterator
from typing import Any


def parts_of(value: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """Yield every estimator and splitter in ``value``, itself included, fitted or not."""
    seen = set() if seen is None else seen
    if id(value) in seen or isinstance(value, type):
        return
    seen.add(id(value))
    children: Any = value.values() if isinstance(value, dict) else ()
    if isinstance(value, list | tuple):
        children = value
    elif hasattr(value, "get_params") or hasattr(value, "get_n_splits"):
        yield value
        children = getattr(value, "__dict__", {}).values()
    for child in children:
        yield from parts_of(child, seen)
