"""Wall time and peak memory of the paper's whole study. Exits non-zero past 10 minutes or 2 GiB."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from machine import describe_machine


def main(folder: str) -> int:
    """Run ``fastmldfm reproduce`` into an empty folder, and say how near it came."""
    if Path(folder).exists() and any(Path(folder).iterdir()):
        sys.exit("Name an empty folder: finished cells would be skipped.")
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "fastmldfm", "reproduce", "--out", folder],
        stdout=subprocess.DEVNULL,
        check=True,
    )
    seconds = time.perf_counter() - start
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
    return int(seconds > 600 or gib > 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else scratch))
