"""The stored results' numbers follow from tests/results/make_stored.py."""

import json
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import evaopt
from evaopt.api import hookimpl
from evaopt.cli import main
from evaopt.markets.registry import default_registry
from evaopt.results.summaries.plan_opening import backtest_opening, plan_opening
from reporting.pages import STORED, charts, contrast, finding, key_figures, page_of, stored, top, words
from results import handmade


def test_the_command_writes_a_comparison_beside_its_result(tmp_path, capsys):
    path = shutil.copy(STORED / "v1-comparison.nc", tmp_path / "week.nc")
    assert main(["report", str(path)]) == 0
    assert "week.html" in capsys.readouterr().out
    page = (tmp_path / "week.html").read_text(encoding="utf-8")
    # Direct charging buys 9 kWh on average at 100 per MWh, and the plan pays 0.185.
    assert finding(page).startswith("In-sample, on the study's 2 scenarios, with dispatch that knows the whole day,")
    assert re.search(r"0\.7[12] EUR more than direct charging", finding(page))
    assert charts(page)[:3] == ["Profit in each scenario", "Mean against worst case", "Cash by term"]
    assert words(page).index("The scenario tree") < words(page).index("SHA-256 93061f23") < words(page).index("0.1.0")
    ids = re.findall(r'\sid="([^"]+)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="#|url\(#)([^")]+)', page)) <= set(ids)


def test_a_backtest_of_two_days_claims_no_difference(tmp_path):
    page = page_of(stored("backtest"), tmp_path)
    assert finding(page) == (
        "Backtested on 2 days at the actual prices, operated step by step, the stochastic plan earns -0.40 EUR in all, "
        "1.60 EUR more than direct charging (too few days to tell from noise)."
    )
    assert key_figures(page)[:3] == [
        "\N{MINUS SIGN}0.40 EUR profit of the stochastic plan, in all",
        "+1.60 EUR against direct charging too few days to tell from noise",
        "\N{MINUS SIGN}0.20 EUR profit on its worst day",
    ]
    assert charts(page) == ["Cumulative profit", "The worst days", "Cash by term"]


@pytest.mark.parametrize(("swing", "is_noise"), [(0.1, False), (50, True)])
def test_a_backtest_that_lost_says_so(swing, is_noise):
    result = stored("backtest").isel(day=[0] * 20)
    result["profit"].loc["stochastic"] = result["direct_profit"].values - 1 + swing * np.tile([1, -1], 10)
    sentence = backtest_opening(result).finding
    assert "20.00 EUR less than direct charging" in sentence
    assert ("within the noise" in sentence) == is_noise


def test_an_investment_shows_at_the_top_what_flatters_it(tmp_path):
    page = page_of(stored("investment"), tmp_path)
    assert finding(page) == (
        "In-sample, with dispatch that knows the whole day, the best tariff is 0.06 EUR per kWh, with 200 cars and a "
        "net present value (NPV) of 50,240.00 EUR."
    )
    assert "KNOW THE PRICES" in top(page)
    assert "2 warnings" in top(page)


def test_held_out_figures_come_first_with_both_sides_of_robustness(tmp_path):
    result = handmade.result(handmade.earning("stochastic", [900, 900]), handmade.earning("robust", [800, 800]))
    by_approach, paired, ends = ("approach",), ("approach", "versus"), ("interval_end",)
    result = result.assign_coords(versus=["stochastic", "robust"], interval_end=["low", "high"]).assign(
        held_out_profit=(("approach", "held_out"), [[-20.0, 40], [2, 12]]),
        held_out_unserved_energy=(("approach", "held_out"), [[3.0, 1], [0, 0]]),
        held_out_mean_difference=(paired, [[0.0, 3], [-3, 0]]),
        held_out_mean_difference_interval=(paired + ends, [[[0, 0], [-1.0, 7]], [[-7, 1], [0, 0]]]),
        held_out_mean_interval=(by_approach + ends, [[5.0, 15], [6, 8]]),
        held_out_worst_interval=(by_approach + ends, [[-np.inf, -20], [-np.inf, 2]]),
        held_out_cvar_interval=(by_approach + ends, [[-np.inf, -20], [-np.inf, 2]]),
    )
    columns = {"mean": [10.0, 7], "worst": [-20.0, 2], "cvar": [-20.0, 2], "is_estimate": [False] * 2}
    columns |= {"delivered_share": [np.nan] * 2, "fully_held_share": [np.nan] * 2, "status": ["gap reached"] * 2}
    result = result.assign({f"held_out_{name}": (by_approach, values) for name, values in columns.items()})
    page = page_of(result.assign_attrs(held_out_note="Held out: 2 days. Only the cars are unseen: so."), tmp_path)
    assert finding(page).startswith(
        "Out of sample, on 2 held-out days, with dispatch that knows the whole day, the stochastic plan earns "
        "10.00 USD on average"
    )
    assert re.fullmatch(
        r"Against the stochastic plan, the robust plan earns 3.00 USD less on average but 22.00 USD more on its worst "
        r"\d+% of days, though the days are too few to tell from noise.",
        contrast(page),
    )
    assert "Only the cars are unseen: so." in top(page)
    assert "less energy than the robust plan does: stochastic 2.0 kWh" in top(page)
    assert page.index("<h2>Held out") < page.index("<h2>In-sample")


def test_estimates_are_marked_and_claim_nothing_within_their_margin():
    result = handmade.result(handmade.earning("stochastic", [4, 8]), handmade.earning("direct", [6, 6]))
    result["is_estimate"].loc["stochastic"] = True
    result["profit_margin"].loc["stochastic"] = 2.0
    opening = plan_opening(result)
    assert opening.finding.endswith("~7.00 USD on average, ~1.00 USD more than direct charging (within the noise).")
    assert opening.contrast.startswith("The stochastic plan earns ~4.00 USD in its worst scenario")
    assert [figure.value for figure in opening.figures[:2]] == ["~7.00", "~+1.00"]


@pytest.mark.parametrize(
    ("direct", "words"), [(5, "4.00 USD more than unmanaged charging."), (9, "2.00 USD less than direct charging.")]
)
def test_the_fair_baseline_hides_no_loss_to_direct_charging(direct, words):
    profits = {"stochastic": [4, 8], "unmanaged": [3, 3], "direct": [direct] * 2}
    result = handmade.result(*(handmade.earning(name, own) for name, own in profits.items()))
    assert plan_opening(result).finding.endswith(f"7.00 USD on average, {words}")


def test_an_interrupted_run_says_so_at_the_top(tmp_path):
    result = handmade.result(handmade.earning("robust", [4, 8], status="interrupted"), skipped=["direct"])
    page = page_of(result, tmp_path)
    assert "An interrupt stopped the search for the robust plan" in top(page)
    assert "these were not solved: direct" in top(page)


def test_users_text_stays_text(tmp_path):
    text = '_<b>$\\x$ id="a" 車'
    result = stored("plan").assign_coords(scenario=[text, "b"], series=[text], product=[text])
    result = result.assign_coords(term=[f"{text}{place}" for place in range(4)])
    inputs = json.dumps([{"name": text, "summary": text, "sha256": text}])
    about = dict.fromkeys(("study", "study_text", "currency"), text) | {
        "warnings": json.dumps([text]),
        "inputs": inputs,
    }
    page = page_of(result.assign_attrs(about), tmp_path)
    assert "<b>" not in page
    drawn = dict(zip(charts(page), re.findall(r"<svg.*?</svg>", page, re.DOTALL), strict=True))
    for title in ("Cash by term", "Positions under their prices", "The scenario tree"):
        assert text in words(drawn[title])


def test_a_plugins_figure_is_shown_and_a_failing_one_is_named(tmp_path):
    def broken(result):
        result["profit"][:] = 0
        raise ValueError("<no luck>")

    def total(result):
        """Total profit"""
        figure = Figure()
        figure.suptitle(f"It is {float(result['profit'].sum()):.1f}")
        return figure

    plugin = SimpleNamespace(evaopt_figures=hookimpl(lambda: [broken, total, lambda result: None]), __name__="mine")
    with default_registry().trying(plugin), pytest.warns(evaopt.EvaoptWarning, match="'broken' of plugin 'mine'"):
        page = page_of(stored("backtest"), tmp_path)
    assert charts(page)[-2:] == ["Cash by term", "Total profit"]
    assert "It is -2.4" in page
    assert "The figure 'broken' of plugin 'mine' failed: ValueError: <no luck>" in words(page)


def test_bad_input_is_refused(tmp_path):
    path = shutil.copy(STORED / "v1-plan.nc", tmp_path / "plan.nc")
    with pytest.raises(evaopt.InputError, match="one of the command's inputs"):
        evaopt.report(path, out=path)
    with pytest.raises(evaopt.InputError, match="Give out="):
        evaopt.report(stored("plan"))
    assert main(["report", str(tmp_path / "absent.nc")]) == 2


def test_reserve_that_is_not_held_is_said_at_the_top(tmp_path):
    result = stored("backtest")
    assert "Not all reserve" not in top(page_of(result, tmp_path))
    result["delivered_share"] = result["delivered_share"].where(result["approach"] != "stochastic", 0.87)
    assert "stochastic 87.0%" in top(page_of(result, tmp_path))
