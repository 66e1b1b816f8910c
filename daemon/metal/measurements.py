"""Measured tensors from files: a recording of a sensor, or a spectrum."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...devices.files.tensor_spectra import is_spectrum, read_spectrum
from ...physics.polarizability.measured_spectra import from_eigenvalues, scatter
from ...physics.polarizability.sensing import Measured, Undetermined, packed
from ...realtime_recon.node.runner import Runner
from ...realtime_recon.task import TASKS, NodeOptions
from ...realtime_recon.tasks.identify import Identifier, Identify
from ...streams.errors import InputError
from ...streams.validation import validated
from ..offline.stored import open_stored

_MOST_FREQUENCIES = 64


@dataclass(frozen=True)
class Pass:
    result: Measured | Undetermined
    simulated: bool = False
    task: Identify = Identify()  # with the rig's own tolerances, if it has any


def _from_spectrum(path: Path, highest_hz: float) -> Measured:
    stored = read_spectrum(path)
    kept = np.flatnonzero(stored.hz <= highest_hz)
    if len(kept) < 3:
        raise InputError(
            f"{path}: it needs three frequencies below the library's {highest_hz:g} Hz"
        )
    hz, components = stored.hz[kept], packed(stored.tensors[kept])
    if stored.eigenvalues_only:
        noise = None if stored.noise is None else stored.noise[kept]
        whole = from_eigenvalues(hz, components[:, :3], noise)
    else:
        whole = Measured(hz, components, scatter(hz, components))
    return whole.at(np.unique(np.linspace(0, len(hz) - 1, _MOST_FREQUENCIES).round().astype(int)))


def passes_in(data: str, highest_hz: float) -> Iterator[Pass]:
    if is_spectrum(Path(data)):
        yield Pass(_from_spectrum(Path(data), highest_hz))
        return
    try:
        stored = open_stored([data], None)
    except InputError as error:
        raise InputError(
            f"{error.problem}; give a recording of the sensor, a table of eigenvalues, or a folder "
            "with Frequencies.csv and Tensors.csv"
        ) from None
    nodes = stored.rig.tables["node"]
    node = next((n for n in nodes if TASKS.load(NodeOptions.of(n).task) is Identify), {})
    options = {key: node[key] for key in ("tolerance", "gain_tolerance", "locate") if key in node}
    task, runner = validated(Identify, options), Runner(live=False)
    for _, run, frame in stored.passes(stored.describe()):
        try:
            runner.follow(run, options | {"task": "identify"})
            worker = runner.worker
            if not isinstance(worker, Identifier) or worker.waiting:
                raise InputError("it holds no calibration")
            if np.sum(np.array(run.rig["model"]["hz"]) <= highest_hz) < 3:
                raise InputError(f"it needs three tones below the library's {highest_hz:g} Hz")
            yield Pass(worker.measured(frame).below(highest_hz), run.simulated, task)
        except Undetermined as problem:
            yield Pass(problem, run.simulated)
        except InputError as error:
            raise InputError(f"{data}: {error}") from None
