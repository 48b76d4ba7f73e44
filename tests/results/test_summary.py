import pytest

from evaopt.results.summary import price_of_robustness, stopped_searches, summarise
from results.handmade import earning, result


def test_the_mean_is_weighted_and_the_worst_is_not():
    row = summarise(result(earning("stochastic", [-20, 40]))).loc["stochastic"]
    assert (row["mean_profit"], row["worst_profit"]) == (25, -20)


@pytest.mark.parametrize(
    ("robust_profits", "words"),
    [
        ([-4, 28], "costs 5.00 USD on average and saves 16.00 USD on the worst day."),
        ([-4, 40], "earns 4.00 USD more on average and saves 16.00 USD on the worst day. That can happen only"),
        ([-24, 40], "costs 1.00 USD on average and loses 4.00 USD more on the worst day. That can happen only"),
        ([-20.001, 40], "costs nothing on average and saves nothing on the worst day."),
    ],
)
def test_the_sentence_follows_the_signs(robust_profits, words):
    both = result(earning("stochastic", [-20, 40]), earning("robust", robust_profits, position_kw=1))
    assert words in price_of_robustness(both)


def test_equal_plans_are_called_the_same():
    assert "the same" in price_of_robustness(result(earning("stochastic", [1, 2]), earning("robust", [1, 2])))


def test_there_is_no_sentence_without_both_plans():
    assert price_of_robustness(result(earning("stochastic", [1, 2]), earning("direct", [1, 2]))) is None


def test_limits_and_skipped_plans_are_named():
    cut_short = result(
        earning("stochastic", [1, 2]), earning("robust", [1, 2], status="time limit", gap=0.031), skipped=["direct"]
    )
    limit, skipped = stopped_searches(cut_short)
    assert limit.startswith("The time limit stopped the search for the robust plan at a gap of 3.10%")
    assert skipped.endswith("not solved: direct.")
    assert cut_short.attrs["status"] == "time limit, interrupted"
