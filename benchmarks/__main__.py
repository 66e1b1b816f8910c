"""Runs each named module, or all the quick ones, in a process of its own."""

import os
import pkgutil
import subprocess
import sys
import tempfile
from pathlib import Path

LONG = {"blindness", "card_rate", "scaling", "soak", "stops"}  # soak runs all but card_rate


def main() -> None:
    here = Path(__file__).parent
    known = [module.name for module in pkgutil.iter_modules([str(here)]) if module.name[0] != "_"]
    names = sys.argv[1:] or [name for name in known if name not in LONG]
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark {min(unknown)!r}; there are: {', '.join(known)}")
    failed = False
    for name in names:
        print(f"\n## {name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        with tempfile.TemporaryDirectory() as state:  # the user's references are not its to use
            environment = os.environ | {"TOMOD_STATE": state}
            failed |= subprocess.run(command, cwd=here.parent, env=environment).returncode != 0
    sys.exit(failed)


if __name__ == "__main__":
    main()
