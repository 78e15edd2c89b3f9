# %% [markdown]
# # A validation table for a national survey
#
# A model predicts high cholesterol from age group and sex. We have its outcomes in a convenience
# sample, and want to know how it would do among the adults of the United States, whom NHANES
# describes. For this exercise both samples come from NHANES 2009–2010: the source is an arbitrary
# quarter, stripped of its design.

# %%
import tiltrisk

data = tiltrisk.datasets.load_nhanes()
model = tiltrisk.TiltRisk.from_formula(
    "high_chol ~ age_group + C(race) + female | s",
    data,
    prediction="risk",
    weights="weight",
    strata="stratum",
    cluster="psu",
)

# %% [markdown]
# The three design columns are blank in the source, which therefore has no design. First, can the
# weighted source stand in for the target?

# %%
results = model.fit([-0.5, 0, 0.5])
print(results.diagnostics())
figure = results.plot_overlap()
figure.savefig("survey_overlap.png", dpi=150)

# %% [markdown]
# It can: the samples overlap, no row dominates, and weighting removes the differences.
#
# ## The table
#
# Suppose that people are tested from a predicted risk of 15%. The intervals use the survey's 16
# degrees of freedom.

# %%
table = model.validation_table([-0.5, 0, 0.5], threshold=0.15)
print(table)

# %% [markdown]
# `table.summary().as_latex()` and `table.summary_frame()` take it into a paper, and
# `table.results["auc"]` is that measure's full result. The curves tell the same story.

# %%
figure = results.plot_roc()
figure.savefig("survey_roc.png", dpi=150)

# %%
figure = results.plot_calibration(bins=5)
figure.savefig("survey_calibration.png", dpi=150)

# %%
figure = results.plot_decision_curve()
figure.savefig("survey_decision_curve.png", dpi=150)

# %%
print(model.fit(measure="net_benefit", threshold=0.15).tipping_point(0))

# %% [markdown]
# ## Conclusion
#
# Discrimination is poor, with an AUC near 0.60. It hardly depends on η, but only because one η
# raises everyone's odds alike; [bounds](varying_wilms.py) would test it. Calibration in the large
# and net benefit depend on η heavily. If the prevalence were only two points below what the
# covariates suggest, testing by this model would do no better than testing nobody. An analyst would
# not recommend it.
