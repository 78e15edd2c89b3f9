# %% [markdown]
# # When η = 0 misleads
#
# The Mayo Clinic followed the patients with primary biliary cholangitis who did not join its trial.
# We hide their outcomes, estimate how a prediction rule performs among them, and then look.

# %%
import numpy as np

import tiltrisk

data = tiltrisk.datasets.load_pbc()
hidden = data.pop("death_true")
formula = "death ~ age + log(bili) + albumin + edema | s"

# %% [markdown]
# ## The whole cohort
#
# In a nested design the population is everyone, and η acts only on the quarter without outcomes.

# %%
cohort = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk", design="nested")
print(cohort.fit([-1, 0, 1]).summary_frame().round(3))

# %% [markdown]
# ## The patients outside the trial
#
# Now they alone are the target. Suppose that the clinic would not use the rule if its Brier score
# were above 0.10.

# %%
model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk", design="non-nested")
results = model.fit()
print(results.summary_frame().loc[[0]].round(3))
print(results.tipping_point(0.10))

# %% [markdown]
# At η = 0 the rule passes, with 0.073. It fails once these patients have 1.65 times the odds of
# death of trial participants who look the same. Is that much? One yardstick is the η that we would
# have needed had a measured covariate been missing.

# %%
benchmarks = model.benchmark_eta()
print(benchmarks.round(3))
figure = results.plot(tipping_point=0.10, benchmarks=benchmarks)
figure.savefig("pbc_tipping_point.png", dpi=150)

# %% [markdown]
# Leaving out oedema would amount to η = −0.43, nearly the size of the tipping point. So one
# unmeasured variable of about that strength could overturn the verdict. The benchmarks are no
# bound: what is unmeasured can matter more than anything measured.
#
# ## Anchoring on an outside figure
#
# Suppose that a registry reports 16% two-year mortality among such patients, with a standard error
# of 2 points. (The registry is imagined; 16% is the hidden outcomes' own rate, rounded.) That one
# number fixes η.

# %%
anchored = model.fit(prevalence=0.16, anchor_se=0.02)
print(anchored.summary())

# %%
figure = model.fit(prevalence=np.arange(0.05, 0.255, 0.01), anchor_se=0.02).plot()
figure.savefig("pbc_anchored.png", dpi=150)

# %% [markdown]
# ## What really happened

# %%
outside = data.assign(death=hidden)[data["s"] == 0]
print(tiltrisk.validate("death", outside, prediction="risk", measures="brier"))

# %% [markdown]
# ## Conclusion
#
# The observed Brier score, 0.117, is above the clinic's limit and outside the interval at η = 0.
# The usual assumption would have passed a rule that fails. The sensitivity analysis showed that
# the verdict was fragile, and one outside figure repaired most of the error.
#
# Anchoring is not always a gain. In the wilms data η = 0 is about right, and the anchored estimate
# is a little further from the truth; [Validation](../docs/validation.md) has both.
