"""Few events, and the edges of a range."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from statsmodels.stats.proportion import proportion_confint
from support import CENSORED, SIMULATED, censor, model_of, quietly, simulate, simulate_apart

from tiltrisk import EtaDistribution, InputError, TiltRiskError, TiltRiskWarning, validate

YARDSTICK = EtaDistribution(sd=0.5, slope_sd=0.15)


def rare(rng, size):
    risk = expit(rng.normal(-3.4, 1, size))
    return pd.DataFrame({"risk": risk, "y": 1 * (rng.random(size) < risk)})


def table_of(data, **options):
    table = validate("y", data, prediction="risk", threshold=0.05, **options)
    return table.summary_frame().set_index("measure")


@quietly
def test_validate_covers_every_default_measure_with_five_events():
    rng = np.random.default_rng(0)
    truth, held = table_of(rare(rng, 300_000), cov_type="sandwich").estimate, []
    for _ in range(150):
        try:
            found = table_of(rare(rng, 100))
        except TiltRiskError:
            continue
        held.append(truth[found.index].between(found.ci_lower, found.ci_upper))
    coverage = pd.concat(held, axis=1).astype(float).mean(axis=1)
    assert len(coverage) == 11 and coverage.min() >= 0.92


def test_with_many_events_auto_is_the_sandwich():
    data = rare(np.random.default_rng(0), 5_000)
    pd.testing.assert_frame_equal(table_of(data), table_of(data, cov_type="sandwich"))


@quietly
def test_a_validations_table_and_its_results_agree():
    data = rare(np.random.default_rng(1), 200)
    for options in ({}, {"cov_type": "bootstrap", "n_boot": 50, "method": "percentile"}):
        table = validate("y", data, prediction="risk", measures="auc", **options)
        limits = table.results["auc"].conf_int(method=table.method)
        assert_allclose(table.summary_frame()[["ci_lower", "ci_upper"]], limits)
        assert "Wald's" not in str(table)


@quietly
@pytest.mark.parametrize(("name", "cut"), [("sensitivity", 0.06), ("npv", 0.05), ("flagged", 0.04)])
def test_study_sizes_near_an_edge_give_wilsons_width(name, cut):
    data = simulate(20_000, 20_000)
    size = model_of(SIMULATED, data).sample_size({name: 0.1}, threshold=cut).iloc[0]
    target = data[data.s == 0]
    cases, high = target.mean_true, target.risk >= cut
    top, bottom = {
        "sensitivity": (cases * high, cases),
        "npv": ((1 - cases) * ~high, ~high),
        "flagged": (high, np.ones(len(high))),
    }[name]
    limits = proportion_confint(size * top.mean(), size * bottom.mean(), method="wilson")
    assert np.ptp(limits) == pytest.approx(0.1, rel=0.12)


def test_a_study_of_few_events_gets_a_warning():
    with pytest.warns(TiltRiskWarning, match="only about .* events"):
        model_of(SIMULATED, simulate(900, 900)).sample_size({"prevalence": 0.5})


@quietly
def test_a_bias_correction_stays_in_range_and_moves_nothing_within_it():
    model, outside = model_of("y ~ age + x | s", simulate_apart().iloc[:400]), 0
    for measure in ("prevalence", "auc", "brier"):
        options = {"measure": measure, "estimator": "targeted", "cov_type": "jackknife"}
        plain = model.fit([-4, 0, 4], **options)
        contrast = plain._findings.contrasts[0]
        estimate = plain.params.to_numpy()
        unheld = estimate - contrast.analysis.plan.bias(contrast.replicates[:, :-1], estimate)
        found = model.fit([-4, 0, 4], bias_correction=True, **options).params
        within = (unheld > 0) & (unheld < 1)
        assert found.between(0, 1).all()
        assert_allclose(found[within], unheld[within])
        outside += (~within).sum()
    assert outside > 0


@quietly
@pytest.mark.parametrize(("cut", "flagged"), [(0.99, 0), (0.001, 1)])
def test_a_measure_without_variance_is_a_point(cut, flagged):
    model = model_of(SIMULATED, simulate(900, 600))
    made = model.forecast(YARDSTICK, measures=["flagged", "auc"], threshold=cut)
    assert made.summary_frame().loc["flagged"].tolist() == [flagged] * 4
    assert made.probability("net_benefit_gain", above=0) == 0
    alone = model.forecast(YARDSTICK, measures="auc").summary_frame()
    assert_allclose(made.summary_frame().loc[["auc"]], alone)
    assert "((" not in str(made) and made.plot().axes


def test_the_share_flagged_in_a_censored_cohort():
    data = censor(simulate(900, 600))
    model = model_of(CENSORED, data, horizon=1, event=1, design="nested")
    found = model.fit(0, measure="flagged", threshold=0.3, cov_type="auto")
    assert found.params[0] == pytest.approx((data.risk >= 0.3).mean())


@quietly
def test_risks_of_0_and_1_are_bounded_where_a_logit_needs_it():
    data = simulate(2_000, 900).assign(site=lambda d: d.psu)
    data["y"] = data.y_true.where(data.index < 2_200)
    data["risk"] = expit(2 * logit(data.risk) + 1).round(1)
    model = model_of(SIMULATED, data)
    bounded = model_of(SIMULATED, data, prediction="pmin(pmax(risk, 0.005), 0.995)")
    slopes = [m.fit(0, measure="calibration_slope") for m in (model, bounded)]
    assert slopes[0].params[0] == pytest.approx(slopes[1].params[0])
    eta, new = model.learn_eta(), model.recalibrate(0.2)
    for result in (slopes[0].summary(), eta, new, model.benchmark_sites("site", slope=True)):
        assert "from 0.005 to 0.995" in " ".join(str(result).split())
    assert model.fit(0).source_estimate == pytest.approx(((data.y - data.risk)[:2_000] ** 2).mean())
    again = model_of(SIMULATED, data, prediction=new.equation)._sets[0].study.prediction
    assert_allclose(again, new(data.risk), rtol=1e-6)
    with pytest.raises(InputError, match="not classes"):
        model_of(SIMULATED, data, prediction="1 * (x > 0)").fit(0, measure="calibration_slope")


def test_a_decision_curve_starts_at_the_prevalence():
    data = simulate(900, 2).query("s == 1")
    curve = validate("y", data, prediction="risk").decision_curve_frame(thresholds=[0, 0.1])
    assert curve.net_benefit[0] == curve.treat_all[0] == pytest.approx(data.y.mean())


def test_a_centre_beyond_the_limit_is_refused_and_a_range_beyond_it_named():
    model = model_of(SIMULATED, simulate(900, 600))
    with pytest.raises(InputError, match="beyond the limit"):
        model.forecast(EtaDistribution(9, sd=0))
    with pytest.warns(TiltRiskWarning, match="held within 8"):
        model.forecast(EtaDistribution(sd=1, df=1), measures="brier")
