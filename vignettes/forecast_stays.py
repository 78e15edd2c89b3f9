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
print(model.forecast(eta, threshold=0.3, n=len(hospital)).summary_frame().round(3))
print(f"Observed O/E: {hospital['long_stay_true'].mean() / hospital['risk'].mean():.3f}")
