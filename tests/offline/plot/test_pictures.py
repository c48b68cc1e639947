import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_offline import Model, check, design, models, plot, replan, simulate
from kalman_online import DataError, Filter, KalmanError, ScheduleError, Status
from tests.offline.plot.drawn import area, drawn, panels

AR1 = Model(A=0.8, C=1, Q=0.36, R=1, P0=1)
TRACKER = models.kinematic(1, q=0.01)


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


SEASONAL = models.structural(
    level=0.01, slope=1e-6, seasons=[{"period": 52.18, "harmonics": 4, "variance": 1e-4}]
)


def filtered(model, Y):
    return Filter(design(model, steps=len(Y)), gaps=replan).trace(Y)


@pytest.mark.parametrize("has_std", [True, False])
def test_a_season_is_one_panel_and_the_start_up_sets_no_axis(has_std):
    weeks = np.arange(400)
    season = 3 * np.sin(2 * np.pi * weeks / 52.18)
    y = 300 + 0.02 * weeks + season + np.random.default_rng(0).normal(size=400)
    trace = filtered(SEASONAL, y)
    assert abs(trace.x[:20, 0] - 300).max() > 1000
    found = panels(plot.estimates(SEASONAL, y, trace.x, trace.std if has_std else None))
    assert list(found) == ["y1", "level", "slope", "season_52.18"]
    assert_allclose(drawn(found["season_52.18"], "estimate")[1][-100:], season[-100:], atol=1.2)
    for name, span in {"y1": 30, "level": 50, "slope": 2, "season_52.18": 40}.items():
        low, high = found[name].get_ylim()
        values = drawn(found[name], "estimate")[1]
        assert high - low < span
        assert low < values[100:].min() < values[100:].max() < high


def test_a_true_transient_is_no_start_up():
    x = 1000 * 0.5 ** np.arange(100)
    (axes,) = plot.estimates(AR1.replace(C=2), [], x, np.ones(100)).axes[1:]
    assert axes.get_ylim()[1] > 1000


def test_the_gains_of_a_season_are_those_of_its_sum():
    schedule = design(SEASONAL, steps=300)
    found = panels(plot.gains(schedule))
    assert len(found) == 6
    weights = np.r_[0, 0, 4 * [1, 0]]
    gain = found["season_52.18: gain"]
    assert_allclose(drawn(gain, "K from y1")[1][-1], weights @ schedule.K[-1])
    assert np.ptp(gain.get_ylim()) < abs(schedule.K[:, 2]).max() / 10
    variance = drawn(found["season_52.18: variance"], "P(n|n)")[1][-1]
    assert_allclose(variance, weights @ schedule.P_filt[-1] @ weights)


def test_the_states_of_correlated_noise_are_left_out():
    model = models.correlated(AR1, 0.3)
    trace = filtered(model, [1.0, 2.0, 3.0])
    (axes,) = plot.estimates(model, [1, 2, 3], trace.x, trace.std).axes
    assert_allclose(drawn(axes, "estimate")[1], trace.x[:, 0])
    assert_allclose(drawn(axes, "measured")[1], [1, 2, 3])
    assert list(panels(plot.gains(design(model)))) == ["x1: gain", "x1: variance"]


def test_a_slower_sensor_is_missing_only_when_it_is_overdue():
    """Two logs, merged by time: each row has a sample of one sensor."""
    fast = np.arange(0, 30, 0.1)
    slow = np.delete(np.arange(0.05, 30, 1.0), [20, 21])
    time = np.sort(np.r_[fast, slow])
    is_slow = np.isin(time, slow)
    Y = np.where(np.column_stack([is_slow, ~is_slow]), 1.0, np.nan)
    model = TRACKER.replace(C=np.eye(2), R=1, outputs=None)
    found = panels(plot.estimates(model, Y, np.ones(Y.shape), time=time))
    (gap,) = area(found["x"], "missing")
    assert_allclose([gap[:, 0].min(), gap[:, 0].max()], [19.05, 22.05], atol=0.05)
    assert not found["x_velocity"].collections


def test_a_sensor_that_jitters_is_not_missing():
    fast = np.random.default_rng(0).uniform(0.2, 1.8, 500).cumsum()
    slow = np.arange(0, fast[-1], 5)
    time = np.sort(np.r_[fast, slow])
    is_slow = np.isin(time, slow)
    Y = np.where(np.column_stack([is_slow, ~is_slow]), 1.0, np.nan)
    model = TRACKER.replace(C=np.eye(2), R=1, outputs=None)
    figure = plot.estimates(model, Y, np.ones(Y.shape), time=time)
    assert not panels(figure)["x_velocity"].collections


def test_each_colour_has_one_meaning():
    model = TRACKER.replace(C=[[1, 0], [1, 0], [0, 1], [0, 1]], R=1, outputs=list("abcd"))
    Y = simulate(model, 30, seed=0).y
    Y[9, 0] = np.nan
    trace = filtered(model, Y)
    figures = [plot.gains(design(model)), plot.estimates(model, Y, trace.x, trace.std)]
    meanings = {}
    for figure in figures:
        for line in (line for axes in figure.axes for line in axes.lines):
            if not line.get_label().startswith("_"):
                meanings.setdefault(line.get_color(), set()).add(line.get_label())
    assert sorted(map(sorted, meanings.values())) == [
        *([f"K from {name}", f"measured: {name}"] for name in "abcd"),
        ["P(n|n)", "estimate"],
        ["P(n|n−1)", "infinite (diffuse)"],
        ["steady level"],
    ]


def test_a_short_forecast_gets_a_close_up_with_its_whole_band():
    pred = np.arange(210.0)
    pred_std = np.r_[np.ones(200), np.linspace(2, 50, 10)]
    found = panels(plot.estimates(AR1, pred[:200], pred, pred=pred, pred_std=pred_std))
    close_up = found["x1: forecast"]
    assert close_up.get_xlim() == (170.5, 210.5)
    assert_allclose(drawn(close_up, "predicted")[1], pred[170:])
    (band,) = area(close_up, "predicted ±2σ")
    assert list(np.unique(band[band[:, 0] == 210, 1])) == [109, 309]
    assert all(axes.get_ylim()[1] > 309 for axes in found.values())


def test_a_value_too_large_for_an_axis_is_refused_unless_it_was_rejected(tmp_path):
    with pytest.raises(DataError, match=r"x1 reaches 1.7e\+308.*larger units") as caught:
        plot.estimates(AR1, [1, 1.7e308], [1, 1])
    assert caught.value.row == 1
    with pytest.raises(DataError, match="The time reaches"):
        plot.estimates(AR1, [1, 1], [1, 1], time=[0, 1.7e308])
    with pytest.raises(ScheduleError, match="too large to draw"):
        plot.gains(design(Model(A=1, C=1, Q=1e300, R=1e300), steps=3))
    figure = plot.estimates(AR1, [1e300, 1.7e308], [-1e300, 1], [1, 1], [0, Status.REJECTED])
    plot.save(figure, tmp_path / "edge.png")
    assert drawn(figure.axes[0], "rejected")[1] < figure.axes[0].get_ylim()[1]


def test_innovations_are_drawn_with_their_density_and_correlation():
    result = check(AR1, simulate(AR1, 400, seed=0).y)
    series, histogram, correlation = plot.innovations(result).axes
    z = result.innovations[:, 0]
    assert_allclose(drawn(series, "the data")[1], z)
    density, edges, _ = histogram.patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(1, abs=0.01)
    assert correlation.lines[0].get_ydata()[0] == pytest.approx(z[1:] @ z[:-1] / (z @ z), abs=0.01)
