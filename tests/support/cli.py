"""Running `keeper` as a user does."""

import json
import os
import subprocess
import sys

COMMAND = [sys.executable, "-m", "keeper"]


def environment(**variables):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("KEEPER_")}
    return clean | {name: str(value) for name, value in variables.items()}


def keeper(*arguments, cwd=None, **variables):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**variables),
        timeout=300,
        check=False,
    )


def keeper_json(*arguments, **options):
    done = keeper(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
