"""Damaged files give frames or one message, and never any other error."""

import numpy as np
import pytest
from scipy.io import savemat

from support.data_files import eit_text, readings_in, ring, save_v73
from tomod.streams.errors import InputError

FRAMES = np.linspace(1, 2, 120).reshape(3, 40)
PAIRS = [(k, k % 8 + 1) for k in range(1, 9)]
KIT = {"Inj": np.eye(8, 2), "Mpat": np.eye(8, 3), "Uel": np.ones((3, 2))}
SAMPLES = {
    "a.csv": lambda path: np.savetxt(path, FRAMES, "%.2f", ","),
    "b.csv": lambda path: path.write_text(
        "a;b;m;n;mag (mV);phase (deg)\n" + "1;2;3;4;1,5;20\n" * 3
    ),
    "a.npy": lambda path: np.save(path, FRAMES[:1]),
    "a.npz": lambda path: np.savez_compressed(path, v=FRAMES[:1], w=1),
    "a.mat": lambda path: savemat(path, {"s": {"v": FRAMES[:1].astype("i1")}, "note": "text"}),
    "packed.mat": lambda path: savemat(path, {"v": FRAMES}, do_compression=True),
    "kit.mat": lambda path: savemat(path, KIT),
    "a.eit": lambda path: path.write_text(eit_text(np.ones((8, 1, 8), complex), PAIRS)),
    "a.log": lambda path: path.write_text(("magnitudes: " + "1.5," * 32 + "\n") * 2),
}


def _damaged(whole, random):
    data, at = bytearray(whole), random.integers(len(whole))
    match random.integers(4):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + random.integers(1, 20)]
        case 2:
            data[at:at] = random.choice(
                [b"9999999999", b"-", b"\n", b"nan", b",", b"e400", b"\xff"]
            )
        case _:
            for place in random.integers(len(data), size=3):
                data[place] = random.choice([0, 255, 48, 57, random.integers(256)])
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(tmp_path, name):
    path, random, rig = tmp_path / name, np.random.default_rng(0), ring(electrodes=8)
    SAMPLES[name](path)
    whole, refused = path.read_bytes(), 0
    assert len(readings_in(path, rig=rig))
    for _ in range(120):
        path.write_bytes(_damaged(whole, random))
        try:
            assert readings_in(path, rig=rig).ndim == 2
        except InputError as error:
            assert name in str(error) and "\n" not in str(error)
            refused += 1
    assert refused


def test_a_v73_file_cut_anywhere(tmp_path):
    save_v73(path := tmp_path / "a.mat", v=FRAMES)
    whole = path.read_bytes()
    for length in range(0, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"a\.mat"):
            readings_in(path, rig=ring(electrodes=8))


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.npz", "a.mat", "a.h5", "a.eit", "a.jpg"])
def test_a_file_of_the_wrong_kind(tmp_path, name):
    (tmp_path / name).write_bytes(b"\xff\xd8\xff\xe0\0\x10JFIF\0" + bytes(range(256)))
    with pytest.raises(InputError, match=name):
        readings_in(tmp_path / name)
