# %% [markdown]
# # Censoring, missing values and surveys
#
# Three studies with the complications of real records.

# %%
import tiltrisk

# %% [markdown]
# ## A censored outcome, from Rotterdam to a German trial
#
# A Cox model gives the five-year risk of recurrence or death in node-positive breast cancer. It was
# evaluated in the half of Rotterdam's patients that did not fit it. How will it do in a German
# trial? We hide the trial's outcomes, estimate, and then look.

# %%
data = tiltrisk.datasets.load_breast()
formula = "Surv(time, status) ~ age + tumour + log(nodes) + grade3 + log1p(pgr) | s"
model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk", horizon=5)
measures = ["brier", "auc", "observed_expected"]
table = model.validation_table(
    [-0.5, 0, 0.5], measures=measures, estimator="targeted", method="transformed"
)
print(table)

# %% [markdown]
# The outcome is the event by five years. Those who were censored earlier are stood in for by those
# who were followed, with Kaplan–Meier weights.

# %%
figure = table.results["brier"].plot_calibration(smooth=True)
figure.savefig("breast_calibration.png", dpi=150)

# %% [markdown]
# ### What really happened
#
# The trial's own outcomes are censored too.

# %%
trial, outcome = data[data["s"] == 0], "Surv(time_true, status_true)"
print(tiltrisk.validate(outcome, trial, prediction="risk", horizon=5, measures=measures))

# %% [markdown]
# At η = 0 the estimates are a Brier score of 0.215, an AUC of 0.715 and an O/E ratio of 1.00. The
# trial had 0.222, 0.685 and 0.98, each inside its interval, so the usual assumption served well
# here. Had the odds differed by a factor of 1.65 either way, O/E would have been 0.80 or 1.20.

# %% [markdown]
# ## Competing events and missing values, with a report
#
# An illustrative rule gives the ten-year risk of death without progression in monoclonal
# gammopathy. The source is the Mayo Clinic's later patients, and the target its earlier ones.
# Progression competes with death, a quarter of the source is censored before ten years, and two
# blood tests have missing values.

# %%
data = tiltrisk.datasets.load_mgus()
model = tiltrisk.TiltRisk.from_formula(
    "Surv(time, status) ~ age + sex + hgb + log(creat) | s",
    data,
    prediction="expit(-2.2 + 0.07*age + 0.4*(sex == 'M') - 0.2*hgb + 0.6*log(creat))",
    horizon=120,
    event=2,
    missing="impute",
)
print(model.table_one())

# %% [markdown]
# The rule is given as its equation, so that it can be computed again in each of the 20 completed
# data sets.

# %%
results = model.fit([-0.5, 0, 0.5], measure="observed_expected")
print(results.summary(method="transformed"))

# %% [markdown]
# One call writes the whole analysis up.

# %%
report = model.report([-0.5, 0, 0.5], estimator="targeted", threshold=0.5, by="sex")
report.save("mgus_report.html")
print(report.methods)

# %% [markdown]
# ### What dropping the censored would give

# %%
known = (data["s"] == 0) | (data["status"] > 0) | (data["time"] >= 120)
naive = tiltrisk.TiltRisk.from_formula(
    "I(status == 2 & time <= 120) ~ age + sex + hgb + log(creat) | s",
    data[known].dropna(subset="risk"),
    prediction="risk",
)
target = data[data["s"] == 0].dropna(subset="risk")
truth = tiltrisk.validate(
    "Surv(time_true, status_true)", target, prediction="risk", horizon=120, event=2
).results["observed_expected"]
print(f"O/E without the censored:     {naive.fit(0, measure='observed_expected').params[0]:.2f}")
print(f"With censoring weights:       {results.params[0]:.2f}")
print(f"In the target's own outcomes: {truth.source_estimate:.2f}")

# %% [markdown]
# Dropping the censored drops only survivors, and turns an O/E ratio of 0.92 into 1.09. With
# censoring weights it is 0.95. Missing values matter little, with a fraction of missing information
# near 0, but imputing them keeps the whole target as the population.

# %% [markdown]
# ## A national survey as the target
#
# A model predicts high cholesterol from age group and sex. We have its outcomes in a convenience
# sample, and want to know how it would do among the adults of the United States, whom NHANES
# describes. For this exercise both samples come from NHANES 2009–2010: the source is an arbitrary
# quarter, stripped of its design.

# %%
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
# ### The table
#
# Suppose that people are tested from a predicted risk of 15%. The intervals use the survey's 16
# degrees of freedom.

# %%
table = model.validation_table([-0.5, 0, 0.5], threshold=0.15)
print(table)

# %%
print(model.fit(measure="net_benefit", threshold=0.15).tipping_point(0))

# %% [markdown]
# Discrimination is poor, with an AUC near 0.60. It hardly depends on η, but only because one η
# raises everyone's odds alike; [bounds](usual_assumption.py) would test it. The overall calibration
# and net benefit depend on η heavily. If the prevalence were only two points below what the
# covariates suggest, testing by this model would do no better than testing nobody. An analyst would
# not recommend it.
