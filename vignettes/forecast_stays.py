# %% [markdown]
# # A forecast for one hospital
#
# A model predicts a stay of over ten days after a bypass or an angioplasty. It was evaluated in 16
# hospitals of Arizona. What should a seventeenth expect? We hide its outcomes, and look afterwards.

# %%
import tiltrisk

data = tiltrisk.datasets.load_stays()
formula = "long_stay ~ procedure + male + over_75 + urgent | s"
model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")

sites = model.benchmark_sites("hospital", slope=True)
sites.plot().savefig("stays_sites.png", dpi=150)
eta = sites.new_site()
print(eta)

# %% [markdown]
# That is how much the 16 differ from each other, beyond their case mix. The forecast takes the new
# hospital to be like them, with its own patients.

# %%
forecast = model.forecast(eta, threshold=0.3)
print(forecast)
print(f"Chance of an AUC above 0.75: {forecast.probability('auc', above=0.75):.0%}")
forecast.plot().savefig("stays_forecast.png", dpi=150)

# %% [markdown]
# ## Would it have worked for the others?

# %%
backtest = model.backtest("hospital", measures=["observed_expected", "brier", "auc"])
print(backtest)
backtest.plot().savefig("stays_backtest.png", dpi=150)

# %% [markdown]
# ## What really happened
#
# The hospital has only 211 patients, so its own validation scatters around the population's value.
# `n=` allows for that.

# %%
hospital = data[data["s"] == 0]
measures = ["observed_expected", "brier", "auc", "calibration_slope"]
seen = tiltrisk.validate("long_stay_true", hospital, prediction="risk", measures=measures)
expected = model.forecast(eta, measures=measures, n=len(hospital)).summary_frame()
print(expected.assign(observed=seen.summary_frame()["estimate"].to_numpy()).round(3))

# %% [markdown]
# Every value lies inside its forecast.
#
# ## With 60 outcomes from a chart review
#
# Go back, and suppose that only the first 60 patients have been reviewed.

# %%
data.loc[hospital.index[:60], "long_stay"] = data["long_stay_true"]
model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
eta = model.learn_eta(prior=eta)
print(eta)
print(model.forecast(eta, measures=measures).summary_frame().round(3))

new = model.recalibrate(eta)
print(new)
for name, prediction in {"old": "risk", "new": new.equation}.items():
    table = tiltrisk.validate("long_stay_true", hospital[60:], prediction=prediction)
    print(
        f"Brier score of the {name} model in the other 151: "
        f"{table.results['risk'].source_estimate:.4f}"
    )

# %% [markdown]
# The pilot narrows the forecast of O/E by nearly a third, and the recalibrated model does a little
# better in the other patients. A full validation would need more than the hospital has:

# %%
print(model.sample_size({"observed_expected": 0.2, "auc": 0.1}, eta))
