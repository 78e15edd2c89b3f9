"""A value for each completed data set, made on demand where all of them would not fit in memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from .workers import computing

_Value = TypeVar("_Value")


class Lazy(Sequence[_Value]):
    """A sequence of values made on demand. Only the first and the latest are cached."""

    def __init__(self, make: Callable[[int], _Value], size: int) -> None:
        self._make, self._size, self._kept = make, size, {0: make(0)}

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, place: Any) -> Any:
        if (k := range(self._size)[place]) in (kept := self._kept):
            return kept[k]
        self._kept = kept = {0: kept[0]}
        with computing():
            self._kept = kept = kept | {k: self._make(k)}
        return kept[k]

    def __iter__(self) -> Iterator[_Value]:
        return map(self.__getitem__, range(self._size))

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def mapped(make: Callable[..., _Value], *arguments: Sequence[Any]) -> Sequence[_Value]:
    """Map a function over sequences: on demand if any sequence is lazy, and else at once."""
    if any(isinstance(each, Lazy) for each in arguments):
        return Lazy(lambda k: make(*(each[k] for each in arguments)), len(arguments[0]))
    return list(map(make, *arguments))
