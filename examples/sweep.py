"""What is a larger grid connection worth to the car park?"""

import evaopt

study = evaopt.load_study("demo").replace({"scenarios.count": 4, "scenarios.held_out": 5})
limits_kw = [1500, 3000, 4500]
result = evaopt.sweep(study, {"fleet.site_limit_kw": limits_kw}, approaches=["stochastic"], method="ef")

# Every limit meets the same days and cars, so a difference is the limit's doing.
profit = result[["objective", "held_out_mean"]].sel(approach="stochastic", drop=True).to_pandas()
profit.columns = ["in-sample", "held out"]
gain = profit - profit.loc[1500]
for limit_kw, (in_sample, held_out) in gain.drop(1500).iterrows():
    print(f"A limit of {limit_kw:,.0f} kW adds {in_sample:.0f} USD a day in-sample, and {held_out:.0f} held out.")

axes = gain.plot(figsize=(6, 3), marker="o", xticks=limits_kw)
axes.set(xlabel="site limit (kW)", ylabel="gain over 1,500 kW (USD a day)")
axes.figure.savefig("sweep.png", dpi=130, bbox_inches="tight")
