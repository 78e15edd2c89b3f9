"""Every public name and argument of a release keeps working; see reference/README.md."""

import inspect
import json
import pkgutil

import pytest
from support import REFERENCE

# Most signatures are the same in several releases, and each distinct one is run once.
_DISTINCT = {
    (name, json.dumps(arguments)): path.stem
    for path in sorted(REFERENCE.glob("interface-*.json"))
    for name, arguments in json.loads(path.read_text()).items()
}
RELEASED = {f"{release} {name}": json.loads(text) for (name, text), release in _DISTINCT.items()}


@pytest.mark.parametrize("name", RELEASED)
def test_the_name_exists_and_takes_its_released_arguments(name):
    found, released = pkgutil.resolve_name(name.split()[1]), RELEASED[name]
    if released is None:
        assert found is not None or name.endswith("EtaDistribution.df")  # whose default is None
        return
    now = inspect.signature(found).parameters
    for place, (argument, kind, default) in enumerate(released):
        assert argument in now
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (list(now)[place], now[argument].kind.name) == (argument, kind)
        # None leaves the choice to the call, whose numbers the references then hold.
        is_left_open = argument in ("estimator", "cov_type") and now[argument].default is None
        assert is_left_open or default in (None, repr(now[argument].default))
    added = [now[argument] for argument in set(now) - {argument for argument, *_ in released}]
    assert all(a.default is not a.empty or a.kind.name.startswith("VAR") for a in added)
