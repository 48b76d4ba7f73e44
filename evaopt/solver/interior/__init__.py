"""An interior-point method whose work grows in step with the number of cars.

Cars meet only in the fleet's totals. Each Newton step therefore eliminates them one by one, which leaves a small dense
system for each scenario's markets, and a smaller one for the decisions that the scenarios share.
"""
