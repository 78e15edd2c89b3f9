# %% [markdown]
# # The first analysis
#
# A rule predicts death within two years in primary biliary cholangitis. It was evaluated in the 311
# participants of a Mayo Clinic trial. Another 104 eligible patients were outside the trial; suppose
# that we know their covariates but not what became of them. How well does the rule predict in the
# whole cohort?

# %%
import tiltrisk

data = tiltrisk.datasets.load_pbc()
print(data.drop(columns="death_true").groupby("s").head(2))

# %% [markdown]
# `s` is 1 in the source (the trial) and 0 elsewhere, where `death` is blank. If your samples are in
# two data frames, `tiltrisk.stack_samples(source, target)` joins them and adds `s`.
#
# The formula reads `outcome ~ covariates | indicator`. Its covariates must include everything that
# the prediction uses. The design is nested, because the trial is part of the population that we
# ask about.

# %%
model = tiltrisk.TiltRisk.from_formula(
    "death ~ age + log(bili) + albumin + edema | s",
    data,
    prediction="risk",
    loss="brier",
    design="nested",
)
results = model.fit([-1, -0.5, 0, 0.5, 1], cov_type="auto")
print(results.summary())

# %% [markdown]
# Each row answers the question under one assumption. At η = 0, two patients with the same
# covariates have the same risk, whether they are in the trial or not. At η = 1 the one outside has
# 2.7 times the odds of death. The data cannot say which is true. With only 33 deaths the outcome
# model overfits, so `cov_type="auto"` runs the jackknife and corrects the bias.

# %%
figure = results.plot()
figure.savefig("first_analysis.png", dpi=150)
print("Saved first_analysis.png")

# %%
lower, upper = results.sensitivity_interval()
print(f"Brier score in the trial:       {results.source_estimate:.3f}")
print(f"In the cohort, at eta = 0:      {results.params.loc[0]:.3f}")
print(f"Anywhere on the grid (95%):     {lower:.3f} to {upper:.3f}")

# %% [markdown]
# ## Conclusion
#
# Under the usual assumption the cohort's Brier score is 0.068, close to the trial's 0.066. At η = 1
# it would be 0.084. Three quarters of
# this cohort have known outcomes, so the untestable assumption moves the answer about as much as
# sampling error does. [A later vignette](usual_assumption.py) asks about the patients outside the
# trial alone, and there it matters far more.
