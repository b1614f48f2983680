"""Time `cps-bench reproduce` in a fresh process, beside the same study without its figures."""

import subprocess
import sys
import tempfile

from timing import report, side_by_side

from cps_bench.study.findings import FINDINGS
from cps_bench.study.tables import TABLES


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", "from cps_bench.cli import main; main()", "reproduce"]

        def reproduce(*options: str) -> None:
            subprocess.run([*command, "--out", out, *options], check=True, capture_output=True)

        numbers = [f"--only={part}" for part in TABLES | FINDINGS]
        whole, tables = side_by_side(reproduce, lambda: reproduce(*numbers), rounds=3)
    report("reproduce, with 12 figures as PNG and PDF", f"{whole:.1f} s", "15 s")
    report("its share without the figures", f"{tables / whole:.0%}", detail=f"{tables:.1f} s")


if __name__ == "__main__":
    main()
