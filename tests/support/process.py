"""A real keeper process, with its JSON log."""

import json
import subprocess
import threading

from tests.support.anvil import wait_until
from tests.support.cli import COMMAND, environment


class Process:
    def __init__(self, *arguments, command=COMMAND, **variables):
        self.lines = []
        self.popen = subprocess.Popen(
            [*command, *map(str, arguments)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            env=environment(**variables),
        )
        self._reader = threading.Thread(target=lambda: self.lines.extend(self.popen.stderr))
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.popen.kill()
        self.wait()
        self.popen.stderr.close()

    def wait(self):
        code = self.popen.wait(60)
        self._reader.join()
        return code

    def stop(self):
        self.popen.terminate()
        return self.wait()

    def logs(self, event, **fields):
        wanted = (fields | {"event": event}).items()
        likely = (line for line in list(self.lines) if line.startswith("{") and event in line)
        lines = map(json.loads, likely)
        return [line for line in lines if wanted <= line.items()]

    def until(self, condition, what):
        def met():
            ended = self.popen.poll() is not None
            if ended:
                self._reader.join()
            found = condition()
            assert found or not ended, "".join(self.lines)
            return found

        return wait_until(met, what)

    def expect(self, event, count=1, **fields):
        self.until(lambda: len(self.logs(event, **fields)) >= count, f"{count} × {event} {fields}")
        return self.logs(event, **fields)
