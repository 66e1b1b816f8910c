"""Precomputed arrays on disk, under a key made of everything that they depend on."""

import hashlib
import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..streams.errors import InputError
from ..streams.files import written_whole
from ..streams.run import Arrays

LIMIT_BYTES = 8 * 2**30

log = logging.getLogger(__name__)


def folder() -> Path:
    if chosen := os.environ.get("TOMOD_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("tomod")


@cache
def _own_code() -> bytes:
    here = Path(__file__).parent
    sources = sorted([*here.rglob("*.py"), *(here.parent / "physics").rglob("*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def key_of(*parts: Any) -> str:
    """Digest arrays, settings and plain values, together with the code that will use them."""
    digest = hashlib.sha256(_own_code())

    def add(part: Any) -> None:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        elif isinstance(part, BaseModel):
            kind = type(part)
            if not kind.__module__.startswith("tomod."):
                from inspect import getfile

                with suppress(OSError, TypeError):
                    digest.update(Path(getfile(kind)).read_bytes())
            add((kind.__module__, kind.__qualname__, part.model_dump_json()))
        elif isinstance(part, dict):
            add(sorted(part.items()))
        elif isinstance(part, list | tuple):
            digest.update(f"[{len(part)}".encode())
            for item in part:
                add(item)
        else:
            digest.update(f"{part!r};".encode())

    add(parts)
    return digest.hexdigest()[:40]


def cached(key: str, compute: Callable[[], Arrays]) -> Arrays:
    """Load the entry, or compute and store it. A damaged one fails its checksum and is rebuilt."""
    path = folder() / f"{key}.npz"
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = {str(name): stored[name] for name in stored["_names"]}
        with suppress(OSError):
            path.touch()
        return arrays
    except (FileNotFoundError, NotADirectoryError):
        pass
    except Exception as error:  # damage shows as almost any kind
        log.warning("rebuilding the damaged cache entry %s (%s)", path, error)
    arrays = compute()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with written_whole(path) as partial:
            np.savez(partial, allow_pickle=False, _names=np.array(list(arrays)), **arrays)
        _trim(path.parent)
    except (OSError, InputError) as error:
        log.warning("going on without the cache: %s", error)
    return arrays


def _trim(directory: Path) -> None:
    """Remove the least recently used entries past the limit, and what killed writers left."""
    total = 0
    with suppress(FileNotFoundError):
        entries = [(path.stat(), path) for path in directory.glob(f"{'[0-9a-f]' * 40}.npz")]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            total += status.st_size
            if total > LIMIT_BYTES:
                path.unlink()
        for path in directory.glob(".*.partial.npz"):
            if time.time() - path.stat().st_mtime > 3600:
                path.unlink()
