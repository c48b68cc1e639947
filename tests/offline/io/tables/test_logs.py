"""Logs that come packed, in workbooks, as named arrays or in folders."""

import bz2
import datetime
import gzip
import io
import lzma
import pickle
import tarfile
import tracemalloc
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from numpy import nan
from numpy.testing import assert_array_equal

from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.tables.source import ReadOptions
from kalman_online import DataError

CSV = b"t,a,b\n1,1.5,-2\n2,,40\n3,7,8\n"
VALUES = np.array([[1.5, -2], [nan, 40], [7, 8]])
ARRAYS = {"t": np.arange(3), "b": VALUES[:, 1], "a": VALUES[:, 0]}


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def texts(path, wanted=()):
    with open_table(path, ReadOptions(), wanted) as table:
        chunks = list(table.chunks([]))
    columns = enumerate(table.names)
    return {name: [c for chunk in chunks for c in chunk.columns[j].texts()] for j, name in columns}


def hdf5(arrays, **options):
    def write(file):
        with h5py.File(file, "w", **options) as root:
            root.update(arrays)

    return saved(write)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"run {number}", number)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def archive(name, content=CSV):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
            packed.writestr(name, content)

    return saved(write)


def mat(variables, **options):
    return saved(lambda file: scipy.io.savemat(file, variables, **options))


def npz(**arrays):
    return saved(lambda file: np.savez_compressed(file, **arrays))


MATLAB_73 = hdf5({name: array[None] for name, array in ARRAYS.items()}, userblock_size=512)
LOGS = {
    "gzip": gzip.compress(CSV),
    "gzip in members": gzip.compress(CSV[:9]) + gzip.compress(CSV[9:]) + bytes(9),
    "gzip of UTF-16": gzip.compress(CSV.decode().encode("utf-16")),
    "gzip of JSON": gzip.compress(
        pd.DataFrame(ARRAYS).to_json(lines=True, orient="records").encode()
    ),
    "gzip of Parquet": gzip.compress(pd.DataFrame(ARRAYS).to_parquet()),
    "xlsx": workbook([["Run 7"], [], ["t", "a", "b"], [1, 1.5, -2], [2, "#N/A", 40], [3, "7", 8]]),
    "npz": npz(**ARRAYS, rate=10),
    "npz of a matrix": npz(Y=VALUES),
    "npz of records": npz(log=np.rec.fromarrays(ARRAYS.values(), names=list(ARRAYS))),
    "mat of rows": mat(ARRAYS | {"rate": 10, "site": "north"}),
    "mat of columns": mat(ARRAYS, oned_as="column", do_compression=True),
    "mat of a struct": mat({"log": ARRAYS}),
    "mat 7.3": b"MATLAB 7.3 MAT-file".ljust(512) + MATLAB_73[512:],
    "h5": hdf5({f"run/{name}": array for name, array in ARRAYS.items()} | {"key": ["x", "é", ""]}),
}


@pytest.mark.parametrize("log", LOGS)
def test_the_content_tells_the_format(read, monkeypatch, log):
    assert_array_equal(read(LOGS[log], name="log"), VALUES)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(LOGS[log])))
    assert [len(cells) for cells in texts(None).values()][:2] == [3, 3]


@pytest.mark.parametrize("log", LOGS)
def test_a_log_that_is_cut_short_is_refused(read, log):
    with pytest.raises(DataError, match=r"log: .*(damaged|cut short)"):
        read(LOGS[log][:-13], name="log")


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as packed:
        packed.addfile(tarfile.TarInfo("log.csv"))


NOT_READ = {
    ".xz": lzma.compress(CSV),
    ".bz2": bz2.compress(CSV),
    ".zip": archive("log.csv"),
    ".ods": archive("content.xml"),
    ".xls": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504),
    ".feather": saved(pd.DataFrame(ARRAYS).to_feather),
    ".pkl": pickle.dumps(ARRAYS, 4),
    ".tar": saved(tar),
    "netCDF": b"CDF\x01" + bytes(28),
}


@pytest.mark.parametrize("name", NOT_READ)
def test_a_format_that_is_not_read_is_named(read, name):
    with pytest.raises(DataError, match=f"{name}.* not read"):
        read(NOT_READ[name])


def test_text_under_a_false_name_is_read(read):
    assert_array_equal(read(CSV.replace(b",", b"\t"), name="export.xls"), VALUES)


def test_what_unpacks_beyond_the_limits_is_refused_at_once(read, tmp_path):
    with pytest.raises(DataError, match="limit of 32 MiB"):
        read(gzip.compress(b"a,b\n") + gzip.compress(b"1,2\n" * 2**18) * 2000)
    book = bytearray(archive("xl/worksheets/sheet1.xml"))
    size = book.rindex(b"PK\x01\x02") + 24
    book[size : size + 4] = (2**30).to_bytes(4, "little")
    with pytest.raises(DataError, match="limit of 256 MiB"):
        read(bytes(book))
    with h5py.File(tmp_path / "vast.h5", "w") as root:
        root.create_dataset("a", (10**12,), float, chunks=(1024,))
    with pytest.raises(DataError, match="limit of 1 GiB"):
        read(None, name="vast.h5")


def test_a_long_gzip_log_streams_in_flat_memory(tmp_path):
    rows = "".join(f"{t},{t * 0.37},{'north field ' * 20}\n" for t in range(2000)).encode()
    path = tmp_path / "log.csv.gz"
    path.write_bytes(gzip.compress(b"t,a,site\n") + gzip.compress(rows) * 80)  # 40 MB
    tracemalloc.start()
    with open_table(path, ReadOptions(), ["a"]) as table:
        count = sum(map(len, table.chunks([1])))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 160_000
    assert peak < 12e6


def test_dates_and_times_in_cells_are_intact(tmp_path):
    midnight = datetime.datetime(2024, 3, 1)
    hours = datetime.timedelta(hours=25.5, milliseconds=250)
    rows = [[t.date(), t, t.time(), t - midnight, 0.1] for t in (midnight, midnight + hours)]
    path = tmp_path / "log.xlsx"
    path.write_bytes(workbook([["day", "when", "clock", "elapsed", "a"], *rows]))
    assert texts(path) == {
        "day": ["2024-03-01", "2024-03-02"],
        "when": ["2024-03-01 00:00:00", "2024-03-02 01:30:00.250000"],
        "clock": ["00:00:00", "01:30:00.250000"],
        "elapsed": ["0.0", "91800.25"],
        "a": ["0.1", "0.1"],
    }


def test_a_workbooks_dates_give_the_steps(kalman, tmp_path):
    (tmp_path / "m.toml").write_text("A = 1\nC = 1\nQ = 1\nR = 1\ndt = 86400")
    rows = [[datetime.date(2024, 3, day), y] for day, y in ((1, 0), (4, 5))]
    (tmp_path / "log.xlsx").write_bytes(workbook([["day", "y1"], *rows]))
    last = kalman("run", "m.toml", "log.xlsx", "--time", "day").stdout.split()[-1].split(",")
    assert (last[0], float(last[-1])) == ("2024-03-04", pytest.approx(5 * 4 / (4 + 1)))


def test_the_sheet_with_the_names_is_read(read):
    content = workbook([["x", "y"], [1, 2]], [["b", "a"], [3, 4]])
    with pytest.warns(UserWarning, match="Of 2 sheets, 'run 1' is read"):
        assert_array_equal(read(content), [[4, 3]])


def test_a_bad_cell_of_a_sheet_is_named(read):
    with pytest.raises(DataError, match="row 4, column 'b': '#DIV/0!'"):
        read(workbook([["a", "b"], [1, 2], [], [3, "#DIV/0!"]]))


def test_numbers_that_were_typed_as_text_are_read_unless_ambiguous(read):
    rows = [["a", "b"], [1.234, "−3.625"], ["1227,1", "1,227.1"], ["１２．５", 2]]
    assert_array_equal(read(workbook(rows)), [[1.234, -3.625], [1227.1, 1227.1], [12.5, 2]])
    with pytest.raises(DataError, match="'1,234' is ambiguous"):
        read(workbook([*rows, ["1,234", 1]]))


def test_formulas_without_values_are_announced(read):
    with pytest.warns(UserWarning, match="never been calculated"):
        read(workbook([["a", "b"], [1, 2], [3, "=A3*2"]]))


def test_a_matrix_gives_numbered_columns_along_the_vectors(tmp_path):
    names = np.array(["x", "yy", "x"], object)
    (path := tmp_path / "log").write_bytes(mat({"t": [1, 2, 3], "Y": VALUES.T, "key": names}))
    expected = {"Y1": ["1.5", "", "7.0"], "Y2": ["-2.0", "40.0", "8.0"], "key": list(names)}
    assert texts(path) == {"t": ["1", "2", "3"]} | expected


def test_arrays_of_other_lengths(read):
    with pytest.warns(UserWarning, match="left out: imu"):
        assert_array_equal(read(npz(**ARRAYS, imu=np.zeros(30))), VALUES)
    with pytest.raises(DataError, match="a has 3, b has 2"):
        read(npz(a=[1, 2, 3], b=[1, 2]))
    with pytest.raises(DataError, match="pickled"):
        read(npz(a=[{}], b=[1]))


def test_a_schedule_is_not_data(kalman, read, tmp_path):
    (tmp_path / "m.toml").write_text("A = 1\nC = 1\nQ = 1\nR = 1")
    kalman("design", "m.toml", "-o", "m.h5")
    with pytest.raises(DataError, match="a schedule, not data"):
        read(None, name="m.h5")


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_version_3_of_npy_has_its_names_in_utf8(read):
    records = np.rec.fromarrays(VALUES.T[::-1], names=["b", "Δp"])
    assert_array_equal(read(saved(lambda file: np.save(file, records)), ["Δp", "b"]), VALUES)
    assert_array_equal(read(npz(log=records), ["Δp", "b"]), VALUES)


def test_a_folder_of_parts_with_their_keys(tmp_path):
    parts = {
        "site=007/part.2.parquet": {"a": [1]},
        "site=007/part.10.parquet": {"a": [2.5], "b": [3]},
        "site=a%2Fb/0000": {"b": [5], "a": [4.5]},
        "site=__HIVE_DEFAULT_PARTITION__/_temporary/part.0.parquet": {"a": [9]},
    }
    for name, columns in parts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(columns).to_parquet(tmp_path / name)
    (tmp_path / "_SUCCESS").touch()
    expected = {"a": ["1.0", "2.5", "4.5"], "b": ["", "3", "5"], "site": ["007", "007", "a/b"]}
    assert texts(tmp_path) == expected
    (tmp_path / "site=007/part.3.parquet").write_bytes(b"PAR1")
    with pytest.raises(DataError, match=r"part\.3\.parquet: .*damaged"):
        texts(tmp_path)


def test_a_folder_without_parts_is_refused(tmp_path):
    with pytest.raises(DataError, match="folder without Parquet files"):
        texts(tmp_path)


@pytest.mark.parametrize(
    ("missing", "expected"),
    [
        (["B=99", "a=999", "x=y"], [[99, nan], [nan, nan]]),
        (["2=99", "999", "b=x=y"], [[99, nan], [nan, nan]]),
    ],
)
def test_missing_for_one_column(read, missing, expected):
    assert_array_equal(read("a,b\n99,99.0\n999,x=y\n", missing=missing), expected)


def test_a_misspelt_column_in_missing_is_announced(read):
    with pytest.warns(UserWarning, match="no column 'c'"):
        assert_array_equal(read("a,b\n99,c=99\n", missing=["c=99"]), [[99, nan]])
