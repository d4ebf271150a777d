"""Compare the working tree's speed with a git ref's. Exits with 1 on a slowdown beyond the noise.

The two versions run each job in turn, many times, so that a busy moment slows both. Fresh
processes take over several times, since each has its own luck with memory layout.
"""

import math
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from machine import ROOT, checked_out

SIZES = [(50, 50, 2), (600, 500, 2)]
# Every task gets the first sessions. The rest go to those that the noise leaves in doubt.
SESSIONS, MOST_SESSIONS, ROUNDS = 3, 10, 10
# A task fails if it is slower by more than this, at three standard errors.
TOLERANCE = 1.05
_SAMPLE_SECONDS, _REST_SECONDS = 0.03, 0.01


def serve() -> None:
    """Time the job named on each line of input, with whichever version is on the path."""
    import fastmldfm
    from workloads import workloads

    if not Path(fastmldfm.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        raise SystemExit(f"Imported the wrong version, from {fastmldfm.__file__}")
    warnings.simplefilter("ignore")
    jobs = {
        f"{task}:{n}x{t}": x.ours for n, t, s in SIZES for task, x in workloads(n, t, s).items()
    }
    for job in jobs.values():
        job()
    print(*jobs, flush=True)
    for line in sys.stdin:
        times: list[float] = []
        while len(times) < 2 or sum(times) < _SAMPLE_SECONDS:
            start = time.perf_counter()
            jobs[line.strip()]()
            times.append(time.perf_counter() - start)
        time.sleep(_REST_SECONDS)  # Lets this process's threads stop spinning.
        print(min(times), flush=True)


def _reply(server: subprocess.Popen) -> str:
    if not (line := server.stdout.readline()):
        print("A version could not run the workloads.", file=sys.stderr)
        raise SystemExit(2)
    return line


def session(trees: list[Path], log_ratios: dict[str, list[float]], only: list[str]) -> None:
    """Add the logs of the second tree's times over the first's, for ``only`` these tasks or all."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen(
            [sys.executable, __file__, "--serve"],
            env=os.environ | {"PYTHONPATH": str(tree)},
            **pipes,
        )
        for tree in trees
    ]
    try:
        before, now = (_reply(server).split() for server in servers)
        names = [name for name in before if name in now]
        for turn in range(3 * ROUNDS if only else ROUNDS):
            for name in only or names:
                seconds = {}
                for which in (0, 1) if turn % 2 else (1, 0):
                    print(name, file=servers[which].stdin, flush=True)
                    seconds[which] = float(_reply(servers[which]))
                log_ratios.setdefault(name, []).append(math.log(seconds[1] / seconds[0]))
    finally:
        for server in servers:
            server.kill()
            server.wait()


def verdict(log_ratios: list[float]) -> tuple[float, float, bool]:
    """The median ratio, its relative noise at three standard errors, and whether it is too slow."""
    middle = np.median(log_ratios)
    deviation = 1.4826 * np.median(np.abs(np.array(log_ratios) - middle))
    noise = 3 * 1.2533 * deviation / math.sqrt(len(log_ratios))
    return math.exp(middle), math.expm1(noise), bool(middle - noise > math.log(TOLERANCE))


def in_doubt(log_ratios: list[float]) -> bool:
    """Whether a slowdown of a quarter is neither shown nor ruled out."""
    ratio, noise, slow = verdict(log_ratios)
    return not slow and ratio * (1 + noise) > 1.25


def main(ref: str) -> int:
    """Run both versions and report each task."""
    log_ratios: dict[str, list[float]] = {}
    with checked_out(ref) as base:
        for _ in range(SESSIONS):
            session([base, ROOT], log_ratios, [])
        for _ in range(SESSIONS, MOST_SESSIONS):
            if doubtful := [name for name, values in log_ratios.items() if in_doubt(values)]:
                session([base, ROOT], log_ratios, doubtful)
    verdicts = {name: verdict(values) for name, values in log_ratios.items()}
    for name, (ratio, noise, slow) in verdicts.items():
        remark = "  SLOWER" * slow + "  too noisy to tell" * in_doubt(log_ratios[name])
        print(f"{name:22} {ratio:.2f} ± {noise:.0%} of the time at {ref}{remark}")
    return int(any(slow for *_, slow in verdicts.values()))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Usage: make perf-compare BASE=<git ref>")
    sys.exit(serve() if sys.argv[1] == "--serve" else main(sys.argv[1]))
