import pytest

from tests.lm import oracle
from wfst_hybrid.lm import read_arpa, write_arpa


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """The model of some ARPA text or bytes."""
    path = tmp_path_factory.mktemp("lm") / "model.arpa"

    def run(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_arpa(path)

    return run


@pytest.fixture(scope="session")
def table_of(tmp_path_factory):
    """A model's n-grams as the oracle holds them."""
    path = tmp_path_factory.mktemp("lm") / "written.arpa"

    def run(model):
        write_arpa(model, path)
        return oracle.parse(path.read_text(encoding="utf-8"))

    return run
