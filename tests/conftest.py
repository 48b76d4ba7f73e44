import gc

import pytest

# These take from 5 to 60 seconds each, which CI cannot spare. Most have a quicker sibling. They run with `-m slow`.
SLOW = (
    "test_the_new_package_installs_and_does_what_its_readme_says",
    "test_the_same_study_gives_the_same_result_in_any_process[clairand",
    "test_v2g_raises_clairand_s_revenue_from_regulation_up",
    "test_its_own_tests_pass[germany]",
    "test_both_install",
    "test_a_tiny_run_is_checked_saved_and_tabulated",
    "test_hedging_brackets_the_optimum_and_comes_close[ercot-lots]",
    "test_hedging_brackets_the_optimum_and_comes_close[ercot-v2g]",
    "test_hedging_brackets_the_optimum_and_comes_close[sweden-limited]",
    "test_relative_measures_find_their_optima[ph-ercot-v2g]",
    "test_relative_measures_find_their_optima[ef-ercot-v2g]",
    "test_the_file_the_model_and_stock_mpi_sppy_reach_the_optimum[ercot-lots]",
    "test_the_methods_agree_and_the_bids_clear_to_the_positions[lots]",
    "test_the_tutorial_runs_as_written",
    "test_neither_resuming_nor_workers_change_the_state",
    "test_the_extensive_form_finds_the_optimum[ercot-lots]",
    "test_the_same_study_gives_the_same_result_in_any_process[demo",
    "test_its_own_tests_pass[britain]",
    "test_its_bids_are_blocks_that_earn_what_was_planned[germany]",
    "test_its_study_is_backtested_across_the_change_of_the_clocks[germany]",
    "test_the_check_passes_a_disjunction_among_bids",
    "test_a_plugin_that_fails_to_import_is_named_and_stops_only_its_studies",
    "test_a_hub_and_two_spokes_bracket_the_optimum",
    "test_unreadable_documents[7]",
    "test_two_processes_settle_as_one_does[launcher1]",
    "test_another_approach_is_worth_what_it_is_in_a_study_of_its_own[fleet1]",
    "test_a_search_that_stalls_says_so[perfect-information]",
    "test_bundled_plugins_pass_the_check[pqp]",
    "test_bundled_plugins_pass_the_check[fcr_sweden]",
    "test_a_sound_market_passes_with_nothing_skipped[a ladder before every hour]",
    "test_a_sound_market_passes_with_nothing_skipped[some hours]",
    "test_a_sound_market_passes_with_nothing_skipped[a day from 23:00]",
    "test_a_sound_market_passes_with_nothing_skipped[a capped ladder]",
    "test_a_sound_market_passes_with_nothing_skipped[a bid that reads a known series]",
    "test_a_failure_in_one_process_ends_both[crash busy",
    "test_longer_and_faster_trips_leave_villanueva_less_to_sell",
    "test_the_interior_point_method_finds_the_same_curves[robust-budget:1]",
    "test_the_file_the_model_and_stock_mpi_sppy_reach_the_optimum[ercot-v2g]",
    "test_the_file_the_model_and_stock_mpi_sppy_reach_the_optimum[sweden",
    "test_a_guided_plan_has_the_profit_and_the_bound_of_the_real_cars[robust-auto]",
    "test_a_guided_plan_has_the_profit_and_the_bound_of_the_real_cars[stochastic-auto]",
    "test_the_profit_and_the_bound_enclose_the_optimum[robust]",
    "test_the_profit_and_the_bound_enclose_the_optimum[cvar]",
    "test_cars_at_given_prices_keep_to_their_rows_and_are_worth_what_highs_finds[clairand-2019]",
    "test_the_demand_charge_is_the_one_that_the_meter_gives[hour]",
    "test_the_demand_charge_is_the_one_that_the_meter_gives[stay]",
    "test_the_confidence_interval_finds_a_poor_plans_gap",
    "test_the_demo_plans_differ_by_more_than_the_gap",
    "test_the_papers_markets_and_drawn_fleets[villanueva",
    "test_reserves_match_a_dispatch_with_a_larger_bid[ercot-lots-ef-stochastic]",
    "test_the_earlier_output_stays_whole[full disk-solve]",
    "test_a_script_gets_mpi_after_evaopt_has_hedged_without_it",
    "test_an_edited_plugin_starts_afresh[True]",
    "test_a_script_without_a_guard_runs_once_and_its_market_reaches_the_workers",
    "test_each_market_lowers_gao_s_cost",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name.startswith(SLOW):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Otherwise every full collection looks through all the libraries, which takes a good part of the suite's time."""
    gc.freeze()
    gc.set_threshold(50_000)
