"""How does the plan change if I count every dollar below the mean against it?"""

import matplotlib.pyplot as plt
import pyomo.environ as pyo

import evaopt
from evaopt.api import RiskMeasure, register_plugin


@register_plugin
class Semideviation(RiskMeasure):
    """The mean profit, less the mean distance by which profit falls below it."""

    name = "semideviation"

    def build(self, block, profit):
        scenarios, mean = range(len(profit)), self.mean(profit)
        block.below = pyo.Var(scenarios, bounds=(0, None))
        block.distance = pyo.Constraint(scenarios, rule=lambda _, s: block.below[s] >= mean - profit[s])
        return mean - self.mean(block.below)


study = evaopt.load_study("demo").replace({"scenarios.count": 8, "scenarios.held_out": 0})
result = evaopt.compare(study, approaches=["stochastic", "semideviation"], method="ef")

profit = result["profit"].to_pandas().T  # a row for each scenario
probability = result["probability"].to_pandas()
for approach, usd in profit.items():
    print(f"{approach}: mean {probability @ usd:.0f} USD, worst scenario {usd.min():.0f} USD")

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
profit.sort_values("stochastic").plot.bar(ax=axes, rot=0, ylabel="profit, in-sample (USD)")
figure.savefig("own_risk_measure.png", dpi=130)
