/* The Python type Stepper, the base of Filter. It takes a step or a short block, where Python's
 * checks would cost far more than the arithmetic. Stepper in ../reference.py describes its methods. */
#pragma once

#include "kernel_type.h"

#include <structmember.h>

typedef struct {
    PyObject_HEAD
    KernelObject *kernel; /* NULL if every call is Python's */
    PyObject *states;
    Size series;    /* 0 for a filter without that axis */
    double *buffer; /* y, u, and the kernel's scratch */
    Job job;        /* of one row, from that buffer */
    PyArrayObject *results[2]; /* the last two; a loop's variable still holds the last */
    char turn, is_busy, stops_at_gap;
} Stepper;

static void stepper_detach(Stepper *self) {
    Py_CLEAR(self->kernel);
    Py_CLEAR(self->states);
    Py_CLEAR(self->results[0]);
    Py_CLEAR(self->results[1]);
    PyMem_Free(self->buffer);
    self->buffer = NULL;
}

static void stepper_free(Stepper *self) {
    stepper_detach(self);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *stepper_attach(Stepper *self, PyObject *args) {
    PyObject *kernel, *states;
    Size series;
    if (!PyArg_ParseTuple(args, "OOn", &kernel, &states, &series)) return NULL;
    stepper_detach(self);
    if (Py_IS_TYPE(kernel, &KernelType)) {
        const Plan *plan = &((KernelObject *)kernel)->plan;
        State *state = states_of(plan, states, series ? series : 1);
        if (PyErr_Occurred()) return NULL;
        self->buffer = PyMem_Malloc(sizeof(double) * (plan->m + plan->p + scratch_size(plan)));
        if (!self->buffer) return PyErr_NoMemory();
        self->job =
            (Job){state, .rows = 1, .span = 1, .Y = self->buffer, .U = self->buffer + plan->m};
        self->kernel = (KernelObject *)Py_NewRef(kernel), self->states = Py_NewRef(states);
        self->series = series;
    }
    Py_RETURN_NONE;
}

/* Copy a vector that comes in one of the common forms; false for anything else. */
static inline bool read_vector(PyObject *object, double *to, Size size, bool is_complex) {
    const Size parts = 1 + is_complex, count = size >> is_complex;
    if (PyArray_CheckExact(object)) {
        PyArrayObject *array = (PyArrayObject *)object;
        if (PyArray_NDIM(array) != 1 || PyArray_DIM(array, 0) != count ||
            PyArray_TYPE(array) != (is_complex ? NPY_CDOUBLE : NPY_DOUBLE) ||
            !PyArray_ISNOTSWAPPED(array))
            return false;
        for (Size i = 0; i < count; i++)
            for (Size part = 0; part < parts; part++)
                memcpy(to++, (char *)PyArray_GETPTR1(array, i) + 8 * part, 8);
        return true;
    }
    const bool is_list = PyList_CheckExact(object) || PyTuple_CheckExact(object);
    if ((is_list ? PySequence_Fast_GET_SIZE(object) : 1) != count) return false;
    for (Size i = 0; i < count; i++) {
        PyObject *item = is_list ? PySequence_Fast_GET_ITEM(object, i) : object;
        if (!is_complex && PyFloat_Check(item)) {
            to[i] = PyFloat_AS_DOUBLE(item);
        } else if (is_complex && PyComplex_Check(item)) {
            to[2 * i] = PyComplex_RealAsDouble(item), to[2 * i + 1] = PyComplex_ImagAsDouble(item);
        } else {
            return false;
        }
    }
    return true;
}

/* Making an array costs more than a step. So, as zip() does with its tuples, use an earlier one
 * again if no one else can still see it, and it is as we made it. */
static inline PyObject *fresh_result(Stepper *self, npy_intp size, int type,
                                     PyArrayObject **retired) {
    PyArrayObject **slot = &self->results[(int)(self->turn ^= 1)], *old = *slot;
    const int flags = NPY_ARRAY_CARRAY | NPY_ARRAY_OWNDATA;
    if (old && Py_REFCNT(old) == 1 && !((PyArrayObject_fields *)old)->weakreflist &&
        PyArray_CHKFLAGS(old, flags) && PyArray_NDIM(old) == 1 && PyArray_DIM(old, 0) == size &&
        PyArray_TYPE(old) == type && PyArray_ISNOTSWAPPED(old))
        return Py_NewRef(old);
    PyObject *made = PyArray_SimpleNew(1, &size, type);
    if (made) *slot = (PyArrayObject *)Py_NewRef(made), *retired = old;
    return made;
}

static PyObject *general_step; /* the name "_step" */

/* Whatever is unusual, errors and warnings included, goes to the subclass's `_step`. */
static PyObject *stepper_step(Stepper *self, PyObject *const *args, Py_ssize_t positional,
                              PyObject *keywords) {
    const Size named = keywords ? PyTuple_GET_SIZE(keywords) : 0;
    const bool has_u = positional + named == 2 && args[1] != Py_None;
    const bool is_usual =
        named ? positional == 1 && named == 1 &&
                    !PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(keywords, 0), "u")
              : positional == 1 || positional == 2;
    if (is_usual && self->kernel && !self->series && !self->is_busy) {
        const Plan *plan = &self->kernel->plan;
        double *y = self->buffer, *u = y + plan->m;
        if (has_u == (plan->p > 0) && read_vector(args[0], y, plan->m, plan->is_complex) &&
            (!has_u || read_vector(args[1], u, plan->p, plan->is_complex))) {
            const int type = plan->is_complex ? NPY_CDOUBLE : NPY_DOUBLE;
            PyArrayObject *retired = NULL;
            PyObject *x = fresh_result(self, plan->n >> plan->is_complex, type, &retired);
            if (!x) return NULL;
            Job *job = &self->job;
            job->X = PyArray_DATA((PyArrayObject *)x), job->done = 0;
            job->stop_at_gap = self->stops_at_gap;
            const Stop stop = self->kernel->advance(plan, job, u + plan->p);
            Py_XDECREF(retired); /* only now, since that may run a user's callback */
            if (stop == DONE) return x;
            Py_DECREF(x);
        }
    }
    PyObject *general = PyObject_GetAttr((PyObject *)self, general_step);
    PyObject *x = general ? PyObject_Vectorcall(general, args, positional, keywords) : NULL;
    Py_XDECREF(general);
    return x;
}

#define SHORT_WORK (1 << 19) /* multiplications; more are worth releasing the GIL for */

/* The data of a plain array whose shape is the first `axes` of `rows`, then `width`; or NULL.
 * A width of 1 needs no axis. */
static double *block_of(PyObject *object, int type, int axes, const npy_intp *rows, Size width) {
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_CheckExact(object) || PyArray_TYPE(array) != type || !PyArray_ISCARRAY_RO(array))
        return NULL;
    const int more = PyArray_NDIM(array) - axes;
    if (more == 1 ? PyArray_DIM(array, axes) != width : more || width != 1) return NULL;
    return PyArray_CompareLists(PyArray_DIMS(array), rows, axes) ? PyArray_DATA(array) : NULL;
}

static PyObject *stepper_try_short(Stepper *self, PyObject *args) {
    PyArrayObject *Y, *out;
    PyObject *u;
    int axes;
    if (!PyArg_ParseTuple(args, "OOOi", &Y, &u, &out, &axes)) return NULL;
    if (!self->kernel || self->is_busy || !PyArray_CheckExact(Y) || axes < 1 || axes > 2 ||
        PyArray_NDIM(Y) < axes || (self->series && PyArray_DIM(Y, 0) != self->series))
        Py_RETURN_NONE;
    const Plan *plan = &self->kernel->plan;
    const int type = plan->is_complex ? NPY_CDOUBLE : NPY_DOUBLE, halve = plan->is_complex;
    npy_intp shape[3] = {PyArray_DIM(Y, 0), axes == 2 ? PyArray_DIM(Y, 1) : 1};
    Job job = {self->job.states, .rows = shape[0] * shape[1], .stop_at_gap = self->stops_at_gap};
    job.span = self->series ? shape[1] : job.rows, shape[axes] = plan->n >> halve;
    job.Y = block_of((PyObject *)Y, type, axes, shape, plan->m >> halve);
    if (plan->p) job.U = block_of(u, type, axes, shape, plan->p >> halve);
    else if (u == Py_None) job.U = self->buffer; /* never read */
    const bool has_out = (PyObject *)out != Py_None;
    const Size row_work = padded(plan->n) * (plan->n + plan->m + plan->p);
    if (!job.Y || !job.U || job.rows > SHORT_WORK / row_work ||
        (has_out && !(block_of((PyObject *)out, type, axes, shape, shape[axes]) &&
                      PyArray_NDIM(out) > axes && PyArray_ISWRITEABLE(out))))
        Py_RETURN_NONE;

    const size_t bytes = PyArray_NBYTES((PyArrayObject *)self->states);
    PyArrayObject *X = (PyArrayObject *)PyArray_SimpleNew(axes + 1, shape, type);
    void *before = X ? PyMem_Malloc(bytes) : NULL;
    if (!before) return Py_XDECREF(X), PyErr_NoMemory();
    memcpy(before, job.states, bytes), job.X = PyArray_DATA(X);
    const Stop stop = self->kernel->advance(plan, &job, self->buffer + plan->m + plan->p);
    if (stop != DONE) memcpy(job.states, before, bytes);
    else if (has_out) memcpy(PyArray_DATA(out), job.X, PyArray_NBYTES(X));
    PyObject *result = Py_NewRef(stop != DONE ? Py_None : (PyObject *)(has_out ? out : X));
    PyMem_Free(before), Py_DECREF(X);
    return result;
}

static PyTypeObject StepperType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "kalman_online._kernel._native.Stepper",
    .tp_basicsize = sizeof(Stepper),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)stepper_free,
    .tp_methods = (PyMethodDef[]){
        {"step", (PyCFunction)(void (*)(void))stepper_step, METH_FASTCALL | METH_KEYWORDS,
         "step($self, /, y, u=None)\n--\n\n"
         "Take one measurement, (m,), and return the estimate, (n,), as a fresh array."},
        {"_try_short", (PyCFunction)stepper_try_short, METH_VARARGS, NULL},
        {"_attach", (PyCFunction)stepper_attach, METH_VARARGS, NULL},
        {0},
    },
    .tp_members = (PyMemberDef[]){
        {"_is_busy", T_BOOL, offsetof(Stepper, is_busy), 0, NULL},
        {"_stops_at_gap", T_BOOL, offsetof(Stepper, stops_at_gap), 0, NULL},
        {0},
    },
};
