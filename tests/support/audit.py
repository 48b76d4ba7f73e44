"""Checks on one plan that need only its result, its study and arithmetic."""

import numpy as np
import pytest

import evaopt
from support.rules import Stay, called_share, imbalance_prices, missing_price

NOISE = 1e-6
QUIET = pytest.mark.filterwarnings("ignore::evaopt.errors.EvaoptWarning")


def near(expected, tolerance=NOISE):
    return pytest.approx(expected, rel=0, abs=tolerance)


def mean_profit(plan):
    return float(plan["probability"].values @ plan["profit"].values)


def positions(plan, scenario):
    kw = plan["position"].sel(scenario=scenario)
    return {str(product): kw.sel(product=product).values for product in plan["product"].values}


def check_bracket(plan, optimum, tolerance=1e-5):
    objective, bound = plan["objective"].item(), plan["bound"].item()
    assert objective - tolerance <= optimum <= bound + tolerance, (objective, optimum, bound)


def check_profits(plan, reference):
    """Each scenario's profit is the most that the reference earns with the same positions."""
    case = reference.case
    expected = [reference.profit(day, positions(plan, name)) for name, day in zip(case.names, case.days, strict=True)]
    assert plan["profit"].values == near(expected, 1e-5), (plan["profit"].values, expected)


def check_bids(plan, reference):
    """Positions keep to their periods, limits, lots and minimum sizes."""
    case, in_kw, out_kw = reference.case, np.array(reference.in_kw), np.array(reference.out_kw)
    for name in case.names:
        kw = positions(plan, name)
        for product, values in kw.items():
            minutes = case.energy.get("position_minutes", 60) if product == "day_ahead" else 60
            periods = [case.period(step, minutes) for step in case.steps]
            assert values == near([values[periods.index(period)] for period in periods])
        assert np.all((-out_kw - NOISE <= kw["day_ahead"]) & (kw["day_ahead"] <= in_kw + NOISE))
        for rule in reference.rules:
            bid = kw[rule.name]
            assert np.all((np.abs(bid) <= NOISE) | ((bid >= rule.min_kw - NOISE) & (bid <= in_kw + out_kw + NOISE)))
            if rule.lot_kw:
                assert bid == near(np.round(bid / rule.lot_kw) * rule.lot_kw)


def check_cars(plan, case):
    """Follow every car through its charger and battery, and add the cars up."""
    into, out_of = case.settings["charge_efficiency"], case.settings["discharge_efficiency"]
    for name, day in zip(case.names, case.days, strict=True):
        table, own = evaopt.dispatch(plan, scenario=name), plan.sel(scenario=name)
        assert set(table["vehicle"].astype(int)) == set(range(len(day.cars)))
        charge_kw, discharge_kw = np.zeros((2, len(case.steps)))
        unserved = lowered = extra = 0.0
        rows_of = [[] for _ in day.cars]
        for vehicle, time, *kw in table[["vehicle", "time", "charge_kw", "discharge_kw"]].itertuples(index=False):
            rows_of[int(vehicle)].append((time, kw))
        for car, rows in zip(day.cars, rows_of, strict=True):
            stay, kw_at = Stay(case, car), dict(rows)
            shares = {}
            for step, share in stay.slots:
                shares[step] = shares.get(step, 0) + share
            meets_itself = len(shares) < len(stay.slots)  # one row then holds both ends of the stay
            assert sorted(time for time, _ in rows) == [case.time(step * case.dt) for step in sorted(shares)]
            energy = stay.start
            for step, share in shares.items():
                charge, discharge = kw_at[case.time(step * case.dt)]
                assert min(charge, discharge) >= 0
                assert car.max_discharge_kw or discharge == 0
                assert charge / car.max_kw + discharge / (car.max_discharge_kw or 1) <= share + NOISE
                energy += case.dt * (into * charge - discharge / out_of)
                assert meets_itself or stay.floor - NOISE <= energy <= stay.ceiling + NOISE
                charge_kw[step] += car.count * charge
                discharge_kw[step] += car.count * discharge
            assert stay.start - NOISE <= energy <= stay.ceiling + NOISE
            assert "site_limit_kw" in case.fleet or energy >= stay.target - NOISE
            unserved += car.count * max(0, stay.asked - (energy - stay.start) / into)
            lowered += car.count * max(0, stay.target - energy) / into
            extra += car.count * max(0, energy - stay.target) / into
        assert own["charge"].values == near(charge_kw)
        assert own["discharge"].values == near(discharge_kw)
        assert np.abs(charge_kw - discharge_kw).max() <= case.fleet.get("site_limit_kw", np.inf) + NOISE
        reported = [own[key].item() for key in ("unserved_energy", "site_limited_energy", "extra_energy")]
        assert reported == near([unserved, lowered, extra], 1e-5)


def check_cash(plan, case, rules):
    """Work out the baseline, the imbalance and every cash term from positions, shortfalls and prices."""
    for name, day in zip(case.names, case.days, strict=True):
        own, kw = plan.sel(scenario=name), positions(plan, name)
        baseline = own["charge"].values - own["discharge"].values
        rates = {
            "wear": -case.settings["wear_cost"] * own["discharge"].values,
            "day_ahead": -kw["day_ahead"] * case.values(day, "day_ahead"),
        }
        for rule in rules:
            short = own["shortfall"].sel(product=rule.name).values
            held = kw[rule.name] - short
            assert min(short.min(), held.min()) >= -NOISE
            rates[f"{rule.name}_capacity"] = kw[rule.name] * case.values(day, rule.name)
            rates[f"{rule.name}_shortfall"] = -short * [missing_price(case, day, rule, step) for step in case.steps]
            rates[f"{rule.name}_energy"] = 0.0
            for side in rule.sides:
                called = side.sign * held * [called_share(case, day, side, step) for step in case.steps]
                rates[f"{rule.name}_energy"] += called * case.values(day, side.price)
                baseline = baseline + called
        imbalance = baseline - kw["day_ahead"]
        cost, refund = np.array([imbalance_prices(case, day, step) for step in case.steps]).T
        rates["imbalance_fee"] = -case.energy.get("imbalance_fee", 0) * np.abs(imbalance)
        rates["imbalance"] = -imbalance * np.where(imbalance > 0, cost, refund) - rates["imbalance_fee"]
        cash = {term: rate.sum() * case.dt / 1000 for term, rate in rates.items()}
        assert own["baseline"].values == near(baseline)
        assert own["imbalance"].values == near(imbalance)
        assert dict.fromkeys(cash, 0.0) | own["cash"].to_series().to_dict() == near(cash)
        assert own["profit"].item() == near(sum(cash.values()))


def check_plan(plan, case, reference, optimum):
    """Its bids, profits and schedules are right, and no bound on the way to it was false."""
    check_bracket(plan, optimum)
    check_bids(plan, reference)
    check_profits(plan, reference)
    check_cars(plan, case)
    assert not (plan["search_bound"] < optimum - 1e-5).any()
