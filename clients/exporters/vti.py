"""VTK's XML image, with a time step for each image, which ParaView plays as a film."""

import math
import struct
from pathlib import Path

from ..export import Format
from ..table import Table
from ._voxels import voxels


def write(path: Path, table: Table) -> None:
    corners, origin, spacing = voxels(table)
    maps, steps = table.maps(), range(table.rows)
    size = 4 * math.prod(maps["image"].shape)
    extent = " ".join(f"0 {count - 1}" for count in corners)
    times = f' TimeValues="{" ".join(map(str, steps))}"' if table.rows > 1 else ""
    lines = [
        '<VTKFile type="ImageData" version="0.1" byte_order="LittleEndian">',
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}"{times}>',
        "<FieldData>",
        *(
            f'<DataArray type="Int32" Name="{name}" NumberOfTuples="1" format="ascii">'
            f"{table.constants[name]:d}</DataArray>"
            for name in ("format_version", "simulated")
        ),
        f'</FieldData><Piece Extent="{extent}"><CellData Scalars="image">',
    ]
    whole = {name: column.dtype.kind in "biu" for name, column in maps.items()}
    for number, name in enumerate(maps):
        for step in steps:
            when = f' TimeStep="{step}"' if times else ""
            lines.append(
                f'<DataArray type="{"Int32" if whole[name] else "Float32"}" Name="{name}"{when} '
                f'format="appended" offset="{(number * table.rows + step) * (size + 4)}"/>'
            )
    lines.append('</CellData></Piece></ImageData>\n<AppendedData encoding="raw">_')
    with path.open("wb") as file:
        file.write("\n".join(lines).encode())
        for name, column in maps.items():
            for values in column:
                file.write(struct.pack("<I", size))
                file.write(values.astype("<i4" if whole[name] else "<f4").tobytes())
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


PLUGIN = Format(write, images_only=True)
