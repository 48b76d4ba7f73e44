"""Should a fleet bid for the average day, or for the worst?"""

import evaopt
from evaopt import figures

study = evaopt.load_study("demo").replace({"scenarios.count": 10, "scenarios.held_out": 12})
result = evaopt.compare(study, approaches=["expected-value", "robust"], method="ef")

# A plan flatters itself on its own scenarios, so read the days that it has not seen.
for approach in ["expected-value", "robust"]:
    plan = result.sel(approach=approach)
    print(
        f"{approach}: {plan['held_out_mean']:.0f} USD a day, {plan['held_out_worst']:.0f} on the worst day,"
        f" {plan['held_out_delivered_share']:.0%} of the reserve delivered"
    )

low, high = result["held_out_mean_difference_interval"].sel(approach="robust", versus="expected-value")
print(f"robust less expected-value: {low:.0f} to {high:.0f} USD a day (95% interval)")

figures.profits(result).savefig("robust_or_expected.png", dpi=130)
