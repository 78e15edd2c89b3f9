# %% [markdown]
# # Censoring, competing events and gaps, with a report
#
# An illustrative rule gives the ten-year risk of death without progression in monoclonal
# gammopathy. The source is the Mayo Clinic's later patients, and the target its earlier ones.
# Progression competes with death, a quarter of the source is censored before ten years, and two
# blood tests have gaps.

# %%
import tiltrisk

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
# ## What dropping the censored would give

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
# ## Conclusion
#
# Dropping the censored drops only survivors, and turns an O/E ratio of 0.92 into 1.09. With
# censoring weights it is 0.95. The gaps matter little here, with a fraction of missing information
# near 0, but imputing them keeps the whole target as the population.
