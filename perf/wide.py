"""`fit` and the default `infer` at 50,000 series, against a git ref in the same run.

Usage: wide.py REF. Exits with 1 above 1 GiB, or above 1.5 times the ref's time.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

from machine import ROOT, checked_out, describe_machine

N_SERIES, N_PERIODS, N_GROUPS = 50_000, 250, 20
MOST_GIB, MOST_RATIO, ROUNDS = 1.0, 1.5, 2


def measure() -> tuple[float, float]:
    """Seconds and peak GiB, with whichever version is on the path."""
    import fastmldfm as fm

    warnings.simplefilter("ignore")
    for size in (40, N_SERIES // N_GROUPS):  # The first round loads the kernels.
        panel = fm.simulate(fm.Design([size] * N_GROUPS, N_PERIODS, True, 0.5))["panel"]
        start = time.perf_counter()
        fm.infer(fm.fit(panel, "group"))
        seconds = time.perf_counter() - start
    unit = 2**30 if sys.platform == "darwin" else 2**20
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def in_tree(tree: Path) -> list[float]:
    """:func:`measure`, in a process of its own."""
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return json.loads(
        subprocess.check_output([sys.executable, __file__, "--once"], env=environment)
    )


def main(ref: str) -> int:
    """Run the two versions in turn, and judge the working tree."""
    print(describe_machine())
    with checked_out(ref) as base:
        rounds = [(in_tree(base), in_tree(ROOT)) for _ in range(ROUNDS)]
    # The least of each, since a first round may have to compile.
    old, new = ([min(x) for x in zip(*runs, strict=True)] for runs in zip(*rounds, strict=True))
    for name, (seconds, gib) in ((ref, old), ("working tree", new)):
        print(f"{name}: {seconds:.1f} s, {gib:.2f} GiB")
    print(f"{new[0] / old[0]:.2f} times the time at {ref}")
    return int(new[0] > MOST_RATIO * old[0] or new[1] > MOST_GIB)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit(print(json.dumps(measure())) if sys.argv[1] == "--once" else main(sys.argv[1]))
