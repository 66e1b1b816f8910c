"""`positions_file`: where a stage stops, a row each, under the headings x, y and z."""

from pathlib import Path

from ...devices.position_table import positions_in
from ...devices.tables import Table
from ...physics.paths import MAX_STOPS


def _read(path: Path) -> list[list[float]]:
    return positions_in(Table(path, MAX_STOPS)).tolist()


PLUGIN = _read
