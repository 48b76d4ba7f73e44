"""How far does planned charging lower a depot's peak and its energy bill, on a retail tariff?"""

import matplotlib.pyplot as plt

import evaopt

study = evaopt.load_study("depot").replace({"scenarios.count": 3})
result = evaopt.backtest(study, "2024-08-13", "2024-08-13", approaches=["unmanaged", "stochastic"])

building_kw = result["input"].sel(series="site_load")  # less its solar panels
meter_kw = building_kw + result["charge"] - result["discharge"]
energy_usd = -result["cash"].sel(term=["import", "export"]).sum(["day", "term"])

figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
axes.stairs(building_kw, fill=True, color="0.85", label="without vans")
for approach in ["unmanaged", "stochastic"]:
    kw, usd = meter_kw.sel(approach=approach), energy_usd.sel(approach=approach)
    print(f"{approach}: the site peaks at {kw.max():.0f} kW, and the vans' energy costs {usd:.0f} USD")
    axes.stairs(kw, baseline=None, linewidth=2, label=approach)
axes.set_xticks(range(2, 24, 4), ["12:00", "16:00", "20:00", "00:00", "04:00", "08:00"])
axes.set(xlabel="local time", ylabel="at the meter (kW)")
figure.legend(loc="outside upper center", ncols=3, frameon=False)
figure.savefig("depot.png", dpi=130)
