from ._options import RigArgument


def command(rig: RigArgument) -> None:
    """Test a rig file and its instruments."""
    import numpy as np

    from ...streams.errors import TomodError
    from ...streams.run import Frame, ReferenceBuilder
    from ..acquisition import Acquisition
    from ..console import working
    from ..rig import load_rig
    from ..signals import run_until_signalled

    loaded = load_rig(rig)
    cells = " × ".join(str(len(axis)) for axis in loaded.model.axes().values())
    print(f"{rig}: valid; {loaded.model.count(loaded.steps)} readings a frame, {cells} cells")
    if loaded.scan is None:
        return
    from ...realtime_recon.problem import Calibration, Geometry
    from ..rig import rig_from_tables

    once = rig_from_tables(loaded.tables | {"reference": {"frames": 0}, "simulation": {}}, rig)
    acquisition, builder = Acquisition(once, frames=1), ReferenceBuilder()
    acquisition.listeners.append(
        lambda m: builder.add(Frame.from_message(m)) if m.topic == "frame" else None
    )
    with working("taking a frame"):
        if run_until_signalled(acquisition.acquire):
            raise TomodError("interrupted")
    reference = builder.result()
    print(f"{'simulated' if loaded.simulated else 'real'} instruments: {', '.join(loaded.drivers)}")
    print(f"one frame: {np.isnan(reference.readings).sum()} readings clipped or missing")
    misfit = Calibration(Geometry(loaded.model, loaded.steps), reference).misfit
    print(f"it differs from the empty model by {misfit:.1%}")
