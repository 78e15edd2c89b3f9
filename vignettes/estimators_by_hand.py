# %% [markdown]
# # The paper's estimators by hand
#
# This page computes the paper's three estimators of the Brier score with statsmodels and SciPy
# alone, and then shows that `fit` gives the same numbers. The sections are those of the
# [preprint](https://arxiv.org/abs/2306.08084).
#
# The data are from the Mayo Clinic's cohort with primary biliary cholangitis. The source (S = 1)
# is the participants of a trial, and the target (S = 0) is the eligible patients outside it.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.optimize import root

import tiltrisk

covariates = "age + np.log(bili) + albumin + edema"
data = tiltrisk.datasets.load_pbc()
S, h = data["s"].to_numpy(), data["risk"].to_numpy()
Y = data["death"].fillna(0).to_numpy()  # the target's zeros are only ever multiplied by S = 0
L = (Y - h) ** 2

# %% [markdown]
# Two working models serve every η (section 5.2). The outcome model g is fitted in the source, and
# the selection model p in both samples.

# %%
g = smf.logit(f"death ~ {covariates}", data[S == 1]).fit(disp=False).predict(data).to_numpy()
selection = smf.logit(f"s ~ {covariates}", data).fit(disp=False)
p, X = selection.predict(), selection.model.exog

# %% [markdown]
# At each η the estimators share the target's conditional loss b, and differ in the weight w that
# they give to a source row's residual L − b. The conditional-loss estimator gives it none.


# %%
def by_hand(eta, design):
    c = np.exp(eta) * g + 1 - g  # the normaliser, section 5.2
    b = ((1 - h) ** 2 * np.exp(eta) * g + h**2 * (1 - g)) / c  # section 5.2

    def gmm_weight(theta):  # exp(a(X, theta; eta) + eta Y), section 4.2
        return np.exp(X @ theta + eta * Y)

    def moment(theta):  # section 5.3, with the covariates as instruments
        return (S * gmm_weight(theta) - (1 - S)) @ X

    weights = {
        "conditional-loss": 0,
        "augmented": (1 - p) / p * np.exp(eta * Y) / c,  # section 5.2
        "gmm": gmm_weight(root(moment, -selection.params, tol=1e-12).x),
    }
    totals = pd.Series({name: np.sum((1 - S) * b + S * w * (L - b)) for name, w in weights.items()})
    if design == "nested":  # the whole cohort, section 5.4
        return (np.sum(S * L) + totals) / len(S)
    return totals / np.sum(1 - S)


# %% [markdown]
# The non-nested design describes the patients outside the trial. The nested design describes the
# whole cohort, in which the trial's own losses are known.

# %%
grid = [-1, -0.5, 0, 0.5, 1]
figure, axes = plt.subplots(1, 2, figsize=(10, 4.8), sharey=True, layout="constrained")
for design, ax in zip(["non-nested", "nested"], axes, strict=True):
    model = tiltrisk.TiltRisk.from_formula(
        f"death ~ {covariates} | s", data, prediction="risk", design=design
    )
    table = pd.DataFrame({eta: by_hand(eta, design) for eta in grid}).T.rename_axis("eta")
    for estimator in table:
        results = model.fit(grid, estimator=estimator)
        np.testing.assert_allclose(results.params, table[estimator], rtol=1e-7)
        results.plot(ax, label=estimator)
    ax.set_title(design)
    print(f"{design}: fit agrees with these to seven digits", table.round(4), sep="\n")
figure.savefig("estimators_by_hand.png", dpi=150)

# %% [markdown]
# ## Conclusion
#
# `fit` computes the paper's equations, and adds their standard errors. In these data the choice of
# η moves the Brier score far more than the choice of estimator does. To check a fit of your own,
# take g, p, b and w from its `row_frame()`.
