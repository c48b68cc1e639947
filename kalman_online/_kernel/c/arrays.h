/* From NumPy arrays to pointers, for both bindings. Python has validated what users gave; these
 * checks only make sure that no mistake of ours can reach past an array. Each function does
 * nothing once an error is set, so a binding asks PyErr_Occurred() once, after all of them. */
#pragma once

#define PY_SSIZE_T_CLEAN
#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <Python.h>
#include <numpy/arrayobject.h>

#include "common.h"

static inline void expect(bool condition) {
    if (!condition && !PyErr_Occurred())
        PyErr_SetString(PyExc_SystemError, "compiled code was given arguments that do not fit");
}

/* The data of a contiguous array of `count` items. */
static inline void *data_of(PyObject *object, int type, Size count) {
    PyArrayObject *array = (PyArrayObject *)object;
    expect(PyArray_Check(object) && PyArray_EquivTypenums(PyArray_TYPE(array), type) &&
           PyArray_ISCARRAY_RO(array) && PyArray_SIZE(array) == count);
    return PyErr_Occurred() ? NULL : PyArray_DATA(array);
}

static inline void *data_or_null(PyObject *object, int type, Size count) {
    return object == Py_None ? NULL : data_of(object, type, count);
}

static inline Size size_along(PyObject *object, int axis) {
    expect(PyArray_Check(object) && PyArray_NDIM((PyArrayObject *)object) > axis);
    return PyErr_Occurred() ? 0 : PyArray_DIM((PyArrayObject *)object, axis);
}

static inline Stack stack_of(PyObject *object, Size size) {
    Size length = size_along(object, 0);
    expect(length > 0);
    return (Stack){data_of(object, NPY_DOUBLE, length * size), length, size};
}

/* Whether a variant's name asks for AVX2. */
static inline bool wants_avx2(const char *variant) {
    bool avx2 = !strcmp(variant, "avx2");
    expect(avx2 ? runs_avx2() : !strcmp(variant, "baseline"));
    return avx2;
}
