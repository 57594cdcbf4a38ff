"""Time `keeper calibrate` as a whole process: a day of data, ten days, and an oversized file.

Usage: python -m benchmarks.calibrate [RECORDINGS_DIR]
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

FILES = {"books": "books.csv.gz", "trades": "trades.csv.gz", "liquidations": "liquidations.csv"}
RUNS = 3
MOST_SECONDS, MOST_MEGABYTES, MOST_GROWTH = 5, 600, 12


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def run_once(flags: list[str], exit_code: int) -> Usage:
    command = [sys.executable, "-m", "keeper", "calibrate", "--max-size", "10", "--json", *flags]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != exit_code:
        sys.exit(f"{' '.join(command)} exited with {process.returncode}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Usage(seconds, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6)


def measure(label: str, files: dict[str, Path], exit_code: int = 0) -> Usage:
    flags = [f"--{kind}={path}" for kind, path in files.items()]
    median = sorted(run_once(flags, exit_code) for _ in range(RUNS))[RUNS // 2]
    print(
        f"{label:<16}{median.seconds:6.2f} s{median.cpu_seconds:7.2f} s CPU"
        f"{median.megabytes:6.0f} MB"
    )
    return median


def repeated(source: Path, target: Path, times: int) -> Path:
    """The recording several times over, end to end. Streamed: a child inherits our peak memory."""
    opener = gzip.open if source.suffix == ".gz" else open
    with opener(source, "rt") as file:
        header = next(file)
        stamps = [int(line.partition(",")[0]) for line in file]
    span = max(stamps) - min(stamps) + 1000
    with gzip.open(target, "wt", compresslevel=1) as out:
        out.write(header)
        for turn in range(times):
            with opener(source, "rt") as file:
                next(file)
                for stamp, line in zip(stamps, file, strict=True):
                    out.write(f"{stamp + turn * span},{line.partition(',')[2]}")
    return target


def main() -> None:
    folder = sys.argv[1] if len(sys.argv) > 1 else os.environ.get("RECORDINGS_DIR")
    if not folder:
        print("skipped: give the folder of recordings, or set RECORDINGS_DIR")
        return
    day = {kind: Path(folder, "btc", name) for kind, name in FILES.items()}
    one = measure("one day", day)
    with tempfile.TemporaryDirectory() as scratch:
        days = {kind: repeated(path, Path(scratch, f"{kind}.gz"), 10) for kind, path in day.items()}
        ten = measure("ten times that", days)
        bomb = Path(scratch, "bomb.gz")
        bomb.write_bytes(gzip.compress(b"0" * 10_000_000) * 1000)
        measure("10 GB, refused", {"trades": bomb}, exit_code=2)
    growth = ten.seconds / one.seconds
    print(f"ten times the data takes {growth:.1f} times as long")
    if one.seconds > MOST_SECONDS or one.megabytes > MOST_MEGABYTES or growth > MOST_GROWTH:
        sys.exit(f"over the target: {MOST_SECONDS} s, {MOST_MEGABYTES} MB, {MOST_GROWTH} times")


if __name__ == "__main__":
    main()
