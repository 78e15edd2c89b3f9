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


class cached_in_origin(cached[_Value]):
    """A cached value that an object leaves to its ``origin``, if it has one, since both agree."""

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None or instance.origin is None:
            return super().__get__(instance, owner)
        return getattr(instance.origin, self.compute.__name__)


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


def share_with(instance: Any, heir: Any, name: str) -> None:
    """Compute a cached value if need be, and give it to an object that would compute the same."""
    heir.__dict__[name] = getattr(instance, name)
