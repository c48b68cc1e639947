"""The filters that are compared, as C files in a folder, with the answers that they must give."""

import re
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kalman_offline import design, export
from kalman_offline._export.source.syntax import definition
from kalman_online import Filter, GapWarning

SOURCES = Path(__file__).parent / "c"
ROWS = 200
RANGES = (1000, 50, 20)  # of a position, a velocity and an acceleration


@dataclass
class Contender:
    source: Path
    defines: list[str]
    y: np.ndarray  # in its own words
    x_scale: np.ndarray | float  # words per unit
    expected: np.ndarray  # from the Python runtime
    std: np.ndarray
    allowed: float  # the error, in σ


def samples(model, with_losses=False):
    """A target that weaves within the ranges."""
    rng = np.random.default_rng(0)
    time = model.dt * np.arange(ROWS)[:, None]
    path = 100 * np.sin(0.2 * time * (1 + 0.1 * np.arange(len(model.outputs))))
    Y = path + rng.normal(size=path.shape) * np.sqrt(np.diag(model.R))
    if with_losses:
        Y[rng.random(ROWS) < 0.1] = np.nan
        Y[60:75] = np.nan
    return Y


def exported(folder, schedule, fixed=None, tolerance=None):
    order = len(schedule.states) // len(schedule.outputs)
    ranges = dict(zip(schedule.states, RANGES[:order] * len(schedule.outputs), strict=True))
    options = {"fixed": fixed, "float32": not fixed, "range": ranges, "tolerance": tolerance}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # 16 bits are coarse
        report = export(schedule, folder / "tracker.h", **options)
    allowed = max(report.rounding_error.values()) + 5 * np.sqrt(tolerance or 0)
    bits = re.findall(r"_[xy]_bits.*{(.*)}", (folder / "tracker.h").read_text())
    scales = [np.exp2(np.array(each.split(","), int)) for each in bits]
    return _contender(folder, "exported.c", schedule, fixed, allowed, *scales)


def by_hand(folder, model, fixed=None):
    schedule = design(model, steady=True)
    order = len(model.states) // len(model.outputs)
    K = schedule.K[0, :order, 0]
    dt = model.dt
    # For each coefficient: its value, the derivative that it adds to, and the one that it takes.
    coefficients = {"DT": (dt, 0, 1), "ALPHA": (K[0], 0, 0), "BETA": (K[1], 1, 0)}
    if order == 3:
        coefficients |= {"HALF_DT2": (dt**2 / 2, 0, 2), "DT_A": (dt, 1, 2), "GAMMA": (K[2], 2, 0)}
    lines = [f"#define BITS {fixed or 0}"]
    for name, (value, target, operand) in coefficients.items():
        if fixed:
            between_words = value * _scales(fixed)[target] / _scales(fixed)[operand]
            shift = fixed - 1 - np.frexp(between_words)[1]
            lines.append(f"#define {name} {round(between_words * 2.0**shift)}")
            lines.append(f"#define {name}_SHIFT {shift}")
        else:
            lines.append(f"#define {name} {float(value)!r}f")
    (folder / "gains.h").write_text("\n".join(lines) + "\n")
    if not fixed:
        return _contender(folder, "by_hand.c", schedule, None, allowed=0.01)
    allowed = 0.5 if fixed == 16 else 0.01
    x_scale = np.tile(_scales(fixed)[:order], len(model.outputs))
    return _contender(folder, "by_hand.c", schedule, fixed, allowed, x_scale, x_scale[0])


def full(folder, model):
    arrays = {"A": model.A, "C": model.C, "Q": model.G @ model.Q @ model.G.T, "P0": model.P0}
    arrays["r"] = np.diag(model.R)
    text = "\n".join(definition(name, M.astype(np.float32)) for name, M in arrays.items())
    (folder / "model.h").write_text(text.replace("static const float", "CONSTANT") + "\n")
    return _contender(folder, "full.c", design(model), None, allowed=0.01)


def _scales(fixed):
    return np.exp2(fixed - 1 - np.ceil(np.log2(RANGES)))


def _contender(folder, source, schedule, fixed, allowed, x_scale=1.0, y_scale=1.0):
    n = len(schedule.states)
    m = len(schedule.outputs)
    Y = samples(schedule, with_losses=schedule.table is not None)
    with warnings.catch_warnings(action="error", category=GapWarning):
        trace = Filter(schedule).trace(Y)
    word = "float"
    y = Y.astype("<f4")
    if fixed:
        word = f"int{fixed}_t"
        y = np.rint(Y * y_scale).astype(f"<i{fixed // 8}")
    defines = [f"-DWORD={word}", f"-DSTATES={n}", f"-DOUTPUTS={m}", f"-I{folder}", f"-I{SOURCES}"]
    copy = Path(shutil.copy(SOURCES / source, folder))
    return Contender(copy, defines, y, x_scale, trace.x, trace.std, allowed)
