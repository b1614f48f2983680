"""From a benchmark's runs to its rows, tables and figures."""

from cps_bench.learners.report.building import Report, build_report
from cps_bench.learners.report.files import print_report, rows_json, write_report

__all__ = ["Report", "build_report", "print_report", "rows_json", "write_report"]
