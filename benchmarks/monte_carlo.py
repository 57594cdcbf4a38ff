"""`keeper paper` at 10,000 paths × 10,000 steps, measured as a whole process."""

import resource
import subprocess
import sys
import tempfile
import time

MAX_SECONDS, MAX_MEGABYTES = 15, 500


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        arguments = "paper", "--out", folder, "--paths", "10000", "--steps", "10000"
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "keeper", *arguments], check=True)
        seconds = time.perf_counter() - started
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    cpu = usage.ru_utime + usage.ru_stime
    print(f"{seconds:.1f} s ({cpu:.1f} s of CPU), {megabytes:.0f} MB")
    if seconds > MAX_SECONDS or megabytes > MAX_MEGABYTES:
        sys.exit(f"over the target of {MAX_SECONDS} s and {MAX_MEGABYTES} MB")


if __name__ == "__main__":
    main()
