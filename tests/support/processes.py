"""The product as a user runs it: in processes of its own, on free loopback ports."""

import re
import subprocess
import sys
from contextlib import contextmanager

TOMOD = [sys.executable, "-P", "-m", "tomod.daemon"]


def tomod(*arguments, status=0, **options):
    done = subprocess.run(
        [*TOMOD, *map(str, arguments)], capture_output=True, text=True, timeout=150, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def started(*arguments, **options):
    command = [*TOMOD, *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            finally:
                process.kill()


def line_matching(process, pattern):
    """Wait for the process to say something on standard error."""
    seen = []
    for line in process.stderr:
        if found := re.search(pattern, line):
            return found
        seen.append(line)
    raise AssertionError(f"it ended without saying {pattern!r}:\n{''.join(seen)}")


@contextmanager
def daemon(*arguments, bind="127.0.0.1:0", **options):
    """Start `tomod run`; the process has an `address`."""
    with started("run", *arguments, "--bind", bind, "--metrics-port", 0, **options) as process:
        process.address = line_matching(process, r" at (tcp://\S+)")[1]
        yield process
