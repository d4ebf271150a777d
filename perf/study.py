"""Wall time and peak memory of the paper's whole study. Exits non-zero past 10 minutes or 2 GiB."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from machine import ROOT, checked_out, describe_machine


def run_study(tree: Path, folder: str, replications: int) -> float:
    """Seconds for ``fastmldfm reproduce`` with the code in ``tree``, once its kernels compiled."""
    command = [sys.executable, "-P", "-m", "fastmldfm", "reproduce", "--replications"]
    options: dict[str, Any] = {"env": os.environ | {"PYTHONPATH": str(tree)}, "check": True}
    options["stdout"] = subprocess.DEVNULL
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([*command, "2", "--tables", "4", "--out", scratch], **options)
    start = time.perf_counter()
    subprocess.run([*command, str(replications), "--out", folder], **options)
    return time.perf_counter() - start


def main(folder: str, base: str | None, replications: int) -> int:
    """Run the study into an empty folder, and say how near it came."""
    if Path(folder).exists() and any(Path(folder).iterdir()):
        sys.exit("Name an empty folder: finished cells would be skipped.")
    seconds = run_study(ROOT, folder, replications)
    gib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )
    table = pd.read_csv(Path(folder) / "tables.csv")
    table = table[~table["row"].str.contains(",") & (table["column"] != "bias2")]
    # The paper prints three decimals.
    errors = ((table["value"] - table["paper"]).abs() - 0.0005).clip(0) / table["paper"]
    print(describe_machine(), f"{seconds:.0f} s, peak {gib:.2f} GiB", sep="\n")
    print("Relative distance of the variances from the paper's:")
    print(errors.groupby(table["table"]).agg(["median", "max"]).round(3).to_string())
    if base:
        with checked_out(base) as tree, tempfile.TemporaryDirectory() as scratch:
            before = run_study(tree, scratch, replications)
        print(f"{before:.0f} s at {base}; now {seconds / before:.2f} of that")
    return int(seconds > 600 or gib > 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="keep the results here")
    parser.add_argument("--base", help="time this git ref too")
    parser.add_argument("--replications", type=int, default=1000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as empty:
        sys.exit(main(given.folder or empty, given.base, given.replications))
