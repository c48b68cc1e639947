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


@pytest.mark.parametrize(
    "head",
    [
        "t,a,b\ns,m,m\n",
        "t,p,q\nyyyy-mm-dd,m/s^2,°C\n",
        "t,a,b\n,kPa,widgets\n",
        '"t","a","b"\n"TS","Volts","Deg C"\n"","Avg","Smp"\n',
        "#t,a,b\n#yr,degT,m/s\n",
    ],
)
def test_a_row_of_units_is_skipped_with_a_note(read, head):
    with pytest.warns(UserWarning, match="taken for units"):
        assert read(f"{head}2024-01-01,1,2\n2024-01-02,3,4\n").tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("row", ["A,ERR,ERR", "2024-01-01,m,m", "x,#REF!,#REF!", "x,1,m"])
def test_a_bad_first_row_is_not_skipped(read, row):
    with pytest.raises(DataError, match="line 2"):
        read(f"t,a,b\n{row}\nB,1,2\nC,3,4\n")
