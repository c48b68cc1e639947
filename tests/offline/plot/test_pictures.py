import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_offline import Model, check, design, models, plot, replan, simulate
from kalman_online import DataError, Filter, KalmanError, ScheduleError

AR1 = Model(A=0.8, C=1, Q=0.36, R=1, P0=1)
TRACKER = models.kinematic(1, q=0.01)


def panels(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


def drawn(axes, label):
    """The points of the lines with this label, as x and y."""
    points = [line.get_xydata() for line in axes.lines if line.get_label() == label]
    return np.vstack([np.empty((0, 2)), *points]).T


def area(axes, label):
    (found,) = (each for each in axes.collections if each.get_label() == label)
    return [path.vertices for path in found.get_paths()]


def test_gains_and_the_sawtooth_follow_the_recursion():
    gain, variance = panels(plot.gains(design(AR1))).values()
    steps, K = drawn(gain, "K from y1")
    assert_allclose([steps[:3], K[:3]], [[1, 2, 3], [0.5, 0.4048, 0.3824]], atol=1e-4)
    teeth = variance.lines[0].get_xydata()
    assert_allclose(teeth[:3], [[1, 1], [1, 0.5], [2, 0.68]])
    assert_allclose(np.unique(drawn(variance, "steady level")[1]), [0.375, 0.6])


def test_diffuse_steps_are_marked_and_a_slow_sensor_has_gains_only_when_it_reports():
    observed = [[True, True], [True, False], [True, False]]
    model = TRACKER.replace(C=np.eye(2), R=1, outputs=None, observed=observed, periodic=True)
    found = panels(plot.gains(design(model)))
    assert list(drawn(found["x: variance"], "infinite (diffuse)")[0]) == [1]
    assert list(drawn(found["x: gain"], "K from y2")[0][:3]) == [1, 4, 7]


def test_a_gain_that_falls_for_ever_stays_visible():
    figure = plot.gains(design(Model(A=1, C=1, Q=0, R=1), steps=2000))
    assert [axes.get_yscale() for axes in figure.axes] == ["log", "log"]


def test_a_complex_gain_has_two_parts():
    gain = plot.gains(design(Model(A=1, C=1j, Q=0, R=2, P0=1), steps=1)).axes[0]
    assert_allclose(drawn(gain, "K from y1, imaginary"), [[1], [-1 / 3]])


def test_gaps_rejections_and_the_band_are_where_they_happened():
    y = simulate(TRACKER, 60, seed=0).y
    y[20:25], y[40] = np.nan, 1e6
    trace = Filter(design(TRACKER), gaps=replan, gate=5).trace(y)
    found = panels(plot.estimates(TRACKER, y, trace.x, trace.std, trace.status))
    position = found["x"]
    assert_allclose(drawn(position, "estimate")[1], trace.x[:, 0])
    assert len(drawn(position, "measured")[0]) == 54
    assert not drawn(found["x_velocity"], "measured").size
    (step,), (height,) = drawn(position, "rejected")
    assert step == 41
    assert height < position.get_ylim()[1] < 100
    (gap,) = area(position, "missing")
    assert (gap[:, 0].min(), gap[:, 0].max()) == (20.5, 25.5)
    (band,) = area(position, "±2σ")
    bounds = np.unique(band[band[:, 0] == 25, 1])
    assert_allclose(bounds, trace.x[24, 0] + np.array([-2, 2]) * trace.std[24, 0])


def test_an_output_that_is_no_state_has_its_own_panel():
    model = Model(A=np.eye(2), C=[[[1, 2]], [[3, 4]]], D=10, d=100, Q=1, R=1, periodic=True)
    x, y = np.ones((2, 2)), [5, 6]
    found = panels(plot.estimates(model, y, x, u=[1, 2], first_step=2))
    assert list(found) == ["y1", "x1", "x2"]
    assert_allclose(drawn(found["y1"], "estimate"), [[2, 3], [117, 123]])
    assert_allclose(drawn(found["y1"], "measured")[1], y)
    assert not drawn(plot.estimates(model, y, x).axes[0], "estimate").size  # it would need u


def test_planned_silence_and_a_forecast_are_not_gaps():
    model = AR1.replace(observed=[[True], [False]], periodic=True)
    (axes,) = plot.estimates(model, [1, np.nan, 2, np.nan], np.arange(7)).axes
    assert not axes.collections
    assert drawn(axes, "forecast begins")[0][0] == 4.5


def test_an_unknown_variance_breaks_the_band_and_a_diffuse_one_fills_the_panel():
    std = [np.inf, 1, 1, np.nan, 1, 1]
    (axes,) = plot.estimates(AR1, np.zeros(6), np.zeros(6), std).axes
    first, _ = area(axes, "±2σ")
    assert axes.get_ylim()[1] < 3 < first[:, 1].max() < np.inf


def test_complex_estimates_have_a_panel_for_each_part():
    model = AR1.replace(A=0.8j)
    found = panels(plot.estimates(model, [1 + 2j, np.nan], [3 + 4j, 5 + 6j]))
    assert_allclose(drawn(found["x1, imaginary"], "measured"), [[1], [2]])
    assert_allclose(drawn(found["x1, real"], "estimate")[1], [3, 5])


def test_a_million_rows_are_thinned_but_keep_their_extremes():
    y = np.random.default_rng(0).normal(size=10**6)
    y[123_456], y[654_321] = 50, np.nan
    (axes,) = plot.estimates(AR1, y, np.nan_to_num(y) / 2, np.ones(len(y))).axes
    for label, peak in (("measured", 50), ("estimate", 25)):
        steps, values = drawn(axes, label)
        assert len(steps) < 20_000
        assert (steps[values.argmax()], values.max()) == (123_457, peak)
    (gap,) = area(axes, "missing")
    assert gap[:, 0].min() < 654_322 < gap[:, 0].max()


def test_too_many_states_are_cut_with_a_note(monkeypatch):
    monkeypatch.setattr("kalman_offline.plot._canvas.MOST_PANELS", 3)
    model = Model(A=np.eye(5), C=np.eye(5), Q=1, R=1)
    figure = plot.estimates(model, np.zeros((2, 5)), np.zeros((2, 5)))
    assert (len(figure.axes), figure.get_suptitle()) == (3, "The first 3 of 5 panels")


def test_names_and_dates_stay_text(tmp_path):
    name = r"$\notmath$ <&>"
    days = ["2024-01-01", "2024-01-02", "2024-01-05"]
    figure = plot.estimates(
        AR1.replace(states=[name + "\x01"]), [1, 2, 3], [1, 2, 3], time=days, time_label=name
    )
    assert list(np.diff(drawn(figure.axes[0], "estimate")[0])) == [1, 3]
    plot.save(figure, tmp_path / "names.svg")
    ElementTree.parse(tmp_path / "names.svg")


def test_a_failed_check_shows_which_test_failed():
    result = check(AR1, 2 * simulate(AR1, 500, seed=0).y)
    assert list(panels(plot.innovations(result))) == ["y1", "size FAILS, bias ok", "whiteness ok"]


@pytest.mark.parametrize(
    ("name", "magic"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_the_suffix_chooses_the_format(tmp_path, name, magic):
    plot.save(plot.estimates(AR1, [1], [1], [1]), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(magic)


def test_a_failed_drawing_leaves_the_old_picture(tmp_path):
    (tmp_path / "old.png").write_text("old")
    figure = plot.gains(design(AR1))
    figure.text(0, 0, r"$\notmath$")
    with pytest.raises(ValueError, match="notmath"):
        plot.save(figure, tmp_path / "old.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_bad_input_is_named(monkeypatch):
    with pytest.raises(KalmanError, match=r"\.png, \.svg or \.pdf"):
        plot.check_path("picture.gif")
    with pytest.raises(ScheduleError, match="design"):
        plot.gains(AR1)
    with pytest.raises(DataError, match="Y has 2 rows, but x has only 1"):
        plot.estimates(AR1, [1, 2], [1])
    with pytest.raises(DataError, match="no rows"):
        plot.estimates(AR1, [], [])
    with pytest.raises(DataError, match="number or date"):
        plot.estimates(AR1, [1], [1], time=["noon"])
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(KalmanError, match=r"\[plot\] extra"):
        plot.check_path("picture.png")


def test_matplotlib_loads_late_and_pyplot_never():
    script = """
import sys
from kalman_offline import Model, plot
assert "matplotlib" not in sys.modules
plot.estimates(Model(A=1, C=1, Q=1, R=1), [1, 2], [1, 2])
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
