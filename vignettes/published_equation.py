# %% [markdown]
# # From a published equation to your own model
#
# A hospital in Arizona finds an equation for a stay of over ten days after a bypass or an
# angioplasty. It has its own patients, none of their outcomes yet, and no rows from anyone else.

# %%
import pandas as pd

import tiltrisk

stays = tiltrisk.datasets.load_stays()
patients = stays[stays["s"] == 0].reset_index(drop=True)
equation = "expit(-3.05 + 2.97*(procedure == 'bypass') - 0.56*male + 0.68*over_75 + 0.92*urgent)"

model = tiltrisk.TiltRisk.from_prediction(equation, patients)
print(model.forecast(threshold=0.3))

# %% [markdown]
# That range is an assumption: the hospital differs from the equation as much as separate studies
# do. Nothing checks the inputs against the publication, so read their spread in the notes.
#
# ## Published validations
#
# Other hospitals' papers narrow it. Here we write those papers ourselves, from the other hospitals
# of the data that have 100 patients or more. A real table comes from a spreadsheet.

# %%
papers = []
for name, rows in stays[stays["s"] == 1].groupby("hospital"):
    if len(rows) >= 100:
        table = tiltrisk.validate("long_stay", rows, prediction=equation).summary_frame()
        found = table.set_index("measure")["estimate"].round(2)
        counts = {"Study": name, "N": len(rows), "Events": rows["long_stay"].sum()}
        papers.append(counts | {"c-statistic": found["auc"], "O/E": found["observed_expected"]})

studies = model.benchmark_studies(pd.DataFrame(papers))
print(studies)
studies.plot().savefig("equation_studies.png", dpi=150)
measures = ["observed_expected", "brier", "auc", "calibration_slope"]
from_papers = model.forecast(studies.new_site(), measures=measures, n=len(patients) - 60)

# %% [markdown]
# ## A pilot
#
# A chart review finds the outcomes of the first 60 patients. The rest stay blank.

# %%
patients["long_stay"] = patients["long_stay_true"][:60]
model = tiltrisk.TiltRisk.from_prediction(equation, patients, outcome="long_stay")
eta = model.learn_eta(prior=studies.new_site())
print(eta)
after_pilot = model.forecast(eta, measures=measures, n=len(patients) - 60)

new = model.recalibrate(eta)
print(new)
model.report(eta, threshold=0.3).save("equation_report.html")

# %% [markdown]
# ## What was then observed
#
# The other 151 patients' outcomes test both forecasts, and the recalibrated equation.

# %%
rest = patients[60:]
seen = {
    name: tiltrisk.validate("long_stay_true", rest, prediction=each, measures=measures)
    .summary_frame()
    .set_index("measure")[["estimate"]]
    for name, each in {"observed": equation, "recalibrated": new.equation}.items()
}
forecasts = {
    name: made.summary_frame()[["lower", "upper"]]
    for name, made in {"papers": from_papers, "pilot": after_pilot}.items()
}
print(pd.concat(forecasts | seen, axis=1).round(3))

# %% [markdown]
# Every observed value lies inside both forecasts. The recalibrated equation's O/E is nearer 1, and
# its Brier score a little lower. Recalibration cannot change the AUC.
