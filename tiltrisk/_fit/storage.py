"""Saved files, as strict JSON. docs/saved-format.md describes the format."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._common.notes import Note
from .._display.files import write_whole
from .._measures.catalogue import MEASURES
from .._version import __version__
from ..exceptions import InputError
from .codec import decode, encode
from .findings import COV_TYPES, Findings

FORMAT = "tiltrisk-results"
FORMAT_VERSION = 5
FIT = "fit"  # the only kind of file before version 5

# The keys that a version added to a part, with what they are for an earlier file.
_ADDED: list[tuple[int, str, dict[str, Any]]] = [
    (2, "model", dict.fromkeys(["follow_up", "eta_offset", "imputation", "table"])),
    (2, "fit", {"eta_slope": 0.0, "group": None}),
    (2, "estimates", dict.fromkeys(["pooled_df", "fmi", "source_df"])),
    (3, "estimates", {"cov_auto": None}),
    (3, "model", {"labels": {}}),
    (5, "gmm", {"df": None}),
]


def save(findings: Findings, path: str | os.PathLike[str]) -> None:
    """Write a fit's findings to a file."""
    _write(path, FIT, encode(findings))


def save_record(kind: str, record: Any, path: str | os.PathLike[str]) -> None:
    """Write any other result's plain data to a file, with a checksum that shows later damage."""
    content = encode(record)
    _write(path, kind, {"content": content, "sha256": _checksum(content)})


def _write(path: str | os.PathLike[str], kind: str, body: dict[str, Any]) -> None:
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "tiltrisk_version": __version__}
    write_whole(path, json.dumps(header | {"kind": kind} | body, allow_nan=False) + "\n")


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def load(path: str | os.PathLike[str], records: Mapping[str, type]) -> Any:
    """Read a fit's findings or, for another kind of file, the record that ``records`` names.

    The type of everything in the file is checked.
    """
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
        _migrate(content, version)
        if content.get("kind") != FIT:
            return _read_record(content, records)
        findings = decode(Findings, content, "the file")
        _check(findings)
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}. Copy or save it again.") from error
    return findings


def _read_record(content: dict[str, Any], records: Mapping[str, type]) -> Any:
    kind = content.get("kind")
    if not isinstance(kind, str) or kind not in records:
        raise ValueError("it does not say which kind of result it holds")
    if content.get("sha256") != _checksum(content.get("content")):
        raise ValueError("its content has changed since it was saved")
    return decode(records[kind], content.get("content"), "the file")


def _migrate(content: dict[str, Any], version: int) -> None:
    """Bring the content of an earlier version up to this one."""
    for since, part, added in _ADDED:
        if version < since and isinstance(content.get(part), dict):
            content[part] |= added
    estimates = content.get("estimates")
    if version < 4 and isinstance(estimates, dict) and estimates.get("source_df", 0) is None:
        estimates["source_df"] = estimates.get("df")  # which the source's interval then used
    if version < 5:
        content["kind"] = FIT
        lines = decode(tuple[str, ...], content.get("notes"), "'notes'")
        content["notes"] = encode(
            [
                Note(line.removeprefix("Warning: "), "", "saved", line.startswith("Warning: "))
                for line in lines
            ]
        )


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not strict JSON")


def _check(findings: Findings) -> None:
    """Raise a ValueError unless the parts of the findings fit together."""
    found, fit, gmm, model = findings.estimates, findings.fit, findings.gmm, findings.model
    size = found.grid.size
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(
        ["grid", "eta", "outcome_mean", "estimate", "skewness", "pooled_df", "fmi"], (size,)
    )
    shapes |= dict.fromkeys(["cov_sandwich", "cov_resampling", "cov_auto"], (size, size))
    arrays = [(name, getattr(found, name), shape) for name, shape in shapes.items()]
    arrays += [("draws", found.draws, (fit.n_replicates, size))]
    if gmm is not None:
        arrays += [(name, getattr(gmm, name), (size, len(gmm.terms))) for name in ("params", "bse")]
        arrays += [(name, getattr(gmm, name), (size,)) for name in ("j_stat", "j_pvalue")]
    for name, array, shape in arrays:
        if array is not None and (array.shape != shape or size == 0):
            raise ValueError(f"{name!r} has the wrong shape")
        may_be_blank = name in ("draws", "j_pvalue")
        if array is not None and (np.isinf(array) if may_be_blank else ~np.isfinite(array)).any():
            raise ValueError(f"{name!r} is not finite")
        if array is not None and name.startswith("cov_") and (array.diagonal() < 0).any():
            raise ValueError(f"{name!r} has a negative variance")
        if array is not None and name.startswith("cov_"):
            bound = np.sqrt(np.outer(array.diagonal(), array.diagonal()))
            if (np.abs(array) > 1.001 * bound + 1e-9 * bound.max() + 1e-20).any():
                raise ValueError(f"{name!r} is not a covariance")
    consistent = (
        fit.measure in MEASURES
        and fit.index in ("eta", "prevalence", "mean")
        and fit.cov_type in COV_TYPES
        and (fit.cov_type == "auto") == (found.cov_auto is not None)
        and fit.cov_type in ("auto", "sandwich" if found.cov_resampling is None else fit.cov_type)
        and (fit.cov_type != "sandwich" or found.cov_resampling is None)
        and (found.cov_sandwich is not None or found.cov_resampling is not None)
        and (model.event is None) == (model.n_events is None) == (model.tilt_gap is None)
        and len(np.unique(found.eta)) == size
        and (found.df is None or 0 < found.df < 2**53)
        and len(np.unique(found.grid)) == size
        and model.design in ("nested", "non-nested")
        and (model.tilt_gap is None or model.tilt_gap > 0)
        and (model.n_events or 0) <= model.n_source
        and min(found.source_se or 0, fit.anchor_se) >= 0
        and (found.pooled_df is None) == (found.fmi is None) == (model.imputation is None)
        and (found.pooled_df is None or (found.pooled_df > 0).all())
        and (found.source_df is None or found.source_df > 0)
        and (model.follow_up is None or model.event is not None)
        and found.n_failed <= fit.n_replicates
        and math.isnan(found.source_estimate) == math.isnan(model.source_mean) != model.has_source
        and (found.draws is None or np.isfinite(found.draws).any(axis=0).all())
    )
    if not consistent:
        raise ValueError("its options and its numbers do not match")
