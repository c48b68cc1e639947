/* The work on spans as Python functions. ../__init__.py says what each does. */
#include "arrays.h"
#include "join.h"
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
    spans->count = count;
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
    *grid = (Grid){rows, columns, {text.start, rows * columns, starts, starts + rows * columns}};
    return bounds;
}

static PyObject *delimited(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *text;
    char delimiter;
    Size columns;
    if (!PyArg_ParseTuple(args, "Scn", &text, &delimiter, &columns)) return NULL;
    Grid grid = {0};
    const Text lines = text_of(text);
    PyObject *bounds = new_grid(lines, columns, &grid);
    if (!bounds || bounds == Py_None) return bounds;
    Py_BEGIN_ALLOW_THREADS
    split_delimited(lines, (Byte)delimiter, &grid);
    Py_END_ALLOW_THREADS
    return bounds;
}

static PyObject *objects(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *text, *packed;
    if (!PyArg_ParseTuple(args, "SO", &text, &packed)) return NULL;
    Spans keys = {0};
    Grid grid = {0};
    const Text lines = text_of(text);
    PyObject *bounds = new_grid(lines, read_spans(packed, &keys), &grid);
    if (!bounds || bounds == Py_None) return bounds;
    Py_BEGIN_ALLOW_THREADS
    split_objects(lines, &keys, &grid);
    Py_END_ALLOW_THREADS
    return bounds;
}

static double read_exactly(Text number) {
    char copy[LONGEST_NUMBER + 1] = {0};
    memcpy(copy, number.start, length_of(number));
    return PyOS_string_to_double(copy, NULL, NULL);
}

static PyObject *numbers(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *packed, *packed_nulls, *significands, *scales;
    if (!PyArg_ParseTuple(args, "OO(OO)", &packed, &packed_nulls, &significands, &scales))
        return NULL;
    Spans cells = {0}, nulls = {0};
    npy_intp count = read_spans(packed, &cells);
    read_spans(packed_nulls, &nulls);
    Powers powers;
    powers.significands = data_of(significands, NPY_UINT64, 2 * MOST_POWER + 1);
    powers.scales = data_of(scales, NPY_DOUBLE, 2 * MOST_POWER + 1);
    PyObject *result = PyErr_Occurred() ? NULL : PyArray_SimpleNew(1, &count, NPY_DOUBLE);
    if (!result) return NULL;

    double *values = PyArray_DATA((PyArrayObject *)result);
    Py_BEGIN_ALLOW_THREADS
    for (Size i = 0; i < count; i++) values[i] = read_number(cell_of(&cells, i), &nulls, &powers);
    Py_END_ALLOW_THREADS
    for (Size i = 0; i < count; i++)
        if (values[i] == UNDECIDED) values[i] = read_exactly(cell_of(&cells, i));
    if (PyErr_Occurred()) Py_CLEAR(result);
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

static PyObject *joined(const Spans *columns, const Spans *separators) {
    const Size size = (Size)joined_length(columns, separators);
    PyObject *result = PyBytes_FromStringAndSize(NULL, size);
    if (!result) return NULL;
    Byte *out = (Byte *)PyBytes_AS_STRING(result);
    Py_BEGIN_ALLOW_THREADS
    join_rows(columns, separators, out);
    Py_END_ALLOW_THREADS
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
    PyObject *result = PyErr_Occurred() ? NULL : joined(columns, &separators);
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
