import json
import os
import pickle

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression
from support import (
    CENSORED,
    EQUATION,
    GRID,
    NHANES,
    NHEFS,
    PBC,
    REFERENCE,
    SIMULATED,
    SURVEY,
    censor,
    model_of,
    simulate,
    with_gaps,
)

from tiltrisk import InputError, NotAvailableError, TargetSummary, datasets, load_results

FITS = {
    "bootstrap": lambda: model_of(PBC, datasets.load_pbc()).fit(cov_type="bootstrap", n_boot=50),
    "anchored survey": lambda: model_of(NHANES, datasets.load_nhanes(), **SURVEY).fit(
        prevalence=[0.1, 0.15], anchor_se=0.01, measure="ppv", threshold=0.15, cov_type="jackknife"
    ),
    "gmm": lambda: model_of(
        NHEFS, datasets.load_nhefs(), loss=lambda y, h: abs(y - h), instruments="I(age^2)"
    ).fit(estimator="gmm"),
    "censored, imputed, varying, in a group": lambda: model_of(
        CENSORED,
        with_gaps(censor(simulate(400, 300))),
        prediction=EQUATION,
        horizon=1,
        event=1,
        missing="impute",
        n_imputations=60,
        eta_offset="0.2 * z",
    ).fit(GRID, eta_slope=-0.2, by="z", cov_type="bootstrap", n_boot=20)[1],
    "table": lambda: model_of(
        "y ~ x + z",
        simulate(400, 2).query("s == 1"),
        target=TargetSummary(200, means={"x": 0.3, "z": 0.5}),
    ).fit(GRID),
    "learner": lambda: model_of(
        SIMULATED, simulate(300, 200), outcome_model=LogisticRegression()
    ).fit(GRID, estimator="conditional-loss", cov_type="bootstrap", n_boot=4),
}


@pytest.fixture
def saved(tmp_path):
    FITS["bootstrap"]().save(tmp_path / "a.json")
    return tmp_path / "a.json"


def drawn(results):
    return [np.asarray(line.get_ydata()).tolist() for line in results.plot().axes[0].lines]


@pytest.mark.parametrize("name", FITS)
def test_loaded_results_report_the_same(name, tmp_path):
    results = FITS[name]()
    results.save(tmp_path / "a.json")
    json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    loaded, limit = load_results(str(tmp_path / "a.json")), results.params.mean()
    assert str(loaded.summary()) == str(results.summary())
    assert_frame_equal(loaded.summary_frame(), results.summary_frame(), check_exact=True)
    assert_frame_equal(loaded.conf_int(simultaneous=True), results.conf_int(simultaneous=True))
    assert str(loaded.tipping_point(limit)) == str(results.tipping_point(limit))
    if name in ("bootstrap", "gmm"):
        assert_frame_equal(*(r.conf_int(method="skew-corrected") for r in (loaded, results)))
    assert drawn(loaded) == drawn(results)
    if results.cov_type == "bootstrap":
        assert_frame_equal(
            loaded.conf_int(method="percentile"), results.conf_int(method="percentile")
        )
    if name == "gmm":
        assert str(loaded.gmm.summary()) == str(results.gmm.summary())


def test_a_version_1_file_opens_whole():
    results = load_results(REFERENCE / "results-v1.json")
    reports = [
        results.summary(method=method) for method in ("wald", "percentile", "skew-corrected")
    ]
    reports.append(results.gmm.summary())
    assert "\n\n".join(map(str, reports)) + "\n" == (REFERENCE / "results-v1.txt").read_text()


@pytest.mark.parametrize("version", [2, 3, 4, 5])
def test_a_later_file_opens_whole(version):
    path = REFERENCE / f"results-v{version}.json"
    summary = load_results(path).summary(method="transformed")
    assert f"{summary}\n" == path.with_suffix(".txt").read_text()


def test_a_version_1_file_can_be_saved_again(tmp_path):
    old = load_results(REFERENCE / "results-v1.json")
    old.save(tmp_path / "a.json")
    assert str(load_results(tmp_path / "a.json").summary()) == str(old.summary())
    assert (old.fmi == 0).all()


def test_the_file_does_not_grow_with_the_rows(tmp_path):
    def count(value):
        children = value.values() if isinstance(value, dict) else value
        return sum(map(count, children)) if isinstance(value, dict | list) else 1

    sizes = []
    for n_rows in (500, 2_000):
        model_of(SIMULATED, simulate(n_rows, n_rows)).fit(GRID, cov_type="jackknife").save(
            tmp_path / "a"
        )
        sizes.append(count(json.loads((tmp_path / "a").read_text())))
    assert sizes[0] == sizes[1] < 100


@pytest.mark.parametrize(
    "method", ["diagnostics", "plot_overlap", "plot_roc", "plot_calibration", "plot_decision_curve"]
)
def test_what_needs_the_rows_says_so(saved, method):
    loaded = load_results(saved)
    with pytest.raises(NotAvailableError, match="needs the rows"):
        getattr(loaded, method)()
    with pytest.raises(NotAvailableError, match="needs the rows"):
        loaded.compare(loaded)


def test_loading_does_not_run_the_formula(saved):
    content = json.loads(saved.read_text())
    content["model"]["formula"] = f"y ~ open({str(saved.with_name('ran'))!r}, 'w') | s"
    saved.write_text(json.dumps(content))
    assert "open(" in str(load_results(saved).summary())
    assert not saved.with_name("ran").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: b"", "truncated"),
        (lambda text: pickle.dumps([1]), "not written by results.save"),
        (lambda text: b'{"name": "something else"}', "not a tiltrisk results file"),
        (lambda text: b"[1, 2]", "not a tiltrisk results file"),
        (
            lambda text: text.replace(b'"format_version": 5', b'"format_version": 6'),
            "newer.*Upgrade",
        ),
        (lambda text: text.replace(b'"cov_sandwich"', b'"cov"'), "lacks 'cov_sandwich'"),
        (lambda text: text.replace(b'"estimate": [', b'"estimate": [1, '), "wrong shape"),
        (lambda text: text.replace(b'"n_source": 311', b'"n_source": "311"'), "wrong kind"),
    ],
)
def test_files_that_cannot_be_read(saved, spoil, message):
    saved.write_bytes(spoil(saved.read_bytes()))
    with pytest.raises(InputError, match=message):
        load_results(saved)


def test_a_failed_save_leaves_the_earlier_file(saved, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        FITS["gmm"]().save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("name", FITS)
def test_pickle_and_joblib(name, tmp_path):
    results = FITS[name]()
    joblib.dump(results, tmp_path / "a")
    for copy in (pickle.loads(pickle.dumps(results)), joblib.load(tmp_path / "a")):
        assert str(copy.summary()) == str(results.summary())
        assert str(copy.diagnostics()) == str(results.diagnostics())
        assert np.abs(copy.compare(results).params).max() == 0


def test_a_model_survives_pickle(pbc):
    model = model_of(PBC, pbc, prediction=lambda frame: frame["risk"])
    assert_frame_equal(
        pickle.loads(pickle.dumps(model)).fit().summary_frame(), model.fit().summary_frame()
    )


def test_saving_keeps_permissions_and_respects_a_read_only_file(saved):
    results = load_results(saved)
    saved.chmod(0o640)
    results.save(saved)
    assert saved.stat().st_mode & 0o777 == 0o640
    saved.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        results.save(saved)


@pytest.mark.parametrize("junk", [None, -1, 10**400, "", "\ud800", [], [[[1]]], [[1], 2], {}, True])
def test_damage_to_any_field_is_refused_or_harmless(junk, tmp_path):
    text = (REFERENCE / "results-v1.json").read_text()
    places = [
        (part, key)
        for part, value in json.loads(text).items()
        if isinstance(value, dict)
        for key in value
    ]
    refused = 0
    for part, key in places:
        content = json.loads(text)
        content[part][key] = junk
        (tmp_path / "a").write_text(json.dumps(content))
        try:
            results = load_results(tmp_path / "a")
        except InputError:
            refused += 1
        else:
            assert "nan" not in str(results.summary()).encode().decode()
    assert refused > len(places) / 2
