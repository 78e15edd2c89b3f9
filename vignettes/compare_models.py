# %% [markdown]
# # Is the model worth using, and is it better than its rivals?
#
# A logistic model predicts relapse of Wilms tumour within a year. Its rivals are two simple rules,
# invented for this example. We have outcomes from the third National Wilms Tumor Study, and must
# choose for the children of the fourth, who would get more treatment from a risk of 15%.

# %%
import tiltrisk

model = tiltrisk.TiltRisk.from_formula(
    "relapse ~ age + C(stage) + histology | s",
    tiltrisk.datasets.load_wilms(),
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
# ## Conclusion
#
# The logistic model gains a little at every η, and more than the rule on stage. At this threshold
# it gains no more than the rule on histology alone, although it ranks children better.
