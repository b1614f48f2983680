"""Learners at fixed budgets: training and scoring them, keeping the runs, and the report."""
