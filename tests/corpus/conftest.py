import numpy as np
import pytest
import soundfile


@pytest.fixture
def tree(tmp_path):
    """Make files under `tmp_path`: a string is text, and a number is that many seconds of a rising ramp."""

    def make(files):
        for name, content in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, str):
                path.write_text(content)
            else:
                container = "NIST" if path.suffix.lower() == ".wv1" else "WAV"
                soundfile.write(path, np.arange(int(16000 * content), dtype=np.int16), 16000, format=container)
        return tmp_path

    return make
