# %% [markdown]
# # When the usual assumption misleads
#
# Two real studies, each set against what happened: one needs another η, and one a varying η.

# %%
import tiltrisk

# %% [markdown]
# ## A verdict that turns on η
#
# The Mayo Clinic followed the patients with primary biliary cholangitis who did not join its trial.
# We hide their outcomes, estimate how a prediction rule performs among them, and then look.

# %%
data = tiltrisk.datasets.load_pbc()
hidden = data.pop("death_true")
formula = "death ~ age + log(bili) + albumin + edema | s"

# %% [markdown]
# ### The patients outside the trial
#
# They alone are the target. Suppose that the clinic would not use the rule if its Brier score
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
# ### Anchoring on an outside figure
#
# Suppose that a registry reports 16% two-year mortality among such patients, with a standard error
# of 2 points. (The registry is imagined; 16% is the hidden outcomes' own rate, rounded.) That one
# number fixes η.

# %%
anchored = model.fit(prevalence=0.16, anchor_se=0.02)
print(anchored.summary())

# %% [markdown]
# ### What really happened

# %%
outside = data.assign(death=hidden)[data["s"] == 0]
print(tiltrisk.validate("death", outside, prediction="risk", measures="brier"))

# %% [markdown]
# The observed Brier score, 0.117, is above the clinic's limit and outside the interval at η = 0.
# The usual assumption would have passed a rule that fails. The sensitivity analysis showed that
# the verdict was fragile, and one outside figure repaired most of the error.
#
# Anchoring is not always a gain. In the wilms data η = 0 is about right, and the anchored estimate
# is a little further from the truth; [Validation](../docs/validation.md) has both.

# %% [markdown]
# ## When one η is not enough
#
# A model predicts relapse of Wilms' tumour. It was evaluated in the third national trial, and is to
# be used in the fourth, whose outcomes we hide. Will its AUC stay above 0.70?

# %%
data = tiltrisk.datasets.load_wilms()
hidden = data.pop("relapse_true")
formula = "relapse ~ age + C(stage) + histology | s"
model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
auc = model.fit(measure="auc").params
print(f"AUC over the whole default grid: {auc.min():.3f} to {auc.max():.3f}")

# %% [markdown]
# That looks robust, but one η moves everyone's log odds alike and hardly changes their order. Let
# it vary with the prediction, and then in any way at all.

# %%
figure = model.plot_contour(measure="auc", limit=0.70)
figure.savefig("wilms_contour.png", dpi=150)

# %%
bounds = model.bounds([0.25, 0.5], measure="auc")
print(bounds.summary(limit=0.70))
bounds.plot(limit=0.70).savefig("wilms_bounds.png", dpi=150)

# %% [markdown]
# ### What really happened

# %%
target = data[data["s"] == 0].assign(relapse=hidden)
print(
    tiltrisk.validate("relapse", target, prediction="risk", measures=["auc", "calibration_slope"])
)
print(f"The AUC at eta_slope=-0.28: {model.fit(0, eta_slope=-0.28, measure='auc').params[0]:.3f}")

# %% [markdown]
# The real AUC, 0.68, lies outside the estimates of the whole default grid, though within their
# intervals. The prediction's log odds were weaker in the fourth trial, which no constant η can
# express. The bounds gave the warning: odds ratios that vary by a factor of only 1.16 take the AUC
# to 0.70.
