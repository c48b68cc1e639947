import numpy as np
import pytest

from kalman_offline import Model
from kalman_offline._io.tables.source import ReadOptions
from kalman_offline.cli._data import read_samples


@pytest.fixture
def read(tmp_path):
    """Save the content, and read the samples of a model with these outputs."""

    def read(content, outputs=("a", "b"), name="data.csv", A=1, **options):
        path = tmp_path / name
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        model = Model(A=A, C=np.ones((len(outputs), 1)), Q=1, R=1, outputs=outputs)
        return read_samples(path, model, ReadOptions(**options)).Y

    return read
