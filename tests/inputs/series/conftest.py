import pytest

from feederflex_inputs.series.options import ReadOptions
from feederflex_inputs.series.reader import read_series


@pytest.fixture(scope="module")
def read_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "data.csv"

    def file(content, table=None, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, ReadOptions(**options), table)

    return file


@pytest.fixture(scope="module")
def read(read_file):
    return lambda *given, **options: read_file(*given, **options).series
