# %% [markdown]
# # From a published score to your own model
#
# A group of hospitals wants to use a points score for a stay of over ten days after a bypass or an
# angioplasty, and would act from a risk of 30%. It has this year's patients, and none of their
# outcomes. Each step adds one rung of evidence to its external validation.
#
# The patients are real. We made up the score and its table of risks, and we split the patients
# into "last year" and "this year" by alternate rows.

# %%
import pandas as pd

import tiltrisk

stays = tiltrisk.datasets.load_stays()
stays["points"] = stays.eval("4 * (procedure == 'bypass') + (1 - male) + over_75 + urgent")
ours = stays[stays["s"] == 1]
last_year, this_year = ours[::2], ours[1::2].reset_index(drop=True)
patients = this_year[["points", "male", "over_75"]]

score = "points.map({0: 0.02, 1: 0.03, 2: 0.06, 3: 0.11, 4: 0.19, 5: 0.31, 6: 0.46, 7: 0.62})"
model = tiltrisk.TiltRisk.from_prediction(score, patients)
ladder = {"nothing": model.forecast(threshold=0.3)}
print(ladder["nothing"])

# %% [markdown]
# That range is an assumption: these hospitals differ from the score as much as separate studies
# do. It is too wide to say whether the score would help.
#
# ## A published validation
#
# Another hospital's paper narrows it a little. Here we write that paper ourselves, from the
# seventeenth hospital of the data. A real table of studies comes from a spreadsheet.

# %%
theirs = stays[stays["s"] == 0]
table = tiltrisk.validate("long_stay_true", theirs, prediction=score).summary_frame()
found = table.set_index("measure")["estimate"].round(2)
paper = {"N": len(theirs), "Events": theirs["long_stay_true"].sum()}
paper |= {"c-statistic": found["auc"], "O/E": found["observed_expected"]}
published = model.benchmark_studies(paper).new_site()
ladder["a paper"] = model.forecast(published, threshold=0.3)

# %% [markdown]
# ## A registry's counts
#
# The hospitals know how many of last year's patients stayed long, by age, though not which ones.
# The rates are standardised to this year's case mix.

# %%
registry = last_year.groupby("over_75")["long_stay"].agg(events="sum", n="size").reset_index()
print(registry)
eta = model.learn_eta(published, prevalence=registry)
print(eta)
ladder["and counts"] = model.forecast(eta, threshold=0.3)

# %% [markdown]
# ## A pilot
#
# Counts say nothing of the AUC or the calibration slope. A chart review finds the outcomes of 200
# patients, drawn at random. The rest stay blank.

# %%
reviewed = this_year["long_stay"].sample(200, random_state=0)
model = tiltrisk.TiltRisk.from_prediction(score, patients.assign(y=reviewed), outcome="y")
eta = model.learn_eta(published, prevalence=registry)
ladder["and a pilot"] = model.forecast(eta, threshold=0.3)

ranges = {rung: made.summary_frame()[["lower", "upper"]] for rung, made in ladder.items()}
print(pd.concat(ranges, axis=1).round(2).to_string())
chances = {rung: made.probability("net_benefit_gain", above=0) for rung, made in ladder.items()}
print(pd.Series(chances, name="the chance that it helps").round(3))

# %% [markdown]
# ## Groups
#
# A score can be right on average, and wrong for women. Each group gets a tilt of its own.

# %%
groups = model.forecast(
    eta, measures=["observed_expected", "sensitivity"], threshold=0.3, by="male"
)
print(groups)
print(groups[0].compare(groups[1]).round(2))
groups.plot().savefig("equation_groups.png", dpi=150)

# %% [markdown]
# ## The recalibrated score
#
# The score's risks are too low here. Recalibration gives it a new table, which flags more patients
# at the same threshold. The report sets both before the committee.

# %%
new = model.recalibrate(eta)
print(new)
report = model.report(eta, threshold=0.3, by="male")
report.save("equation_report.html")
print(*report.findings, sep="\n")

# %% [markdown]
# ## What was then observed
#
# The outcomes of the other patients test the forecasts of both scores.

# %%
rest = this_year.drop(reviewed.index)
options = {"measures": ["observed_expected", "auc", "net_benefit_gain"], "threshold": 0.3}
for name, equation, made in [
    ("As published", score, model.forecast(eta, n=len(rest), **options)),
    ("Recalibrated", new.equation, new.forecast(n=len(rest), **options)),
]:
    seen = tiltrisk.validate("long_stay", rest, prediction=equation, **options).summary_frame()
    frame = made.summary_frame().drop(columns="source")
    print(name, frame.assign(observed=seen["estimate"].to_numpy()).round(3), sep="\n")

# %% [markdown]
# Every observed value lies inside its forecast. The recalibrated score's O/E is near 1, and it
# gains more over treating all or none. Recalibration cannot change the AUC.
