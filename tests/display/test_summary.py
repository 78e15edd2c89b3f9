"""The results' numbers, intervals and tables."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary import Summary
from support import GRID, NHANES, NHEFS, PBC, SURVEY, WILMS, model_of, quietly

from tiltrisk import InputError, NotAvailableError
from tiltrisk._uncertainty.intervals import simultaneous_value
from tiltrisk._working_models.regressions import LogisticFit
from tiltrisk.datasets import CASS_FORMULA, simulate_cass


@pytest.fixture
def results(pbc):
    return model_of(PBC, pbc, design="nested").fit(GRID, cov_type="bootstrap", n_boot=200, rng=5)


def test_header_rows_and_footer(results):
    summary = results.summary()
    text = " ".join(str(summary).split())
    assert isinstance(summary, Summary)
    for fact in (
        f"Formula: {PBC}",
        "Design: nested",
        "Estimator: augmented",
        "Loss: brier",
        "311 rows, 33 events (10.6%), 0 dropped",
        "104 rows, 0 dropped",
        "200 replicates (0 failed), seed 5",
        f"Untransported: {results.source_estimate:.4f}",
        "eta prevalence estimate se sandwich se bootstrap [0.025 0.975]",
        "exp(eta) is the odds ratio of the outcome, target against source, at equal covariates",
    ):
        assert fact in text
    for eta, *numbers in results.summary_frame().to_numpy():
        assert " ".join([f"{eta:.0f}", *(f"{number:.4f}" for number in numbers)]) in text


@quietly
def test_text_fits_80_columns(nhefs, nhanes):
    cass = model_of(CASS_FORMULA, simulate_cass(), prediction=None)
    huge = model_of(NHEFS, nhefs.assign(sbp=nhefs.sbp * -1e9))
    survey = model_of(NHANES, nhanes, **SURVEY)
    reports = [
        cass.fit(cov_type="jackknife").summary(alpha=0.001),
        cass.fit(0).diagnostics(),
        huge.fit(cov_type="bootstrap", n_boot=9).summary(),
        survey.validation_table(np.linspace(-1, 1, 9), threshold=0.1),
    ]
    assert max(len(line) for report in reports for line in str(report).splitlines()) <= 80


def test_names_are_escaped(pbc):
    name = "<b>&_%$#{}"
    summary = (
        model_of(PBC.replace("age", f"`{name}`"), pbc.rename(columns={"age": name}))
        .fit(0)
        .summary()
    )
    assert name in "".join(ElementTree.fromstring(summary.as_html()).itertext())
    assert summary.as_html().rpartition("</table>")[0] in summary._repr_html_()
    assert r"$<$b$>$\&\_\%\$\#\{\}" in summary.as_latex()
    assert (
        name in dict(r for r in csv.reader(io.StringIO(summary.as_csv())) if len(r) == 2)["Formula"]
    )


def test_frame_and_series_agree(results):
    frame = results.summary_frame(0.1)
    assert " ".join(frame) == "eta outcome_mean estimate se_sandwich se_bootstrap ci_lower ci_upper"
    half = stats.norm.ppf(0.95) * results.bse_bootstrap
    assert_allclose(
        frame[["ci_lower", "ci_upper"]].T, [results.params - half, results.params + half]
    )
    assert_allclose(results.conf_int(0.1), frame[["ci_lower", "ci_upper"]])
    assert_allclose(np.diag(results.cov_params()), results.bse**2)
    assert list(results.eta) == GRID


def test_results_cannot_be_changed_through_what_they_return(results):
    before = str(results.summary())
    for table in (results.params, results.eta, results.cov_params(), results.summary_frame()):
        table.iloc[0] = 99.0
    assert str(results.summary()) == before


def test_what_a_fit_lacks(pbc, results):
    with pytest.raises(NotAvailableError, match="cov_type='jackknife'"):
        _ = results.bse_jackknife
    with pytest.raises(InputError, match="need a fit with cov_type='bootstrap'"):
        model_of(PBC, pbc).fit(0).conf_int(method="percentile")
    with pytest.raises(InputError, match="not a percentage"):
        results.conf_int(95)


def test_sup_t_value_in_its_known_cases():
    sidak = stats.norm.ppf((1 + 0.95 ** (1 / 5)) / 2)
    assert simultaneous_value(0.05, None, np.diag([1.0, 2, 3, 4, 5])) == pytest.approx(
        sidak, abs=0.01
    )
    assert simultaneous_value(0.05, None, np.ones((4, 4))) == pytest.approx(1.96, abs=0.01)
    assert simultaneous_value(0.05, 8, np.ones((4, 4))) == pytest.approx(2.306, abs=0.02)


def test_the_simultaneous_band_holds_95_percent_of_whole_curves(wilms):
    results = model_of(WILMS, wilms).fit(np.linspace(-3, 3, 13))
    band = results.conf_int(simultaneous=True).to_numpy()
    curves = np.random.default_rng(0).multivariate_normal(
        results.params, results.cov_params(), 20_000, check_valid="ignore"
    )
    covered = ((curves > band[:, 0]) & (curves < band[:, 1])).all(axis=1)
    assert covered.mean() == pytest.approx(0.95, abs=0.006)


def test_skew_corrected_limits_of_a_plain_mean(nhefs):
    """With no covariates and a constant prediction, the estimate at 0 is the source's mean loss."""
    results = model_of("sbp ~ 1 | s", nhefs.assign(predicted=125)).fit(0)
    loss = (nhefs.sbp.dropna() - 125) ** 2
    g = stats.skew(loss) / len(loss) ** 0.5
    t = (loss.mean() - results.conf_int(0.1, "skew-corrected").iloc[0]) / stats.sem(loss, ddof=0)
    assert_allclose(t + g * t**2 / 3 + g**2 * t**3 / 27 + g / 6, stats.norm.ppf([0.95, 0.05]))
    assert f"skewness reaches {g:.2f}" in " ".join(results.notes)
    assert "pointwise, skew-corrected" in str(results.summary(method="skew-corrected"))


def test_skew_correction_is_refused_where_it_does_not_apply(nhanes, results):
    with pytest.raises(InputError, match="no strata or clusters"):
        model_of(NHANES, nhanes, **SURVEY).fit(0).conf_int(method="skew-corrected")
    with pytest.raises(InputError, match="use method='wald'"):
        results.conf_int(method="skew-corrected", simultaneous=True)


def test_sensitivity_interval_spans_the_pointwise_intervals(results):
    limits = results.conf_int(0.1)
    assert results.sensitivity_interval(0.1) == (limits.lower.min(), limits.upper.max())


def test_validation_table_equals_single_fits_and_fits_the_models_once(wilms, monkeypatch):
    model, fits, fit = model_of(WILMS, wilms), [], LogisticFit.__init__
    monkeypatch.setattr(LogisticFit, "__init__", lambda *args: (fits.append(1), fit(*args))[1])
    table = model.validation_table(threshold=0.1)
    assert len(fits) == 2
    frame = table.summary_frame().set_index("measure")
    assert len(frame) == 11 * 4
    for measure, threshold in (("auc", None), ("ppv", 0.1)):
        rows = frame.loc[measure]
        single = model.fit(rows.eta[1:], measure=measure, threshold=threshold)
        assert_allclose(rows.estimate, [single.source_estimate, *single.params])
        assert_allclose(rows[["ci_lower", "ci_upper"]][1:], single.conf_int())
    for words in ("source", "eta = 0.00", "AUC", "Calibration", f"{rows.estimate.iloc[1]:.3f}"):
        assert words in str(table)


def test_validation_table_keeps_the_name_of_a_mean_error_on_one_line(nhefs):
    table = model_of(NHEFS, nhefs).validation_table()
    row = next(line for line in str(table).splitlines() if line.startswith("Mean squared error"))
    assert f"{table.results['risk'].source_estimate:.4g}" in row


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x"])
def test_text_stays_text_in_csv_and_numbers_stay_numbers(pbc, name):
    text = (
        model_of(PBC, pbc.rename(columns={"risk": name}), prediction=name)
        .fit(-1)
        .summary()
        .as_csv()
    )
    assert f"Prediction,'{name}\n" in text
    assert "\n-1," in text
