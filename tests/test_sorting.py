import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from scenesegs.kernels.sorting import order_of


@given(st.integers(0, 2**32), st.integers(0, 3000), st.sampled_from([0, 3, 40, 52, 63]))
def test_the_order_is_that_of_a_stable_sort(seed, count, bits):
    rng = np.random.default_rng(seed)
    values = rng.choice(rng.integers(0, 2**bits, 20), count) ^ rng.integers(0, 2, count)
    assert order_of(values).tolist() == sorted(range(count), key=values.__getitem__)
