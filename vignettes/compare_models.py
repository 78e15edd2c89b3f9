# %% [markdown]
# # Which of two models is better?
#
# Two rules predict relapse of Wilms tumour within a year. One is a logistic model on age, stage and
# histology. The other, invented for this example, is simple and cautious: 45% for unfavourable
# histology and 12% otherwise. We have outcomes from the third National Wilms Tumor Study, and must
# choose a rule for the children of the fourth.

# %%
import numpy as np

import tiltrisk

data = tiltrisk.datasets.load_wilms()
data["cautious"] = np.where(data["histology"] == "unfavourable", 0.45, 0.12)

formula = "relapse ~ age + C(stage) + histology | s"
logistic = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
cautious = tiltrisk.TiltRisk.from_formula(formula, data, prediction="cautious")

# %% [markdown]
# Both get the same formula, with the inputs of both rules, so η means the same for each.

# %%
grid = np.arange(-1, 1.55, 0.25)
new, old = logistic.fit(grid), cautious.fit(grid)
print(new.summary_frame().loc[[0]].round(4))
print(old.summary_frame().loc[[0]].round(4))

# %% [markdown]
# Their intervals overlap widely, but that says little: both errors come from the same children.
# `compare` pairs them.

# %%
difference = new.compare(old)
print(difference.summary())
print(difference.tipping_point(0))

# %%
figure = difference.plot(tipping_point=0)
figure.savefig("compare_brier.png", dpi=150)

# %% [markdown]
# A negative difference favours the logistic model. The Brier score mixes calibration with
# discrimination; the AUC shows discrimination alone. A simultaneous band lets us speak of all the
# values of η at once.

# %%
auc = logistic.fit(grid, measure="auc").compare(cautious.fit(grid, measure="auc"))
figure = auc.plot(simultaneous=True)
figure.savefig("compare_auc.png", dpi=150)
print(auc.conf_int(simultaneous=True).loc[[-1, 0, 1.5]].round(3))

# %% [markdown]
# ## Conclusion
#
# The logistic model ranks children better at every η. Its Brier score is clearly lower up to
# η = 0.3, and the ranking flips only at η = 0.7, where the fourth trial's children would have twice
# the odds of relapse and the cautious rule's high risks would come true. An analyst who expects no
# such rise would choose the logistic model.
