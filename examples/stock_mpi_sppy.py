"""How does mpi-sppy's own progressive hedging bring the scenarios to agree on one purchase?"""

import matplotlib.pyplot as plt
import pyomo.environ as pyo
from mpisppy.extensions.extension import Extension
from mpisppy.opt.ph import PH

import evaopt

study = evaopt.load_study("demo").replace({"scenarios.count": 3, "markets.ercot": None})
own = evaopt.scenario_models(study)
bought_kwh = {name: [] for name in own.names}


class Record(Extension):
    """Note what each scenario buys for the day, after every iteration."""

    def enditer(self):
        for name, day in self.opt.local_scenarios.items():
            bought_kwh[name].append(sum(pyo.value(day.position_kw["day_ahead", hour]) for hour in range(24)))

    post_iter0 = enditer


options = {"solver_name": "appsi_highs", "PHIterLimit": 15, "defaultPHrho": 1e-5, "convthresh": 0}
options |= {"linearize_proximal_terms": True, "verbose": False, "display_progress": False}
hedging = PH(options, own.names, own.creator, all_nodenames=own.node_names, extensions=Record)
_, _, foresight = hedging.ph_main()
bound = hedging.post_solve_bound()
print(f"Hedging lowers the bound on expected profit from {foresight:.1f} to {bound:.1f} USD.")

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
for name, kwh in bought_kwh.items():
    axes.plot(kwh, marker=".", label=name)
axes.set(xlabel="iteration", ylabel="energy bought day-ahead (kWh)")
axes.legend(title="scenario")
figure.savefig("stock_mpi_sppy.png", dpi=130)
