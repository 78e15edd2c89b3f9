# %% [markdown]
# # The paper's analysis, on simulated data
#
# This follows the analysis of the Coronary Artery Surgery Study (CASS) by Steingrimsson, Robertson
# and Dahabreh (arXiv:2306.08084). **The data here are simulated, and the paper's numbers are not
# reproduced.** The real data are released on application only. The simulation has the paper's
# sample sizes and the margins of its Table 1; its outcome model is invented, with a true η of 0.5.
# The journal's version of the paper has another example, from lung cancer screening.

# %%
import warnings

import numpy as np
import pandas as pd

import tiltrisk
from tiltrisk.datasets import CASS_FORMULA, simulate_cass

data = simulate_cass(n_source=430, n_target=337, eta=0.5)
print(CASS_FORMULA)

# %% [markdown]
# ## Split the source
#
# With no `prediction`, a logistic model on all the covariates is fitted to a random half of the
# source. The other half evaluates it.

# %%
model = tiltrisk.TiltRisk.from_formula(CASS_FORMULA, data, loss="brier", train_size=0.5)
print(model)

# %% [markdown]
# ## Choose the range of η
#
# Let the target's prevalence lie between half and twice the source's, and step through the matching
# values of η by 0.05. The default grid does the same with the rows that are left after the split.

# %%
prevalence = data["y"].mean()
low, high = model.eta_for(prevalence=[prevalence / 2, 2 * prevalence])
grid = 0.05 * np.arange(np.ceil(low / 0.05), np.floor(high / 0.05) + 1)
print(f"Prevalence {prevalence / 2:.1%} to {2 * prevalence:.1%}: eta {low:.2f} to {high:.2f}")

# %% [markdown]
# ## Estimate, with 1,000 bootstrap replicates

# %%
results = model.fit(grid, cov_type="bootstrap", n_boot=1000)
print(results.summary())
figure = results.plot()
figure.savefig("paper_analysis.png", dpi=150)

# %% [markdown]
# The warning comes from fitting 23 columns to 215 rows. We return to it below.
#
# ## Check stability with GAMs and the jackknife
#
# `s()` gives age and ejection fraction penalised splines in both working models. The formula, and
# so the prediction, stay as they were.

# %%
warnings.simplefilter("ignore", tiltrisk.TiltRiskWarning)  # the same one, for each fit
smooth = CASS_FORMULA.split("~")[1].split("|")[0].replace("age + ef", "s(age) + s(ef)")
gam = tiltrisk.TiltRisk.from_formula(
    CASS_FORMULA, data, outcome_model=smooth, selection_model=smooth
)
fits = {
    "logistic, bootstrap": results,
    "logistic, jackknife": model.fit(grid, cov_type="jackknife"),
    "GAM, bootstrap": gam.fit(grid, cov_type="bootstrap"),
    "GAM, jackknife": gam.fit(grid, cov_type="jackknife"),
    "logistic, auto": model.fit(grid, cov_type="auto"),
}
cell = "{estimate:.3f} ({ci_lower:.3f}, {ci_upper:.3f})"
table = {
    name: {f"eta = {eta}": cell.format(**fit.summary_frame().loc[eta]) for eta in (0, 0.5, 1)}
    for name, fit in fits.items()
}
print(pd.DataFrame(table).T.to_string())

# %% [markdown]
# The last row is not in the paper. With so few events for each parameter the outcome model
# overfits, and at large η the paper's intervals cover too seldom. `cov_type="auto"` gives the
# interval that keeps its level there; see [Validation](../docs/validation.md).
#
# ## Conclusion
#
# Neither the form of the working models nor the kind of interval changes the picture, but η does:
# the Brier score more than doubles from one end of the range to the other. An analyst would report
# the whole curve, with that band, and look for an outside figure on the
# target's prevalence to narrow it.
