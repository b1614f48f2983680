"""The leaderboard: submissions and evaluation sets → runs → a board → tables and a report.

Runs use one BLAS thread and fixed seeds, so no figure but a timing depends on where they run. What
a user's controller prints is harmless: the last five lines of each run go to standard error. Local
runs write no temporary files. A failed run is not kept, so a rerun tries it again.
"""
