"""What does it cost if the fleet's power may change by only 500 kW from one hour to the next?"""

import matplotlib.pyplot as plt
import pyomo.environ as pyo

import evaopt

RAMP_KW = 500
study = evaopt.load_study("demo").replace({"scenarios.count": 3})

model = evaopt.pyomo_model(study)
for day in model.scenario.values():
    kw = day.fleet.baseline_kw  # what the fleet draws if no reserve is called
    day.ramp = pyo.ConstraintList()
    for step in range(1, 24):
        day.ramp.add((-RAMP_KW, kw[step] - kw[step - 1], RAMP_KW))

pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
ramped = evaopt.read_model(model)
free = evaopt.solve(study, method="ef")
print(f"The ramp limit costs {free['objective'] - ramped['objective']:.0f} USD of expected profit.")

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
for name, plan in {"no limit": free, f"{RAMP_KW} kW an hour": ramped}.items():
    axes.stairs(plan["baseline"].isel(scenario=0), label=name, linewidth=2)
axes.set(xlabel="hour of the day", ylabel="baseline in the first scenario (kW)")
axes.legend()
figure.savefig("own_constraint.png", dpi=130)
