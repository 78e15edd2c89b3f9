# %% [markdown]
# # A censored outcome, from Rotterdam to a German trial
#
# A Cox model gives the five-year risk of recurrence or death in node-positive breast cancer. It was
# evaluated in the half of Rotterdam's patients that did not fit it. How will it do in a German
# trial? We hide the trial's outcomes, estimate, and then look.

# %%
import tiltrisk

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
# ## What really happened
#
# The trial's own outcomes are censored too.

# %%
trial, outcome = data[data["s"] == 0], "Surv(time_true, status_true)"
print(tiltrisk.validate(outcome, trial, prediction="risk", horizon=5, measures=measures))

# %% [markdown]
# ## Conclusion
#
# At η = 0 the estimates are a Brier score of 0.215, an AUC of 0.715 and an O/E ratio of 1.00. The
# trial had 0.222, 0.685 and 0.98, each inside its interval, so the usual assumption served well
# here. Had the odds differed by a factor of 1.65 either way, O/E would have been 0.80 or 1.20.
