"""Every public name and argument of a release keeps working; see reference/README.md."""

import inspect
import json
import pkgutil

import pytest
from support import REFERENCE

RELEASED = json.loads((REFERENCE / "interface.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_the_name_exists_and_takes_its_released_arguments(name):
    found, released = pkgutil.resolve_name(name), RELEASED[name]
    if released is None:
        assert found is not None
        return
    now = inspect.signature(found).parameters
    for place, (argument, kind, default) in enumerate(released):
        assert argument in now
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (list(now)[place], now[argument].kind.name) == (argument, kind)
        assert default in (None, repr(now[argument].default))
    added = [now[argument] for argument in set(now) - {argument for argument, *_ in released}]
    assert all(argument.default is not argument.empty for argument in added)
