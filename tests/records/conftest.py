import pytest

import jaxfem as fem


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: fem.read_record(write(content), **options)
