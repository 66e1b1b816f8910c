import dataclasses
import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tomod.streams.message import MAX_MESSAGE_BYTES, BadMessage, Message, decode, encode
from tomod.streams.run import Frame, Image, ReferenceBuilder, Run

values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats(allow_nan=False)
    | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)
any_array = arrays.arrays(
    st.sampled_from(["?", "u1", "<i4", "<f4", "<f8", "<c8", "<c16"]),
    arrays.array_shapes(min_dims=0, min_side=0),
)
SAMPLE = encode(Message("image/a", {"frame": 3}, {"image": np.ones((3, 5), "f4")}, "run", 7, 1.5))


def by_the_manual(header, buffers=b""):
    """Lay out a message from docs/wire-format.md alone."""
    usual = {"version": 1, "run": "r", "sequence": 4, "time": 2.0, "simulated": True}
    packed = msgpack.packb(usual | {"fields": {}, "arrays": []} | header)
    start = b"frame\0" + struct.pack("<I", len(packed)) + packed
    return start + bytes(-len(start) % 8) + buffers


@given(
    st.dictionaries(st.text(), values, max_size=4),
    st.dictionaries(st.text(), any_array, max_size=3),
)
def test_a_message_survives_the_wire(fields, named):
    back = decode(encode(Message("frame", fields, named, "run", 5, 1.25, True)))
    assert (back.topic, back.fields, back.sequence, back.time) == ("frame", fields, 5, 1.25)
    assert back.arrays.keys() == named.keys()
    for name, array in named.items():
        np.testing.assert_array_equal(back.arrays[name], array, strict=True)


def test_the_documented_layout_is_read():
    data = by_the_manual({"arrays": [["readings", "<f4", [2]]]}, struct.pack("<2f", 1.5, -2))
    message = decode(data)
    assert (message.topic, message.sequence, message.simulated) == ("frame", 4, True)
    assert message.arrays["readings"].tolist() == [1.5, -2]


def test_a_cut_message_is_refused_wherever_it_is_cut():
    for length in range(len(SAMPLE)):
        with pytest.raises(BadMessage):
            decode(SAMPLE[:length])


def test_damage_gives_a_message_or_a_refusal_and_nothing_else():
    random, refused = np.random.default_rng(0), 0
    for _ in range(20_000):
        damaged = np.frombuffer(SAMPLE, "u1").copy()
        damaged[random.integers(len(SAMPLE), size=2)] = random.integers(256, size=2)
        try:
            assert isinstance(decode(damaged.tobytes()).sequence, int)
        except BadMessage:
            refused += 1
    assert refused > 10_000


@pytest.mark.parametrize(
    ("header", "complaint"),
    [
        ({"version": 2}, "wire version 2"),
        ({"arrays": [["a", "|O", [0]]]}, "malformed"),
        ({"arrays": [["a", "<f8", [10**12]]]}, "malformed"),
        ({"arrays": [["a", "<f8", [-1]]]}, "malformed"),
        ({"version": 2, "arrays": {"of": "another form"}}, "wire version 2"),
        ({"fields": [1]}, "wrong type"),
        ({"fields": {1: "one"}}, "wrong type"),
    ],
)
def test_a_wrong_header_is_refused(header, complaint):
    with pytest.raises(BadMessage, match=complaint):
        decode(by_the_manual(header))


def test_a_header_from_a_language_with_fewer_types_is_read():
    message = decode(by_the_manual({"time": 2, "simulated": 0, "a later key": None}))
    assert (message.time, type(message.time), message.simulated) == (2, float, False)


def test_fields_nested_without_end_are_refused():
    packed = b"\x81\xa6fields\x81\xa1a" + b"\x91" * 100_000 + b"\0"
    with pytest.raises(BadMessage, match="malformed"):
        decode(b"frame\0" + struct.pack("<I", len(packed)) + packed)


def test_numbers_and_text_of_other_classes_go_as_plain_ones():
    label = type("Label", (str,), {})("b")
    fields = {"a": [np.float64(1.5), np.str_("a"), label, np.arange(2)], np.str_("key"): np.True_}
    plain = {"fields": {"a": [1.5, "a", "b", [0, 1]], "key": True}}
    assert encode(Message("frame", fields, {}, "r", 4, np.float64(2), True)) == by_the_manual(plain)


def test_an_oversized_message_is_refused():
    with pytest.raises(BadMessage, match="64 MiB"):
        decode(bytes(MAX_MESSAGE_BYTES + 1))


def test_an_image_from_a_message_has_every_field_and_stays_frozen():
    run = Run("run", "rig", False, {}, {}, {}, {"x": np.arange(5), "y": np.arange(3)})
    message = decode(SAMPLE)
    message.fields |= {"unit": "S/m", "method": "tv", "weight": None, "elapsed": 0.5}
    image = Image.from_message(message, run)
    assert list(vars(image)) == [field.name for field in dataclasses.fields(Image)]
    assert (image.node, image.frame, image.time, image.elapsed) == ("a", 3, 1.5, 0.5)
    with pytest.raises(dataclasses.FrozenInstanceError):
        image.frame = 4


def test_a_reference_is_the_mean_and_scatter_of_the_valid_readings():
    builder = ReferenceBuilder()
    builder.add(Frame(np.array([1, 1j, np.nan]), 0.0))
    builder.add(Frame(np.array([2, 9, np.nan]), 0.0, clipped=np.array([False, True, False])))
    builder.add(Frame(np.array([6, 3j, np.nan]), 0.0))
    reference = builder.result()
    np.testing.assert_allclose(reference.readings, [3, 2j, np.nan])
    np.testing.assert_allclose(reference.noise[:2], [np.sqrt(7), np.sqrt(2)])


def test_a_message_that_cannot_be_sent_leaves_nothing_in_the_next():
    with pytest.raises(TypeError, match="cannot hold object"):
        encode(Message("frame", {"first": 1, "second": object()}))
    assert encode(Message("frame", {}, {}, "r", 4, 2.0, True)) == by_the_manual({})


@pytest.mark.parametrize("code", np.typecodes["All"])
def test_an_array_is_sent_or_refused_by_its_layout_whatever_its_type_is_called(code):
    array = np.zeros(2, code)
    plain = "b1 u1 i1 i2 u2 i4 u4 i8 f4 f8 c8 c16"
    if array.dtype.str[1:] in plain.split():
        assert decode(encode(Message("frame", {}, {"a": array}))).arrays["a"].dtype == array.dtype
    else:
        with pytest.raises(TypeError, match="cannot be sent"):
            encode(Message("frame", {}, {"a": array}))
