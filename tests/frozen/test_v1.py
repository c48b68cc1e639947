"""Files of format version 1, with what they gave when it was released.

Never make them again: they stand for the files that users keep. If one fails, mend the reader.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from kalman_offline import Model, replan
from kalman_online import Filter, FilterBank, load
from tests.oracles import assert_close

FOLDER = Path(__file__).parent / "v1"


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
@pytest.mark.parametrize(
    "name", ["steady", "finite", "periodic", "complex", "diffuse", "table", "given"]
)
def test_a_schedule_and_its_checkpoints(variant, name):
    schedule, kept = load(FOLDER / f"{name}.h5"), json.loads((FOLDER / f"{name}.json").read_text())
    Y, X = (np.array(kept[key], float).view(schedule.K.dtype) for key in "Yx")
    U, gaps = np.array(kept["u"]), replan if kept["gaps"] == "replan" else kept["gaps"]
    assert schedule.fingerprint == kept["fingerprint"]
    f, bank = Filter(schedule, gaps=gaps), FilterBank(schedule, gaps=gaps)
    trace = f.trace(Y, U)
    assert_close(trace.x, X, 1e-12)
    assert_close(trace.loglik, kept["loglik"], 1e-12)

    f.restore(kept["filter"])
    bank.restore(kept["bank"])
    rest = slice(f.steps, None)
    assert bank.keys == ["a", ("b", 2)]
    assert_close(bank.run(["a"] * len(Y[rest]), Y[rest], U[rest]), X[rest], 1e-12)
    assert_close(f.run(Y[rest], U[rest]), X[rest], 1e-12)


def test_the_state_of_kalman_run(kalman):
    shutil.copy(FOLDER / "run-state.json", "state.json")
    options = ["--by", "id", "--time", "t", "--state", "state.json"]
    result = kalman("run", FOLDER / "table.h5", *options, stdin="id,t,x\na,3,7\n")
    # From x = P = 5/6 at t = 0, three seconds add 3 to P, and R is 1.
    assert float(result.stdout.split(",")[-1]) == pytest.approx(5 / 6 + 23 / 29 * (7 - 5 / 6))


def test_model_files():
    model = Model.load(FOLDER / "model.toml")
    assert model.Q.tolist() == [[1, 0.5], [0.5, 1]]
    assert model.P0.tolist() == [[np.inf, 0], [0, 9]]
    assert (model.observed.tolist(), model.periodic) == ([[True, True], [True, False]], True)
    built = Model.load(FOLDER / "model-kind.json")
    assert [M.item() for M in (built.Q, built.R, built.x1, built.P1)] == [6, 4, 1 + 2j, 5]
    for name in ("model.npz", "model.mat"):
        assert Model.load(FOLDER / name).A[:, 0, 1].tolist() == [1, 2, 3]
