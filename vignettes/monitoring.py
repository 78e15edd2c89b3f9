# %% [markdown]
# # Monitoring a model in use
#
# A model predicts death within a year of a diagnosis of AIDS. It was fitted to Australia's
# diagnoses before 1987. Suppose that clinics then used it until mid-1991, and acted from a risk of
# 60%. Zidovudine came into use in mid-1987. Would they have noticed that the model no longer held?
#
# The data are from P. J. Solomon and the Australian National Centre in HIV Epidemiology and
# Clinical Research, and are slightly jittered. The model is a weak one that we fitted for this
# example. Monitoring is not in the paper.

# %%
import pandas as pd

import tiltrisk

patients = tiltrisk.datasets.load_aids()
options = {
    "outcome": "Surv(days, dead)",
    "horizon": 365,
    "labels": {"outcome": "death", "prediction": "the 1986 model", "time": "days"},
}
model = tiltrisk.TiltRisk.from_prediction("risk", patients, **options)
watch = model.monitor("diagnosed", every="quarter", threshold=0.6)
watch.plot().savefig("monitoring.png", dpi=150)

# %% [markdown]
# The upper panel shows observed over expected deaths (O/E). The circles are each quarter's own
# values, and the line borrows from the neighbouring quarters. O/E falls during 1987 and stays near
# 0.6. The lower panel shows the gain from acting on the model: the deaths that it flags, net of
# false alarms, beyond the better of treating everyone and treating nobody. The gain is below 0, so
# at this threshold the model does harm.
#
# The last four quarters are hatched because their outcomes are pending. Some of those patients
# have died, but hardly any has been followed for a whole year. Counting only the known outcomes
# would make the newest quarters look disastrous, so the monitor leaves them out and its band
# widens.

# %%
print(watch)

# %% [markdown]
# ## When could the clinics have known?
#
# The alarm is dated by the quarter of diagnosis, 1987Q3. But those patients' outcomes took a year
# to arrive. To see what the clinics would have known, cut the extract at an earlier date, and
# censor every survivor on that date.

# %%
for today in ("1988-07-01", "1988-10-01"):
    extract = patients[patients["diagnosed"] < today]
    followed = (pd.Timestamp(today) - extract["diagnosed"]).dt.days
    extract = extract.assign(
        days=extract["days"].clip(upper=followed),
        dead=extract["dead"] * (extract["days"] <= followed),
    )
    then = tiltrisk.TiltRisk.from_prediction("risk", extract, **options)
    print(f"The alarm, as seen on {today}:", then.monitor("diagnosed", every="quarter").alarm)

# %% [markdown]
# The clinics would have seen the alarm in October 1988, once the patients of 1987Q3 had been
# followed for a year. Running the monitor again each quarter is safe: however often one looks, a
# model that stays within the tolerance raises an alarm with a chance of about 5% at most.
#
# ## The next quarter
#
# A pilot would pool all the outcomes, as if nothing changed over time. The monitor allows for a
# further change since the last known outcomes, so its range for the next quarter is much wider.

# %%
pooled = model.forecast(model.learn_eta(model.new_study()), measures="observed_expected")
forecasts = {"as one pilot": pooled, "monitor": watch.forecast(measures="observed_expected")}
frames = {name: made.summary_frame().drop(columns="source") for name, made in forecasts.items()}
print(pd.concat(frames).round(2))

# %%
report = watch.report()
report.save("monitoring_report.html")
print(*report.findings, sep="\n\n")

# %% [markdown]
# ## Conclusion
#
# The report advises the clinics to stop. O/E is about as low among the patients who were not
# flagged as among those who were, so treatment prompted by the flag does not explain the fall.
# `watch.recalibrate()` would correct the level of the risks, but the new risks would flag almost
# nobody at 60%. The clinics need a better model, or another threshold.
