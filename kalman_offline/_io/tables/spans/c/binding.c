/* The work on spans as Python functions. ../__init__.py says what each does. */
#include "arrays.h"
#include "split.h"

static Text text_of(PyObject *bytes) {
    const Byte *start = (const Byte *)PyBytes_AS_STRING(bytes);
    return (Text){start, start + PyBytes_GET_SIZE(bytes)};
}

/* Reads a Spans of Python's, and returns how many cells it has. All lie within its text. */
static Size read_spans(PyObject *packed, Spans *spans) {
    PyObject *text, *starts, *ends;
    expect(PyTuple_Check(packed));
    if (PyErr_Occurred() || !PyArg_ParseTuple(packed, "SOO", &text, &starts, &ends)) return 0;
    const Size count = size_along(starts, 0);
    spans->text = text_of(text).start;
    spans->starts = data_of(starts, NPY_INT64, count);
    spans->ends = data_of(ends, NPY_INT64, count);
    if (PyErr_Occurred()) return 0;
    const int64_t length = PyBytes_GET_SIZE(text);
    bool are_within = true;
    for (Size i = 0; i < count; i++) {
        const int64_t start = spans->starts[i], end = spans->ends[i];
        are_within &= 0 <= start && start <= end && end <= length;
    }
    expect(are_within);
    return count;
}

/* An array (2, columns, lines) for the starts and the ends, to which `grid` then points. */
static PyObject *new_grid(Text text, Size columns, Grid *grid) {
    expect(columns > 0);
    if (PyErr_Occurred()) return NULL;
    const int64_t rows = count_lines(text);
    /* Short lines under a wide header must not take much memory. */
    if (rows > 4 * (int64_t)length_of(text) / columns) Py_RETURN_NONE;
    npy_intp shape[] = {2, columns, (npy_intp)rows};
    PyObject *bounds = PyArray_SimpleNew(3, shape, NPY_INT64);
    if (!bounds) return NULL;
    int64_t *starts = PyArray_DATA((PyArrayObject *)bounds);
    *grid = (Grid){rows, columns, {text.start, starts, starts + rows * columns}};
    return bounds;
}

static PyObject *or_none(PyObject *result, bool is_good) {
    if (is_good) return result;
    Py_DECREF(result);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *delimited(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *text;
    char delimiter;
    Size columns;
    if (!PyArg_ParseTuple(args, "Scn", &text, &delimiter, &columns)) return NULL;
    Grid grid = {0};
    PyObject *bounds = new_grid(text_of(text), columns, &grid);
    if (!bounds || bounds == Py_None) return bounds;
    return or_none(bounds, split_delimited(text_of(text), (Byte)delimiter, &grid));
}

static PyObject *objects(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *text, *packed;
    if (!PyArg_ParseTuple(args, "SO", &text, &packed)) return NULL;
    Spans keys = {0};
    Grid grid = {0};
    PyObject *bounds = new_grid(text_of(text), read_spans(packed, &keys), &grid);
    if (!bounds || bounds == Py_None) return bounds;
    return or_none(bounds, split_objects(text_of(text), &keys, &grid));
}

static bool is_among(Text cell, const Spans *words, Size count) {
    for (Size i = 0; i < count; i++) {
        Text rest = cell;
        if (take_text(&rest, cell_of(words, i)) && !length_of(rest)) return true;
    }
    return false;
}

static bool read_number(Text cell, const Powers *powers, double *value) {
    Decimal number;
    Text rest = cell;
    if (!take_decimal(&rest, &number) || length_of(rest)) return false;
    if (to_double(number, powers, value)) return true;
    char copy[LONGEST_NUMBER + 1] = {0};
    memcpy(copy, cell.start, length_of(cell));
    *value = PyOS_string_to_double(copy, NULL, NULL);
    return !PyErr_Occurred();
}

static PyObject *numbers(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *packed, *packed_nulls, *significands, *scales;
    if (!PyArg_ParseTuple(args, "OO(OO)", &packed, &packed_nulls, &significands, &scales))
        return NULL;
    Spans cells = {0}, nulls = {0};
    npy_intp count = read_spans(packed, &cells);
    const Size null_count = read_spans(packed_nulls, &nulls);
    Powers powers;
    powers.significands = data_of(significands, NPY_UINT64, 2 * MOST_POWER + 1);
    powers.scales = data_of(scales, NPY_DOUBLE, 2 * MOST_POWER + 1);
    PyObject *result = PyErr_Occurred() ? NULL : PyArray_SimpleNew(1, &count, NPY_DOUBLE);
    if (!result) return NULL;

    double *values = PyArray_DATA((PyArrayObject *)result);
    for (Size i = 0; i < count; i++) {
        const Text cell = cell_of(&cells, i);
        if (read_number(cell, &powers, &values[i])) continue;
        if (!is_among(cell, &nulls, null_count)) return or_none(result, false);
        values[i] = NAN;
    }
    return result;
}

static PyObject *having(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *packed, *flags;
    if (!PyArg_ParseTuple(args, "OO", &packed, &flags)) return NULL;
    Spans cells = {0};
    npy_intp count = read_spans(packed, &cells);
    const Byte *set = data_of(flags, NPY_BOOL, 256);
    PyObject *result = PyErr_Occurred() ? NULL : PyArray_SimpleNew(1, &count, NPY_BOOL);
    if (!result) return NULL;

    npy_bool *has = PyArray_DATA((PyArrayObject *)result);
    for (Size i = 0; i < count; i++) {
        Text rest = cell_of(&cells, i);
        take_until(&rest, set);
        has[i] = length_of(rest) > 0;
    }
    return result;
}

static size_t total_length(const Spans *cells, Size count) {
    size_t total = 0;
    for (Size i = 0; i < count; i++) total += length_of(cell_of(cells, i));
    return total;
}

static PyObject *joined(const Spans *columns, Size width, Size rows, const Spans *separators) {
    size_t size = (size_t)rows * total_length(separators, width + 1);
    for (Size j = 0; j < width; j++) size += total_length(&columns[j], rows);
    PyObject *result = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    if (!result) return NULL;

    Byte *out = (Byte *)PyBytes_AS_STRING(result);
    for (Size row = 0; row < rows; row++) {
        for (Size j = 0; j < width; j++) {
            out = put(out, cell_of(separators, j));
            out = put(out, cell_of(&columns[j], row));
        }
        out = put(out, cell_of(separators, width));
    }
    return result;
}

static PyObject *join(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *packed, *packed_separators;
    Size rows;
    if (!PyArg_ParseTuple(args, "O!On", &PyTuple_Type, &packed, &packed_separators, &rows))
        return NULL;
    const Size width = PyTuple_GET_SIZE(packed);
    Spans separators = {0};
    Spans *columns = PyMem_New(Spans, width);
    if (!columns) return PyErr_NoMemory();
    expect(width > 0 && read_spans(packed_separators, &separators) == width + 1);
    for (Size j = 0; j < width; j++)
        expect(read_spans(PyTuple_GET_ITEM(packed, j), &columns[j]) == rows);
    PyObject *result = PyErr_Occurred() ? NULL : joined(columns, width, rows, &separators);
    PyMem_Free(columns);
    return result;
}

PyMODINIT_FUNC PyInit__native(void) {
    static PyMethodDef functions[] = {
        {"delimited", delimited, METH_VARARGS, NULL},
        {"objects", objects, METH_VARARGS, NULL},
        {"numbers", numbers, METH_VARARGS, NULL},
        {"having", having, METH_VARARGS, NULL},
        {"join", join, METH_VARARGS, NULL},
        {NULL, NULL, 0, NULL},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, functions};
    import_array();
    return PyModule_Create(&definition);
}
