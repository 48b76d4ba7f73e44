"""From plans, backtests and appraisals to datasets."""
