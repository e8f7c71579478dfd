import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid.audio.buffer import SampleBuffer


@given(st.lists(st.tuples(st.integers(0, 50), st.floats(0, 1)), max_size=12))
def test_it_reads_as_the_whole_recording_would(steps):
    buffer = SampleBuffer()
    for size, share in steps:
        buffer.append(np.arange(buffer.end, buffer.end + size, dtype=np.float32))
        middle = buffer.start + round(share * (buffer.end - buffer.start))
        assert buffer.read(buffer.start, middle).tolist() == list(range(buffer.start, middle))
        buffer.drop_before(middle)
        assert buffer.read(middle).tolist() == list(range(middle, buffer.end))
    assert buffer.end == sum(size for size, _ in steps)
