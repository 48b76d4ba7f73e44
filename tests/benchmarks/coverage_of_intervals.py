"""How often the 95% intervals of `compare` and `backtest` hold a known answer.

python tests/benchmarks/coverage_of_intervals.py
"""

import numpy as np
from scipy import signal, stats

from evaopt.results.summaries.intervals import cvar_interval, mean_interval, total_interval

TRIALS = 2000
ALPHA = 0.9
QUANTILES = {
    "normal": stats.norm.ppf,
    "exponential losses": np.log,
    "lognormal losses, σ = 1": lambda rank: -np.exp(-stats.norm.ppf(rank)),
    "normal, and a loss of 20 σ on one day in 20": lambda rank: stats.norm.ppf(rank) - 20 * (rank < 0.05),
}
SHAPES = {  # each is a function of a normal number, with its mean
    "normal": (lambda z: z, 0.0),
    "spikes both ways, sinh(1.5 z)": (lambda z: np.sinh(1.5 * z), 0.0),
    "lognormal gains, σ = 1": (np.exp, np.exp(0.5)),
}


def student_interval(values):
    return values.mean(), *stats.t.interval(0.95, len(values) - 1, values.mean(), stats.sem(values))


def covered(interval, truth, samples):
    return f"{np.mean([low <= truth <= high for _, low, high in map(interval, samples)]):.0%}"


def main():
    stream, ranks = np.random.default_rng(0), (np.arange(2_000_000) + 0.5) / 2_000_000
    print("| profits | mean, 10 / 20 / 40 days | Student's alone | CVaR, 20 / 100 days |\n|---|---|---|---|")
    for name, quantile in QUANTILES.items():
        mean, cvar = quantile(ranks).mean(), quantile(ranks * (1 - ALPHA)).mean()
        samples = {count: quantile(stream.random((TRIALS, count))) for count in (10, 20, 40, 100)}
        cells = [
            [covered(mean_interval, mean, samples[count]) for count in (10, 20, 40)],
            [covered(student_interval, mean, samples[count]) for count in (10, 20, 40)],
            [covered(lambda values: cvar_interval(values, ALPHA), cvar, samples[count]) for count in (20, 100)],
        ]
        print(f"| {name} | {' | '.join(' / '.join(cell) for cell in cells)} |")
    print("\n| 40 successive days | ρ = 0 | ρ = 0.5 | ρ = 0.8 |\n|---|---|---|---|")
    for name, (shape, mean) in SHAPES.items():
        cells = []
        for correlation in (0.0, 0.5, 0.8):
            normal = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], stream.normal(size=(TRIALS, 80)))
            _, low, high = np.transpose([total_interval(days) for days in shape(normal[:, 40:])]) / 40
            cells.append(f"{np.mean((low <= mean) & (mean <= high)):.0%} ({np.mean(low > mean):.0%})")
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
