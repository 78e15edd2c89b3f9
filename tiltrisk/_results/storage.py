"""Results as strict JSON. docs/saved-format.md describes the format."""

import dataclasses
import json
import os
import types
import typing
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Floats
from .._estimation.catalogue import MEASURES
from .._version import __version__
from ..exceptions import InputError
from .record import Record

FORMAT = "tiltrisk-results"
FORMAT_VERSION = 1


def save(record: Record, path: str | os.PathLike[str]) -> None:
    """Write to a file beside ``path``, then put it in place in one step."""
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "tiltrisk_version": __version__}
    content = json.dumps(header | _encode(record), allow_nan=False)
    path = Path(path).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8") as stream:
            stream.write(content + "\n")
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _encode(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {
            field.name: _encode(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, np.ndarray):
        return np.where(np.isnan(value), None, value.astype(object)).tolist()  # type: ignore[call-overload]
    return value


def load(path: str | os.PathLike[str]) -> Record:
    """Read a file, checking the type and the shape of everything in it."""
    try:
        content = json.loads(Path(path).read_bytes(), parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not complete JSON ({error}). It is truncated or damaged, or it was not "
            "written by results.save(). Copy or save it again."
        ) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is JSON, but not a tiltrisk results file from results.save().")
    version = content.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than this tiltrisk can read "
            f"(up to {FORMAT_VERSION}). Upgrade tiltrisk."
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError("format_version is not a version")
        record = _decode(Record, content, "the file")
        _check(record)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}. Copy or save it again.") from error
    return record


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not strict JSON")


def _decode(kind: Any, value: Any, where: str) -> Any:
    """Build a value of the annotated ``kind``, or raise a ValueError."""
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        return None if value is None else _decode(typing.get_args(kind)[0], value, where)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type) and isinstance(value, dict):
        fields = dataclasses.fields(kind)
        if absent := [field.name for field in fields if field.name not in value]:
            raise ValueError(f"{where} lacks {absent[0]!r}")
        return kind(**{f.name: _decode(f.type, value[f.name], repr(f.name)) for f in fields})
    if kind == Floats and isinstance(value, list):
        cells = np.array(value, dtype=object)
        if all(type(cell) in (float, int, type(None)) for cell in cells.flat):
            return cells.astype(float)
    elif typing.get_origin(kind) is tuple and isinstance(value, list):
        return tuple(_decode(str, item, where) for item in value)
    elif type(value) is kind or (kind is float and type(value) is int):
        return kind(value)
    raise ValueError(f"{where} holds the wrong kind of value")


def _check(record: Record) -> None:
    """Raise a ValueError unless the parts of a record fit together."""
    found, fit, gmm, model = record.estimates, record.fit, record.gmm, record.model
    size = found.grid.size
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(
        ["grid", "eta", "outcome_mean", "estimate", "skewness"], (size,)
    )
    shapes |= dict.fromkeys(["cov_sandwich", "cov_resampling"], (size, size))
    arrays = [(name, getattr(found, name), shape) for name, shape in shapes.items()]
    arrays += [("draws", found.draws, (fit.n_replicates, size))]
    if gmm is not None:
        arrays += [(name, getattr(gmm, name), (size, len(gmm.terms))) for name in ("params", "bse")]
        arrays += [(name, getattr(gmm, name), (size,)) for name in ("j_stat", "j_pvalue")]
    for name, array, shape in arrays:
        if array is not None and (array.shape != shape or size == 0):
            raise ValueError(f"{name!r} has the wrong shape")
        if array is not None and name not in ("draws", "j_pvalue") and not np.isfinite(array).all():
            raise ValueError(f"{name!r} is not finite")
        if array is not None and name.startswith("cov_") and (array.diagonal() < 0).any():
            raise ValueError(f"{name!r} has a negative variance")
    consistent = (
        fit.measure in MEASURES
        and fit.index in ("eta", "prevalence", "mean")
        and fit.cov_type in ("sandwich", "bootstrap", "jackknife")
        and (fit.cov_type == "sandwich") == (found.cov_resampling is None)
        and (found.cov_sandwich is not None or found.cov_resampling is not None)
        and (model.event is None) == (model.n_events is None) == (model.tilt_gap is None)
        and len(np.unique(found.eta)) == size
        and (found.df is None or found.df > 0)
    )
    if not consistent:
        raise ValueError("its options and its numbers do not match")
