"""Advice can be followed: an option that a message names is the call's own, or is placed."""

import inspect
import re

import tiltrisk

_OWNERS = [getattr(tiltrisk, name) for name in tiltrisk.__all__]
CALLS = {}
for _owner in _OWNERS:
    _members = inspect.getmembers(_owner) if inspect.isclass(_owner) else []
    for _name, _call in [(getattr(_owner, "__name__", ""), _owner), *_members]:
        _function = _call.__init__ if inspect.isclass(_call) else _call
        if getattr(_function, "__module__", None) and "tiltrisk" in _function.__module__:
            if callable(_function) and not _name.startswith("_"):
                CALLS.setdefault(_name, set()).update(inspect.signature(_function).parameters)
OPTIONS = set().union(*CALLS.values())
# Arguments of pandas and of a formula's functions, which messages name beside their own call.
FOREIGN = {
    "sep",
    "decimal",
    "na_values",
    "convert_categoricals",
    "skiprows",
    "thousands",
    "format",
    "levels",
    "df",
    "k",
}


def options_in(message):
    """Return what a message writes as ``name=``, and the options that can be nothing else."""
    message = re.sub(r"(?<![\w=])'[^']*'", "", message)  # the user's own names
    named = set(re.findall(r"(?<![\w.])([a-z_]+)=(?!=)", message))
    return (named | (set(re.findall(r"\b[a-z]+_[a-z_]+\b", message)) & OPTIONS)) - FOREIGN


def misplaced(message, own):
    """Return the options in a message that are not among ``own``, nor of a call that it names."""
    calls = set(re.findall(r"(\w+)\(", message)) | set(re.findall(r"\w+_\w+", message))
    placed = set().union(*(CALLS[name] for name in calls & set(CALLS)))
    return options_in(message) - set(own) - placed


def options_of_the_call():
    """Return the options of the public call that is running; None in a worker or the internals."""
    codes, frame = [], inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("tiltrisk"):
            codes.append(frame.f_code)
        frame = frame.f_back
    if not codes or codes[-1].co_name not in {*CALLS, "__init__"}:
        return None
    return codes[-1].co_varnames[: codes[-1].co_argcount + codes[-1].co_kwonlyargcount]


def check(message, own):
    """Hold a message to the options of the call in which it arose."""
    if own is not None:
        wrong = misplaced(message, own) & OPTIONS
        assert not wrong, f"This call has no {wrong}: {message}"
