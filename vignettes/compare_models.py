# %% [markdown]
# # Is the model worth using, and is it better than its rivals?
#
# A logistic model predicts relapse of Wilms tumour within a year. Its rivals are two simple rules,
# invented for this example. We have outcomes from the third National Wilms Tumor Study, and must
# choose for the children of the fourth, who would get more treatment from a risk of 15%.

# %%
import tiltrisk

formula, data = "relapse ~ age + C(stage) + histology | s", tiltrisk.datasets.load_wilms()
model = tiltrisk.TiltRisk.from_formula(
    formula,
    data,
    prediction="risk",
    labels={
        "outcome": "relapse",
        "prediction": "logistic",
        "source": "trial 3",
        "target": "trial 4",
    },
)
rivals = {"histology": "0.06 + 0.3 * (histology == 'unfavourable')", "stage": "0.045 * stage"}
comparison = model.compare(
    rivals, [-0.5, 0, 0.5], measures=["auc", "net_benefit_gain"], threshold=0.15
)
print(comparison)
comparison.plot_decision_curve().savefig("compare_models.png", dpi=150)

# %% [markdown]
# The gain is the net benefit beyond the better of treating all and treating none. The differences
# are paired, so their intervals are narrower than the overlap of two intervals suggests.
#
# The logistic model gains a little at every η, and more than the rule on stage. At this threshold
# it gains no more than the rule on histology alone, although it ranks children better.
#
# ## A model that is built in the source
#
# Those three predictions were fixed beforehand. Suppose instead that we must build a model from
# the source's own 919 children. The paper fits it to one half and evaluates it on the other. With
# `cv=10`, each child is predicted by a model that was fitted without that child's fold, and the
# whole source serves both purposes.

# %%
for name, options in {"Split in half": {}, "Cross-validated": {"cv": 10}}.items():
    built = tiltrisk.TiltRisk.from_formula(formula, data, **options)
    results = built.fit([-0.5, 0, 0.5], measure="auc", cov_type="auto")
    print(name, results.summary_frame()[["estimate", "ci_lower", "ci_upper"]].round(3), sep="\n")

# %% [markdown]
# The cross-validated interval is narrower, and it describes the model that is fitted to the whole
# source. That is the model to publish, and `built.predict` applies it to new children.

# %%
print(results.working_models()["prediction"].summary())

# %% [markdown]
# ## Conclusion
#
# A paired comparison shows that a simple rule can be as useful as a regression. When one cohort
# must both build a model and evaluate it, cross-validation wastes less of it than a split does.
