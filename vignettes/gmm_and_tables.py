# %% [markdown]
# # GMM: counts, measurements and a target's table
#
# The estimator for outcomes that are not binary, and for a target without rows.

# %%
import numpy as np
import pandas as pd

import tiltrisk

# %% [markdown]
# ## Double robustness
#
# `estimator="gmm"` has two chances to be right at every η: through the regression of the loss, or
# through a(X, θ; η), the model for who is in the target. This shows that on simulated data, and
# then applies it to a count and to a blood pressure.
#
# ### A simulated continuous outcome
#
# Tilting a normal outcome of variance 1 by η adds η to its mean, so the truth is known. The right
# regression of the squared error needs x and x², and the right a needs x.

# %%
rng = np.random.default_rng(0)
s = np.repeat([1, 0], 20_000)
x = rng.normal(0.5 * (1 - s))
y = np.where(s == 1, rng.normal(x), np.nan)
simulated = pd.DataFrame({"y": y, "x": x, "s": s, "predicted": 0.4 * x})

eta = 0.3
print(f"True mean squared error: {1 + 0.6**2 + (0.6 * 0.5 + eta) ** 2:.2f}")

# %% [markdown]
# A working model with no covariates at all is as wrong as one can be.

# %%
models = {
    "both right": ("x + I(x^2)", "x"),
    "regression wrong": ("1", "x"),
    "selection wrong": ("x + I(x^2)", "1"),
    "both wrong": ("1", "1"),
}
estimates = {}
for name, (outcome, selection) in models.items():
    model = tiltrisk.TiltRisk.from_formula(
        "y ~ x | s",
        simulated,
        prediction="predicted",
        outcome_model=outcome,
        selection_model=selection,
    )
    estimates[name] = {
        estimator: model.fit(eta, estimator=estimator).params.loc[eta]
        for estimator in ("conditional-loss", "weighting", "augmented", "gmm")
    }
print(pd.DataFrame(estimates).T.round(2))

# %% [markdown]
# Only GMM is right in all of the first three rows. The augmented estimator's weights divide by a
# second regression on the outcome model's terms, so they fail when that model does. The warnings
# are right too: the prediction uses x, and the wrong outcome model lacks it.
#
# ### A count: visits to the doctor
#
# A Poisson model from the RAND Health Insurance Experiment is to be used in another insurance plan.
# Counts have a long tail, and exp(η y) would hand nearly all the weight to a few heavy users.
# `tilt="log1p"` weights by (1 + y)^η instead.

# %%
visits = tiltrisk.TiltRisk.from_formula(
    "mdvis ~ physlm + disea + hlthg + hlthf + hlthp | s",
    tiltrisk.datasets.load_visits(),
    prediction="predicted",
    loss="absolute",
    tilt="log1p",
)
print(visits.fit(mean=[2.0, 2.5, 3.0, 3.5, 4.0], estimator="gmm").summary())

# %% [markdown]
# ### A measurement: systolic blood pressure
#
# A linear model from people who finished high school is to be used in those who did not. With more
# `instruments` than parameters, GMM also tests the form of a.

# %%
pressure = tiltrisk.TiltRisk.from_formula(
    "sbp ~ age + sex + wt71 + smokeyrs | s",
    tiltrisk.datasets.load_nhefs(),
    prediction="predicted",
    instruments="I(age^2) + age:sex",
)
print(pressure.fit([-0.02, 0, 0.02], estimator="gmm").gmm.summary())
figure = pressure.fit(estimator="gmm").plot(x="mean")
figure.savefig("gmm_pressure.png", dpi=150)

# %% [markdown]
# If the other plan's members make between two and four visits on average, the mean absolute error
# there is between 2.3 and 3.1 visits. For blood pressure, J finds no fault with a at any η; as it
# passes them all, it plainly cannot choose among them. The mean squared error would rise by over a
# quarter if the target's mean were 5 mmHg higher than its covariates suggest.
#
# That curve still assumes that a tilt of y describes the difference. Such a tilt mostly moves the
# mean. If the target's outcomes are also more spread out, no η captures it: in these data the
# target's hidden outcomes have a mean of 133 and a mean squared error of 421, well above the curve.

# %% [markdown]
# ## A target known only by its Table 1
#
# The holder of the target's rows cannot share them, and sends a table instead. We set the table's
# answer beside the one from the rows, and beside what really happened, in two real studies.

# %%
wilms, pbc = tiltrisk.datasets.load_wilms(), tiltrisk.datasets.load_pbc()
table = tiltrisk.TargetSummary.from_frame(
    wilms[wilms["s"] == 0], sds=["age"], proportions=["stage", "histology"]
)
sent = table.to_json()
print(sent)

# %% [markdown]
# The analyst has the source, and that text.

# %%
model = tiltrisk.TiltRisk.from_formula(
    "relapse ~ age + stage + histology",
    wilms[wilms["s"] == 1],
    target=tiltrisk.TargetSummary.from_json(sent),
    prediction="risk",
)
results = model.fit([-0.5, 0, 0.5])
print(results.summary())
print(results.diagnostics())

# %% [markdown]
# ### The table, the rows and the truth


# %%
def three_answers(formula, data, table):
    source, target = data[data["s"] == 1], data[data["s"] == 0]
    answers = {}
    for name, given in {"table": table, "rows": target}.items():
        model = tiltrisk.TiltRisk.from_formula(formula, source, target=given, prediction="risk")
        answers[name] = [model.fit(0, measure=m).params[0] for m in ("brier", "auc")]
    outcome = f"{formula.split()[0]}_true"
    truth = tiltrisk.validate(outcome, target, prediction="risk", measures=["brier", "auc"])
    answers["truth"] = truth.summary_frame()["estimate"].tolist()
    return pd.DataFrame(answers, ["Brier", "AUC"])


pbc_table = tiltrisk.TargetSummary.from_frame(
    pbc[pbc["s"] == 0], means=["edema", "log(bili)"], sds=["age", "albumin"]
)
print(three_answers("relapse ~ age + C(stage) + histology", wilms, table).round(3))
print(three_answers("death ~ age + log(bili) + albumin + edema", pbc, pbc_table).round(3))

# %% [markdown]
# The table's Brier score is within 0.01 of the row-level one in both studies. Its AUC is close in
# wilms and 0.08 away in pbc, because the AUC depends on how the covariates go together, which a
# table does not say. That pbc's table lands on the true AUC is luck. Neither answer repairs a wrong
# η: both miss pbc's Brier score, as [an earlier vignette](usual_assumption.py) explains.
