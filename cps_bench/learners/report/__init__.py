"""From a benchmark's runs to its rows, tables and figures."""

from cps_bench.learners.report.building import Report, build_report, build_reports
from cps_bench.learners.report.files import print_reports, rows_json, write_reports

__all__ = ["Report", "build_report", "build_reports", "print_reports", "rows_json", "write_reports"]
