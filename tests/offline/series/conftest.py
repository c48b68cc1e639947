import io
from pathlib import Path

import pandas as pd
import pytest

from tests.offline.series.reference import MODELS


@pytest.fixture
def run(kalman):
    """Run one of the reference models on a frame or on text. A success has its `frame`."""
    for name, text in MODELS.items():
        Path(f"{name}.toml").write_text(text)

    def run(model, data, *flags, status=0):
        text = data if isinstance(data, str) else data.to_csv(index=False)
        Path("data.csv").write_text(text, encoding="utf-8")
        result = kalman("run", model if "." in model else f"{model}.toml", "data.csv", *flags)
        assert result.exit_code == status, result.stderr
        if not status and "-o" not in flags:
            result.frame = pd.read_csv(io.StringIO(result.stdout))
        return result

    return run
