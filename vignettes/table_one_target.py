# %% [markdown]
# # A target known only by its Table 1
#
# The holder of the target's rows cannot share them, and sends a table instead. We set the table's
# answer beside the one from the rows, and beside what really happened, in two real studies.

# %%
import pandas as pd

import tiltrisk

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
# ## The table, the rows and the truth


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
# ## Conclusion
#
# The table's Brier score is within 0.01 of the row-level one in both studies. Its AUC is close in
# wilms and 0.08 away in pbc, because the AUC depends on how the covariates go together, which a
# table does not say. That pbc's table lands on the true AUC is luck. Neither answer repairs a wrong
# η: both miss pbc's Brier score, as [When η = 0 misleads](pbc_anchoring.py) explains.
