"""Pictures of what `estimate` returns, and those of the commands."""

from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from kalman_offline import Column, Model, estimate, models, plot
from kalman_online import DataError
from tests.offline.plot.drawn import area, drawn, panels

SCHEDULES = Path(__file__).parents[3] / "schedules"
LEVEL = Model(A=1, C=1, Q=1, R=4, states=["level"], outputs=["y"])
DAYS = pd.date_range("2024-01-01", periods=6)
Y = [3.0, 5, 4, 7, 8, 6]


@pytest.fixture
def figures(monkeypatch):
    """Those that the commands would save."""
    saved = []
    monkeypatch.setattr(plot, "save", lambda figure, path: saved.append(figure))
    return saved


def bounds(axes, label, when):
    vertices = np.vstack(area(axes, label))
    return np.unique(vertices[vertices[:, 0] == when, 1])


@pytest.mark.parametrize("has_model", [True, False])
@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
def test_a_result_is_drawn_with_its_predictions_and_forecast(kind, has_model):
    result = estimate(LEVEL, kind({"y": Y}), forecast=2)
    (axes,) = plot.estimates(*[LEVEL][:has_model], result).axes
    x, std, pred = (np.array(result[name]) for name in ("level", "level_std", "y_pred"))
    assert_allclose(drawn(axes, "measured"), [np.arange(1, 7), Y])
    assert_allclose(drawn(axes, "estimate")[1], x)
    assert_allclose(drawn(axes, "predicted")[1], pred)
    assert drawn(axes, "forecast begins")[0][0] == 6.5
    # Two steps ahead, the variance has grown by 2 Q, and a sample's by R as well.
    assert_allclose(bounds(axes, "±2σ", 8), x[5] + np.array([-2, 2]) * np.sqrt(std[5] ** 2 + 2))
    spread = np.array([-2, 2]) * np.sqrt(std[5] ** 2 + 6)
    assert_allclose(bounds(axes, "predicted ±2σ", 8), x[5] + spread)


def test_rows_are_drawn_in_the_order_of_their_dates():
    result = estimate(LEVEL, pd.DataFrame({"y": Y}, DAYS)[::-1])
    (axes,) = plot.estimates(LEVEL, result).axes
    days, values = drawn(axes, "measured")
    assert_allclose(days, matplotlib.dates.date2num(DAYS))
    assert_allclose(values, Y)


def test_days_that_a_log_leaves_out_are_missing_and_no_line_bridges_them():
    days = pd.date_range("2024-01-01", periods=12)
    result = estimate(LEVEL, pd.DataFrame({"y": np.arange(9.0)}, days.delete([5, 6, 7])))
    (axes,) = plot.estimates(LEVEL, result).axes
    when, level = drawn(axes, "estimate")
    assert_allclose(when, matplotlib.dates.date2num(days))
    assert np.flatnonzero(np.isnan(level)).tolist() == [5, 6, 7]
    (gap,) = area(axes, "missing")
    assert [gap[:, 0].min(), gap[:, 0].max()] == [when[5] - 0.5, when[7] + 0.5]


def test_an_irregular_log_has_no_absent_steps():
    model = models.kinematic(0, outputs=["y"])
    data = {"t": np.random.default_rng(0).exponential(size=50).cumsum(), "y": np.ones(50)}
    (axes,) = plot.estimates(model, estimate(model, data, time="t"), time="t").axes
    assert_allclose(drawn(axes, "estimate"), [data["t"], data["y"]])


@pytest.mark.parametrize("by_command", [True, False])
@pytest.mark.parametrize("jitter", [0, 0.5])
def test_an_outage_is_missing_where_intervals_are_taken_exactly(
    kalman, figures, jitter, by_command
):
    intervals = 1 + jitter * np.random.default_rng(0).uniform(-1, 1, 80)
    intervals[40] = 90
    log = pd.DataFrame({"t": intervals.cumsum(), "y": np.arange(80.0)})
    model = models.kinematic(0, dt=None, outputs=["y"])
    if by_command:
        model.save("m.toml")
        options = ["--time", "t", "--forecast", 2, "--plot", "p.png"]
        kalman("run", "m.toml", *options, stdin=log.to_csv(index=False))
    else:
        result = estimate(model, log, time="t", forecast=2)
        figures.append(plot.estimates(model, result, time="t"))
    axes = figures[0].axes[0]
    when, level = drawn(axes, "estimate")
    is_within = (when > log.t[39] + 1e-6) & (when < log.t[40] - 1e-6)
    assert np.isnan(level).tolist() == is_within.tolist()
    (gap,) = area(axes, "missing")
    assert_allclose([gap[:, 0].min(), gap[:, 0].max()], log.t[39:41], atol=0.6)
    assert_allclose(drawn(axes, "measured"), log.T)


def test_a_forecast_with_a_longer_step_than_the_log_is_an_unbroken_line(kalman, figures):
    log = pd.DataFrame({"t": np.arange(30) / 10, "y": np.arange(30.0)})
    model = models.kinematic(0, dt=1, outputs=["y"])
    model.save("m.toml")
    options = ["--time", "t", "--forecast", 4, "--plot", "p.png"]
    kalman("run", "m.toml", *options, stdin=log.to_csv(index=False))
    result = estimate(model, log, time="t", forecast=4)
    figures.append(plot.estimates(model, result, time="t"))
    for figure in figures:
        when, level = drawn(figure.axes[0], "estimate")
        assert_allclose(when, [*log.t, 3.9, 4.9, 5.9, 6.9])
        assert np.isfinite(level).all()


@pytest.mark.parametrize(("zone", "label"), [("", "t"), ("+02:00", "t (UTC)")])
def test_the_axis_says_when_it_is_in_utc(kalman, figures, zone, label):
    log = pd.DataFrame({"t": [f"2024-06-01T0{hour}:00:00{zone}" for hour in range(6)], "y": Y})
    LEVEL.save("m.toml")
    kalman("run", "m.toml", "--time", "t", "--plot", "p.png", stdin=log.to_csv(index=False))
    for table in (log, log.assign(t=pd.to_datetime(log.t))):
        figures.append(plot.estimates(LEVEL, estimate(LEVEL, table, time="t"), time="t"))
    assert [figure.axes[0].get_xlabel() for figure in figures] == [label] * 3


def test_the_first_series_is_drawn_without_its_markers_of_missing_samples():
    data = {
        "id": list("abab" * 2),
        "t": [0, 0, 1, 1, 2, 2, 3, 3],
        "y": [1, 9, -99, 9, 2, 9, 1e6, 9],
    }
    result = estimate(LEVEL, data, time="t", by="id", missing=-99, gate=5)
    figure = plot.estimates(LEVEL, result, time="t", by="id")
    assert figure.get_suptitle() == "The first of 2 series: a"
    assert figure.axes[0].get_xlabel() == "t"
    assert_allclose(drawn(figure.axes[0], "measured"), [[0, 2], [1, 2]])
    assert list(drawn(figure.axes[0], "rejected")[0]) == [3]


def test_a_regressor_shows_its_coefficient_and_the_fitted_output():
    model = Model(A=1, C=[Column("price")], Q=0, R=1, states=["beta"], outputs=["y"])
    result = estimate(model, {"price": [1.0, 2, 3], "y": [2.0, 4, 6]})
    found = panels(plot.estimates(model, result))
    assert_allclose(drawn(found["y"], "estimate")[1], [2, 4, 6])
    assert_allclose(drawn(found["beta"], "estimate")[1], 2)


def test_a_state_named_as_its_output_is_told_from_the_data():
    model = LEVEL.replace(states=["y"])
    result = estimate(model, {"y": Y})
    (axes,) = plot.estimates(model, result).axes
    assert_allclose(drawn(axes, "measured")[1], Y)
    assert_allclose(drawn(axes, "estimate")[1], result["y_est"])


def test_a_table_that_is_no_result_is_refused():
    with pytest.raises(DataError, match=r"no column for the state 'level'.*estimate\(\)"):
        plot.estimates(LEVEL, {"y": Y})
    with pytest.raises(DataError, match="do not tell its states"):
        plot.estimates({"y": Y})
    with pytest.raises(DataError, match="only a model"):
        plot.estimates(LEVEL)


def test_the_picture_of_co2_has_its_components_and_a_forecast_band(kalman, figures):
    files = [SCHEDULES / "co2.toml", SCHEDULES / "co2.csv"]
    options = ["--time", "date", "--forecast", 52, "--plot", "co2.png"]
    lines = kalman("run", *files, *options).stdout.splitlines()
    assert "_pred" not in lines[0]
    found = panels(figures[0])
    assert list(found) == ["co2", "level", "slope", "season_52.18", "co2: forecast"]
    for name, (low, high) in {"co2": (300, 390), "level": (300, 390), "slope": (-1, 1)}.items():
        assert low < found[name].get_ylim()[0] < found[name].get_ylim()[1] < high
    weeks, forecast = drawn(found["co2: forecast"], "predicted")
    assert len(weeks) == 52
    low, high = bounds(found["co2: forecast"], "predicted ±2σ", weeks[-1])
    assert_allclose([forecast[-1], (high - low) / 4], [373, 0.9], atol=0.15)


def test_the_command_draws_past_predictions_only_if_they_are_asked_for(kalman, figures):
    LEVEL.save("m.toml")
    kalman("run", "m.toml", "--plot", "p.png", stdin="y\n1\n3\n2\n")
    kalman("run", "m.toml", "--plot", "p.png", "--predictions", stdin="y\n1\n3\n2\n")
    plain, full = (drawn(figure.axes[0], "predicted")[1] for figure in figures)
    assert not plain.size
    assert_allclose(full[1:], [1, 1 + 2 * 5 / 9])


def test_the_command_draws_the_forecast_of_a_model_with_correlated_noise(kalman, figures):
    models.correlated(LEVEL, 0.5).save("m.toml")
    options = ["--forecast", 1, "--plot", "p.png"]
    plain = kalman("run", "m.toml", *options[:2], stdin="y\n1\n3\n2\n").stdout
    assert kalman("run", "m.toml", *options, stdin="y\n1\n3\n2\n").stdout == plain
    (axes,) = figures[0].axes
    result = estimate("m.toml", {"y": [1, 3, 2]}, forecast=1)
    expected = result["y_pred"][3] + np.array([-2, 2]) * result["y_pred_std"][3]
    assert_allclose(bounds(axes, "predicted ±2σ", 4), expected)


def test_inspect_draws_the_gains(kalman, figures):
    LEVEL.save("m.toml")
    kalman("inspect", "m.toml", "--plot", "gains.svg")
    assert_allclose(drawn(panels(figures[0])["level: gain"], "K from y")[1][:2], [1, 5 / 9])


@pytest.mark.parametrize("value", ["1.7e308", "5e300"])
def test_a_vast_sample_gets_a_message_and_no_picture(kalman, value):
    LEVEL.save("m.toml")
    result = kalman("run", "m.toml", "--plot", "p.png", stdin=f"y\n1\n{value}\n2\n")
    assert result.exit_code == 1
    assert result.stderr.startswith("Error: ")
    assert f"{float(value):g}" in result.stderr
    assert not Path("p.png").exists()


def test_names_reach_the_file_as_they_are_written(tmp_path):
    names = [r"$\alpha$ <b>&", "_hidden$1$"]
    model = Model(A=1, C=[[1], [1]], Q=1, R=1, states=[r"$x_1$"], outputs=names)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plot.save(plot.estimates(model, [[1, 2], [2, 3]], [1, 2]), tmp_path / "names.svg")
    texts = set(ElementTree.parse(tmp_path / "names.svg").getroot().itertext())
    assert {r"$x_1$", *(f"measured: {name}" for name in names)} <= texts
