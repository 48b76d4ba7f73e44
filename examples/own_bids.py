"""What would my rule of thumb earn, and how much of the best plan does it miss?"""

import matplotlib.pyplot as plt
import pandas as pd

import evaopt

study = evaopt.load_study("demo").replace({"scenarios.count": 4})

# The rule: in each office hour, buy 1 MW of energy and offer 0.5 MW of regulation up.
hours = pd.date_range("2024-08-13 09:00", "2024-08-13 16:00", freq="h")
energy = pd.DataFrame({"product": "day_ahead", "start": hours, "mw": 1.0})
reserve = pd.DataFrame({"product": "reg_up", "start": hours, "mw": 0.5})
my_bids = pd.concat([energy, reserve])

plans = {
    "my bids": evaopt.evaluate(study, my_bids),
    "mine held, the rest planned": evaopt.solve(study, fixed=my_bids, method="ef"),
    "all planned": evaopt.solve(study, method="ef"),
}

figure, axes = plt.subplots(figsize=(6, 2.4), layout="constrained")
for name, plan in plans.items():
    print(f"{name}: {plan['objective']:.0f} USD")
    axes.bar_label(axes.barh(name, plan["objective"], color="C0"), fmt="%.0f", padding=3)
axes.set(xlabel="expected profit, in-sample (USD)")
axes.margins(x=0.15)
axes.invert_yaxis()
figure.savefig("own_bids.png", dpi=130)
