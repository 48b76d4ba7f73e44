"""On the same bids, how does least laxity first compare with the default controller?"""

import matplotlib.pyplot as plt

import evaopt
from evaopt.api import Policy, register_plugin


@register_plugin
class LeastLaxity(Policy):
    """Draw what was bought for the step, and give it to the cars that have the least time to spare."""

    name = "least-laxity"

    def decide(self, now):
        cars = now.cars
        kw = cars["least_kw"].clip(lower=0)  # what cannot wait
        most_kw = cars["most_kw"].clip(upper=cars["needed_kwh"] * 3600 / (now.until - now.time).seconds)
        spare_kw = min(now.bought_kw, now.room_kw) - kw @ cars["count"]
        laxity_hours = cars["hours_left"] - cars["needed_kwh"] / cars["max_kw"]
        for car in laxity_hours[cars["needed_kwh"] > 0].sort_values().index:
            count = cars.at[car, "count"]
            more_kw = min(most_kw[car] - kw[car], max(spare_kw, 0) / count)
            kw[car] += more_kw
            spare_kw -= more_kw * count
        return kw


study = evaopt.load_study("demo").replace({"scenarios.count": 3, "markets.ercot": None})
default = evaopt.backtest(study, "2024-08-13", "2024-08-13", approaches="stochastic")
mine = evaopt.backtest(study, "2024-08-13", "2024-08-13", approaches="stochastic", policy="least-laxity")

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.stairs(mine["position"].sel(product="day_ahead").squeeze(), fill=True, color="0.85", label="bought")
for name, run in {"default": default, "least laxity first": mine}.items():
    print(f"{name}: profit {run['profit'].item():.0f} USD, {run['unserved_energy'].item():.0f} kWh unserved")
    axes.stairs((run["charge"] - run["discharge"]).squeeze(), linewidth=2, label=name)
axes.set(xlabel="hour of the day", ylabel="fleet power (kW)")
axes.legend()
figure.savefig("own_policy.png", dpi=130)
