"""Each model of the catalogue with simulated data and its exact answers, in several variants."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from tests.accuracy.catalogue import PLANTS
from tests.accuracy.exact import Exact, exact

VARIANTS = ("plain", "gaps", "units", "offset", "vague")
VAGUE = 1e20
VAST = 1e50  # a σ that only the diffuse prior explains


@dataclass(frozen=True)
class Case:
    name: str
    variant: str
    model: dict  # the arguments of Model
    Y: np.ndarray
    truth: np.ndarray
    exact: Exact
    resolution: np.ndarray  # the least σ that counts, state by state


def variants_of(name):
    has_level = PLANTS[name]().level is not None
    return [variant for variant in VARIANTS if variant != "offset" or has_level]


def make_case(name, variant="plain", rows=None):
    """`variant` is one of VARIANTS, or several joined by "+". `rows` shortens the data."""
    plant = PLANTS[name]()
    if rows is not None:
        plant = replace(plant, rows=rows, C=plant.C if plant.C.ndim == 2 else plant.C[:rows])
    changes = variant.split("+")
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    truth, Y = simulate(plant, rng)
    if "gaps" in changes:
        Y = _with_gaps(Y, rng)
    model = {"A": plant.A, "C": plant.C, "Q": plant.Q, "R": plant.R}
    answer = exact(**model, P1=VAGUE, Y=Y) if "vague" in changes else _exact_diffuse(model, Y)
    if "vague" in changes:
        model["P1"] = VAGUE * np.eye(len(plant.A))
    if plant.observed is not None:
        model |= {"observed": plant.observed, "periodic": True}
    case = Case(name, variant, model, Y, truth, answer, np.full(len(plant.A), plant.resolution))
    if "offset" in changes:
        case = _with_offset(case, plant.level)
    if "units" in changes:
        case = _in_other_units(case, rng)
    return case


def _exact_diffuse(model, Y):
    """The exact answer without a prior, for the model as its equations have it.

    Rounding in A leaks some 1e-16 of a direction that is never seen into states that the equations
    determine, such as an INS's velocity. A prior of 1e24 is too small to show through that leak.
    """
    answer = exact(**model, P1=np.inf, Y=Y)
    final = answer.filtered_std[-1]
    has_leak = np.isfinite(final) & (final > VAST)
    if not has_leak.any():
        return answer
    bounded = exact(**model, P1=1e24, Y=Y)
    mended = {}
    for mean in ("filtered", "smoothed"):
        std = f"{mean}_std"
        is_leak = has_leak & np.isfinite(getattr(answer, std))
        for name in (mean, std):
            mended[name] = np.where(is_leak, getattr(bounded, name), getattr(answer, name))
    return answer._replace(**mended)


def simulate(plant, rng):
    is_complex = np.iscomplexobj(plant.A)

    def noise(covariance):
        std = np.sqrt(np.diag(covariance))
        scale = np.where(std > 0, std, 1)
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        root = std[:, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0))
        white = rng.standard_normal((2, plant.rows, len(std)))
        return ((white[0] + 1j * white[1]) / np.sqrt(2) if is_complex else white[0]) @ root.T

    X = noise(plant.Q)
    X[0] = rng.standard_normal(len(plant.A)) * plant.size
    for row in range(1, plant.rows):
        X[row] += plant.A @ X[row - 1]
    Y = (plant.C @ X[..., None])[..., 0] + noise(plant.R)
    if plant.observed is not None:
        Y[~np.resize(plant.observed, Y.shape)] = np.nan
    return X, Y


def _with_gaps(Y, rng):
    """Lose the first rows, scattered rows, single outputs, and a long run in the middle."""
    is_lost = rng.random(Y.shape) < 0.1
    is_lost[rng.random(len(Y)) < 0.05] = True
    is_lost[[0, 1, 2, 5]] = True
    is_lost[4, 0] = True
    middle = len(Y) // 2
    is_lost[middle : middle + len(Y) // 20] = True
    return np.where(is_lost, np.nan, Y)


def _with_offset(case, level):
    """Raise the level by a million deviations of the data. With no prior, its estimate follows."""
    noise = np.sqrt(max(np.diag(case.model["R"]).max(), case.model["Q"][0, 0]))
    shift = 1e6 * noise * level
    answer = case.exact._replace(
        filtered=case.exact.filtered + shift, smoothed=case.exact.smoothed + shift
    )
    return replace(case, Y=case.Y + case.model["C"] @ shift, truth=case.truth + shift, exact=answer)


def _in_other_units(case, rng):
    """Multiply each state and each output by its own factor, between 1e-9 and 1e9."""
    state = 10 ** rng.uniform(-9, 9, case.truth.shape[1])
    output = 10 ** rng.uniform(-9, 9, case.Y.shape[1])
    model = case.model | {
        "A": case.model["A"] * (state[:, None] / state),
        "C": case.model["C"] * (output[:, None] / state),
        "Q": case.model["Q"] * np.outer(state, state),
        "R": case.model["R"] * np.outer(output, output),
    }
    log_jacobian = -(~np.isnan(case.Y) * np.log(output)).sum()
    if "P1" in model:
        model["P1"] = model["P1"] * np.outer(state, state)
    elif case.exact.unseen:
        log_jacobian = np.nan  # it depends on which directions are unseen
    else:
        log_jacobian += np.log(state).sum()  # the diffuse prior is κ I in the new units
    parts = 2 if np.iscomplexobj(case.Y) else 1
    loglik = case.exact.loglik + parts * log_jacobian
    answer = Exact(*(values * state for values in case.exact[:4]), loglik, case.exact.unseen)
    return replace(
        case,
        model=model,
        Y=case.Y * output,
        truth=case.truth * state,
        exact=answer,
        resolution=case.resolution * state,
    )
