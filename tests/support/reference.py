"""The whole model once more, car by car and step by step, as one programme. It shares no code with evaopt."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from support.cases import Day
from support.linear import Programme, total
from support.rules import Stay, called_share, ercot_rules, imbalance_prices, missing_price

SLACK = 1e-9


class Reference:
    """`rules` are reserve products beside ERCOT's. `more_cash(programme, charge_kw)` adds a real-time term."""

    def __init__(self, case, rules=(), more_cash=None):
        self.case, self.rules, self.more_cash = case, [*ercot_rules(case), *rules], more_cash
        self.in_kw, self.out_kw = self._reach("max_kw"), self._reach("max_discharge_kw")

    def optimum(self, approach):
        return getattr(self, approach.replace("-", "_"))()

    def stochastic(self):
        programme, profits = self.build(self.case.days)
        return programme.maximum(self.mean(profits))

    def robust(self):
        programme, profits = self.build(self.case.days)
        worst = programme.variable(-math.inf)
        for profit in profits:
            programme.at_most(worst, profit)
        return programme.maximum(worst)

    def reliable(self, least):
        """The best expected profit, if each bid is fully held with at least this probability."""
        programme, profits = self.build(self.case.days)
        share_of, short_shares = (
            dict(zip(map(id, self.case.days), self.case.probabilities, strict=True)),
            defaultdict(list),
        )
        for (name, hour, day), shortfalls in self.shortfalls.items():
            falls_short = programme.variable(0, 1, integer=True)
            short_shares[name, hour].append(share_of[day] * falls_short)
            for short in shortfalls:
                programme.at_most(short, (max(self.in_kw) + max(self.out_kw)) * falls_short)
        for shares in short_shares.values():
            programme.at_most(total(shares), 1 - least + SLACK)
        return programme.maximum(self.mean(profits))

    def best_mean_above(self, worst):
        programme, profits = self.build(self.case.days)
        for profit in profits:
            programme.at_most(worst - SLACK, profit)
        return programme.maximum(self.mean(profits))

    def perfect_information(self):
        return float(np.dot(self.case.probabilities, [self.profit(day) for day in self.case.days]))

    def profit(self, day, positions=None):
        """The most that one day earns: with these kW for each product and step, or else with the best ones."""
        programme, (profit,) = self.build([day], positions)
        return programme.maximum(profit)

    def mean_day(self):
        case = self.case
        pairs = list(zip(case.probabilities, case.days, strict=True))
        return Day(
            [replace(car, count=car.count * probability) for probability, day in pairs for car in day.cars],
            {name: sum(p * np.array(case.values(day, name)) for p, day in pairs) for name in case.days[0].series},
        )

    def least_lowering(self, day):
        """The kWh at the meter that the site limit must keep from the drivers."""
        if "site_limit_kw" not in self.case.fleet or not day.cars:
            return 0.0
        programme = Programme()
        return max(0.0, -programme.maximum(-1 * _Fleet(programme, self.case, day, []).lowered_kwh))

    def mean(self, profits):
        return total(p * profit for p, profit in zip(self.case.probabilities, profits, strict=True))

    def _reach(self, power):
        case = self.case
        kw = np.zeros((len(case.days), len(case.steps)))
        for row, day in enumerate(case.days):
            for car in day.cars:
                for step, share in Stay(case, car).slots:
                    kw[row, step] += car.count * getattr(car, power) * share
        hours = np.array([case.period(step) for step in case.steps])
        return [float(kw[:, hours == hour].max()) for hour in hours]

    def build(self, days, positions=None):
        """Also keeps the positions in `shared`, and each day's shortfalls in `shortfalls`."""
        programme, case, shared = Programme(), self.case, {}
        self.shared, self.shortfalls = shared, defaultdict(list)

        def position(day, rule, step):
            name, gate = (rule.name, rule.gate) if rule else ("day_ahead", "day_ahead")
            if positions is not None:
                return total([float(positions[name][step])])
            minutes = 60 if rule else case.energy.get("position_minutes", 60)
            key = (name, day.nodes.get(gate), case.period(step, minutes))
            if key not in shared:
                in_kw, out_kw = self.in_kw[step], self.out_kw[step]
                shared[key] = _bid(programme, rule, in_kw + out_kw) if rule else programme.variable(-out_kw, in_kw)
            return shared[key]

        return programme, [self._settle(programme, day, position) for day in days]

    def _settle(self, programme, day, position):
        case = self.case
        fleet = _Fleet(programme, case, day, self.rules)
        programme.at_most(fleet.lowered_kwh, self.least_lowering(day))
        rates = []  # price times kW
        for step in case.steps:
            bought, more, less = position(day, None, step), programme.variable(), programme.variable()
            programme.equal(fleet.baseline[step] - bought, more - less)
            cost, refund = imbalance_prices(case, day, step)
            rates += [-case.values(day, "day_ahead")[step] * bought, -cost * more, refund * less]
            rates.append(-case.settings["wear_cost"] * fleet.discharge[step])
            for rule in self.rules:
                bid, short = position(day, rule, step), programme.variable(0, 0 if rule.is_firm else math.inf)
                self.shortfalls[rule.name, case.period(step), id(day)].append(short)
                rates += [case.values(day, rule.name)[step] * bid, -missing_price(case, day, rule, step) * short]
                for side in rule.sides:
                    programme.equal(fleet.held[rule, side][step], bid - short)
                    price = called_share(case, day, side, step) * case.values(day, side.price)[step]
                    rates.append(side.sign * price * (bid - short))
        return total(rates) * (case.dt / 1000) + (self.more_cash(programme, fleet.charge) if self.more_cash else 0)


def _bid(programme, rule, most_kw):
    bid = programme.variable(0, most_kw)
    if rule.lot_kw:
        programme.equal(bid, rule.lot_kw * programme.variable(0, math.ceil(most_kw / rule.lot_kw), integer=True))
    if rule.min_kw > rule.lot_kw:
        placed = programme.variable(0, 1, integer=True)
        programme.at_most(rule.min_kw * placed, bid)
        programme.at_most(bid, most_kw * placed)
    return bid


class _Fleet:
    """One day's cars, and their sums for each step."""

    def __init__(self, programme, case, day, rules):
        self.programme, self.case, self.day = programme, case, day
        self.legs = [(rule, side) for rule in rules for side in rule.sides]
        self.charge, self.discharge, self.baseline, self.highest, self.lowest = (self._zeros() for _ in range(5))
        self.held = {leg: self._zeros() for leg in self.legs}
        self.lowered_kwh = total([])
        for car in day.cars:
            self._add(car)
        if "site_limit_kw" in case.fleet:
            for step in case.steps:
                programme.at_most(self.highest[step], case.fleet["site_limit_kw"])
                programme.at_most(-case.fleet["site_limit_kw"], self.lowest[step])

    def _zeros(self):
        return [total([]) for _ in self.case.steps]

    def _add(self, car):
        programme, case, stay = self.programme, self.case, Stay(self.case, car)
        into, out_of = case.settings["charge_efficiency"], case.settings["discharge_efficiency"]
        lowered = programme.variable(0, stay.target - stay.start)
        self.lowered_kwh += lowered * (car.count / into)
        energy = stay.start
        for place, (step, share) in enumerate(stay.slots):
            charge, discharge = programme.variable(), programme.variable(0, car.max_discharge_kw)
            programme.at_most(charge / car.max_kw + discharge / (car.max_discharge_kw or 1), share)
            energy = energy + case.dt * (into * charge - discharge / out_of)
            later = sum(share for _, share in stay.slots[place + 1 :])
            line = stay.target - lowered - into * car.max_kw * case.dt * later

            holds = []
            for rule, side in self.legs:
                if share == 1 and (rule.depots is None or car.depot in rule.depots):
                    holds.append((side, programme.variable()))
                    self.held[rule, side][step] += car.count * holds[-1][1]
            baseline = charge - discharge
            baseline += total(side.sign * called_share(case, self.day, side, step) * kw for side, kw in holds)
            lowest = baseline - total(side.factor * kw for side, kw in holds if side.sign > 0)
            highest = baseline + total(side.factor * kw for side, kw in holds if side.sign < 0)
            programme.at_most(-car.max_discharge_kw, lowest)
            programme.at_most(highest, car.max_kw)

            up_kwh = total(side.endurance * kw for side, kw in holds if side.sign > 0)
            down_kwh = total(side.endurance * kw for side, kw in holds if side.sign < 0)
            programme.at_most(energy + into * down_kwh, stay.ceiling)
            if car.max_discharge_kw:
                programme.at_most(line, energy - up_kwh / out_of)
                programme.at_most(stay.floor, energy - up_kwh / out_of)
            else:
                programme.at_most(line, energy - into * up_kwh)

            self.charge[step] += car.count * charge
            self.discharge[step] += car.count * discharge
            self.baseline[step] += car.count * baseline
            self.lowest[step] += car.count * lowest
            self.highest[step] += car.count * highest
