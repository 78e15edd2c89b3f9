"""A cached property that takes no lock."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class cached(Generic[_Value]):
    """Like ``functools.cached_property``.

    Before Python 3.12 that class holds one lock for all instances, which would make threads fit
    their replicates in turn.
    """

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self.compute.__name__] = self.compute(instance)
        return value


class Forgetful:
    """Leaves cached values out of pickles. They are computed again when they are needed."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached)
        }


def is_computed(instance: Any, name: str) -> bool:
    """Say whether a cached value has been asked for yet."""
    return name in instance.__dict__


def hand_on(instance: Any, heir: Any, *names: str) -> None:
    """Give an object another's cached values, where it would only compute the same again."""
    heir.__dict__.update({n: instance.__dict__[n] for n in names if is_computed(instance, n)})


def share_with(instance: Any, heir: Any, name: str) -> None:
    """Compute a cached value if need be, and hand it on."""
    heir.__dict__[name] = getattr(instance, name)
