# %% [markdown]
# # When one η is not enough
#
# A model predicts relapse of Wilms' tumour. It was evaluated in the third national trial, and is to
# be used in the fourth, whose outcomes we hide. Will its AUC stay above 0.70?

# %%

import tiltrisk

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
# ## By histology

# %%
groups = model.fit(0, measure="auc", by="histology")
print(groups.summary_frame().round(3))
print(groups["unfavourable"].compare(groups["favourable"]).summary_frame().round(3))

# %% [markdown]
# ## What really happened

# %%
target = data[data["s"] == 0].assign(relapse=hidden)
print(
    tiltrisk.validate("relapse", target, prediction="risk", measures=["auc", "calibration_slope"])
)
print(f"The AUC at eta_slope=-0.28: {model.fit(0, eta_slope=-0.28, measure='auc').params[0]:.3f}")

# %% [markdown]
# ## Conclusion
#
# The real AUC, 0.68, lies outside the estimates of the whole default grid, though within their
# intervals. The prediction's log odds were weaker in the fourth trial, which no constant η can
# express. The bounds gave the warning: odds ratios that vary by a factor of only 1.16 take the AUC
# to 0.70.
