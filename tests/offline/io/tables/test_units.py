"""Units in a header, and in a row below it."""

import pytest

from kalman_online import DataError


@pytest.mark.parametrize(
    ("header", "outputs"),
    [
        ("North (m),East (m)", ("east", "north")),
        ("north[m/s],EAST [kg/(m s)]", ("east", "north")),
        ("North,East", ("east (m)", "north (m)")),
        ("east (raw),east", ("east", "east (raw)")),
        ("y[1],y[0] (1/s)", ("y[0]", "y[1]")),
    ],
)
def test_names_match_without_their_units(read, header, outputs):
    assert read(f"{header}\n1,2\n", outputs).tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("header", "outputs"),
    [("a (m),a (ft)", ["a"]), ("a,b", ["a (in)", "a (out)"]), ("a (ft),b", ["a (m)"])],
)
def test_a_doubtful_match_is_refused(read, header, outputs):
    with pytest.raises(DataError, match="column"):
        read(f"{header}\n1,2\n", outputs)


@pytest.mark.parametrize(("units", "line"), [("tick,raw\n", 3), ("tick,raw\n,sampled\n", 4)])
def test_the_error_about_a_row_of_unknown_units_tells_how_to_skip_it(read, units, line):
    text = f"time,temp\n{units}0,20.5\n1,21\n"
    with pytest.raises(DataError, match=f"line 2.*--data-line {line}"):
        read(text, ["temp"])
    assert read(text, ["temp"], data_line=line).tolist() == [[20.5], [21]]


@pytest.mark.parametrize("rows", ["0,bad\n1,2\n", "0,1\ns,degC\n"])
def test_other_bad_rows_are_not_taken_for_units(read, rows):
    with pytest.raises(DataError, match="not a finite") as caught:
        read(f"time,temp\n{rows}", ["temp"])
    assert "--data-line" not in str(caught.value)
