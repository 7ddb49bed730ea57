"""The records of the work folder."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenesegs.runtime.store import DamagedRecord, Store

RECORD = {
    "small": np.arange(6).reshape(2, 3),
    "large": np.array([2**40, -1]),
    "none": np.zeros((0, 2), "f4"),
    "packed": np.arange(600, dtype="i4").reshape(300, 2) % 7,
    "odd": np.ones(11, bool),
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return Store(tmp_path_factory.mktemp("store"))


def test_a_record_comes_back_whole_or_by_key(store):
    store.save("record", RECORD)
    for keys in (None, ["odd"], ["large", "packed"]):
        loaded = store.load("record", keys)
        assert list(loaded) == list(keys or RECORD)
        for key, array in loaded.items():
            np.testing.assert_array_equal(array, RECORD[key], strict=True)


@given(
    st.integers(0, 2**32),
    st.sampled_from(["i4", "i8"]),
    st.sampled_from([(512,), (1025,), (257, 3), (768, 11), (5, 129), (9, 8, 10)]),
    st.sampled_from([0, 1, 2**8 - 1, 2**8, 2**16 - 1, 2**16, 2**32 - 1, 2**32, 2**64 - 1]),
)
def test_integers_of_any_span_survive_packing(store, seed, dtype, shape, span):
    rng, limits = np.random.default_rng(seed), np.iinfo(dtype)
    span = min(span, limits.max - limits.min)
    least = int(rng.integers(limits.min, limits.max - span, endpoint=True))
    values = rng.choice(np.array([least, least + span // 3, least + span], dtype), shape)
    store.save("record", {"values": values, "turned": values.T})
    loaded = store.load("record")
    np.testing.assert_array_equal(loaded["values"], values, strict=True)
    np.testing.assert_array_equal(loaded["turned"], values.T, strict=True)


def test_large_numbers_that_lie_close_take_a_byte_each(store):
    table = 2**50 + np.arange(10_000)[:, None] * [1, 0, -1]
    store.save("record", {"table": table})
    assert (store.folder / "record").stat().st_size < table.size


def test_a_flipped_bit_or_a_changed_layout_is_noticed(store):
    store.save("record", RECORD)
    data = (store.folder / "record").read_bytes()
    damaged = [data[:-1], data.replace(b"[300, 2]", b"[900, 2]"), data.replace(b"<i4", b"<i2")]
    for place in range(data.index(b"\n") + 1, len(data)):
        damaged.append(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :])
    for one in damaged:
        (store.folder / "record").write_bytes(one)
        with pytest.raises(DamagedRecord, match="corrupt"):
            store.load("record")
