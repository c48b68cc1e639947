/* Take a short block of rows without Python's checks, which would cost far more than the
 * arithmetic. For anything unusual, errors and warnings included, these change nothing and return
 * None. ../steppers.py describes the arguments. */
#pragma once

#include "holder_type.h"

#define SHORT_WORK (1 << 19) /* multiplications; more are worth releasing the GIL for */
#define TRACE_FIELDS 7

/* The leading axes of a call's arrays: rows, series, or both. */
typedef struct {
    int axes;
    npy_intp sizes[3]; /* with room for the last axis */
} Shape;

/* The data of a plain array of that shape, with `width` real numbers on one more axis; or NULL.
 * A single value needs no axis. */
static inline double *block_of(const Plan *plan, PyObject *object, Shape shape, Size width) {
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_CheckExact(object) || PyArray_TYPE(array) != item_type(plan) ||
        !PyArray_ISCARRAY_RO(array))
        return NULL;
    const int axes = PyArray_NDIM(array);
    const Size values = width >> plan->is_complex;
    const bool has_last_axis = axes == shape.axes + 1 && PyArray_DIM(array, shape.axes) == values;
    const bool needs_none = axes == shape.axes && values == 1;
    if (!has_last_axis && !needs_none) return NULL;
    if (!PyArray_CompareLists(PyArray_DIMS(array), shape.sizes, shape.axes)) return NULL;
    return PyArray_DATA(array);
}

/* Set up the job for Y and u, and find their shape. False unless they are plain and short. */
static bool read_block(Holder *self, PyObject *Y, PyObject *u, Shape *shape, Job *job) {
    if (!is_ready(self) || !PyArray_CheckExact(Y)) return false;
    if (shape->axes < 1 || shape->axes > 2 || PyArray_NDIM((PyArrayObject *)Y) < shape->axes)
        return false;
    shape->sizes[0] = PyArray_DIM((PyArrayObject *)Y, 0);
    shape->sizes[1] = shape->axes == 2 ? PyArray_DIM((PyArrayObject *)Y, 1) : 1;

    const Plan *plan = &self->kernel->plan;
    *job = self->all;
    job->rows = shape->sizes[0] * shape->sizes[1];
    job->span = self->series ? shape->sizes[1] : job->rows;
    job->stop_at = self->stop_at;
    job->Y = block_of(plan, Y, *shape, plan->m);
    if (plan->p) job->U = block_of(plan, u, *shape, plan->p);
    else if (u == Py_None) job->U = self->buffer; /* never read */
    const Size row_work = padded(plan->n) * (plan->n + plan->m + plan->p);
    return job->Y && job->U && job->rows <= SHORT_WORK / row_work;
}

/* Copy the states that the job may change to `saved`, or back from there. */
static void copy_states(const Plan *plan, const Job *job, Size count, char *saved, bool restores) {
    const Size sizes[] = {state_bytes(plan), memory_size(plan) * sizeof(double)};
    char *const arrays[] = {(char *)job->states, (char *)job->memory};
    const Size pieces = job->which ? count : 1;
    for (int part = 0; part < 2; part++) {
        const Size bytes = job->which ? sizes[part] : count * sizes[part];
        for (Size i = 0; bytes && i < pieces; i++, saved += bytes) {
            char *own = arrays[part] + (job->which ? job->which[i] * bytes : 0);
            memcpy(restores ? own : saved, restores ? saved : own, bytes);
        }
    }
}

/* Take all the job's rows, or else put the states back and return false. */
static bool take_block(Holder *self, Job *job) {
    const Plan *plan = &self->kernel->plan;
    const Size count = job->which ? job->rows : self->count;
    char *saved = PyMem_Malloc(count * (state_bytes(plan) + memory_size(plan) * sizeof(double)));
    if (!saved) return false;
    copy_states(plan, job, count, saved, false);
    const Stop stop = self->kernel->advance(plan, job, self->buffer + plan->m + plan->p);
    if (stop != DONE) copy_states(plan, job, count, saved, true);
    PyMem_Free(saved);
    return stop == DONE;
}

/* Make an array of that shape, with one more axis unless `width` is 0, and return its data. */
static void *new_block(PyObject **array, Shape shape, Size width, int type) {
    shape.sizes[shape.axes] = width;
    if (!PyErr_Occurred()) *array = PyArray_SimpleNew(shape.axes + (width > 0), shape.sizes, type);
    return *array ? PyArray_DATA((PyArrayObject *)*array) : NULL;
}

static PyObject *run_block(Holder *self, Job *job, Shape shape) {
    const Plan *plan = &self->kernel->plan;
    PyObject *X = NULL;
    job->X = new_block(&X, shape, plan->n >> plan->is_complex, item_type(plan));
    if (!X || take_block(self, job)) return X;
    Py_DECREF(X);
    Py_RETURN_NONE;
}

/* The same, but return a tuple of the fields of a Trace. */
static PyObject *trace_block(Holder *self, Job *job, Shape shape) {
    const Plan *plan = &self->kernel->plan;
    if (plan->is_complex) Py_RETURN_NONE;
    PyObject *fields[TRACE_FIELDS] = {NULL};
    job->X = new_block(fields, shape, plan->n, NPY_DOUBLE);
    job->details.x_pred = new_block(fields + 1, shape, plan->n, NPY_DOUBLE);
    job->details.innovation = new_block(fields + 2, shape, plan->m, NPY_DOUBLE);
    job->details.std = new_block(fields + 3, shape, plan->n, NPY_DOUBLE);
    job->details.nis = new_block(fields + 4, shape, 0, NPY_DOUBLE);
    job->details.loglik = new_block(fields + 5, shape, 0, NPY_DOUBLE);
    job->details.status = new_block(fields + 6, shape, 0, NPY_UINT8);

    PyObject *result = NULL;
    if (!PyErr_Occurred())
        result = take_block(self, job) ? PyTuple_New(TRACE_FIELDS) : Py_NewRef(Py_None);
    for (int i = 0; i < TRACE_FIELDS; i++) {
        if (result && result != Py_None) PyTuple_SET_ITEM(result, i, fields[i]);
        else Py_XDECREF(fields[i]);
    }
    return result;
}

static PyObject *run_block_into(Holder *self, Job *job, Shape shape, PyObject *out) {
    const Plan *plan = &self->kernel->plan;
    double *to = block_of(plan, out, shape, plan->n);
    const PyArrayObject *array = (PyArrayObject *)out;
    if (!to || PyArray_NDIM(array) == shape.axes || !PyArray_ISWRITEABLE(array)) Py_RETURN_NONE;
    PyObject *X = run_block(self, job, shape); /* since `out` may overlap Y */
    if (!X || X == Py_None) return X;
    memcpy(to, job->X, job->rows * plan->n * sizeof(double));
    Py_DECREF(X);
    return Py_NewRef(out);
}

static PyObject *stepper_try_short(Holder *self, PyObject *args) {
    PyObject *Y, *u, *out;
    Shape shape = {0};
    int is_traced = false;
    Job job;
    if (!PyArg_ParseTuple(args, "OOOi|p", &Y, &u, &out, &shape.axes, &is_traced)) return NULL;
    if (!read_block(self, Y, u, &shape, &job)) Py_RETURN_NONE;
    if (self->count != (self->series ? shape.sizes[0] : 1)) Py_RETURN_NONE;
    if (is_traced) return trace_block(self, &job, shape);
    return out == Py_None ? run_block(self, &job, shape) : run_block_into(self, &job, shape, out);
}

/* The index of each key's state, in memory that the caller frees. NULL if one is not known. */
static int64_t *slots_of(Holder *self, PyObject *keys, Size rows) {
    PyObject *listed = PySequence_Tuple(keys);
    if (!listed) return NULL;
    PyObject *slots = Py_NewRef(self->slots);
    int64_t *which = PyMem_Malloc(rows * sizeof(int64_t));
    bool are_known = which && PyTuple_GET_SIZE(listed) == rows;
    for (Size t = 0; are_known && t < rows; t++) {
        which[t] = slot_of(self, PyTuple_GET_ITEM(listed, t));
        are_known = which[t] >= 0;
    }
    Py_DECREF(listed);
    are_known = are_known && slots == self->slots;
    Py_DECREF(slots);
    if (are_known) return which;
    PyMem_Free(which);
    return NULL;
}

static PyObject *keyed_try_short(Holder *self, PyObject *args) {
    PyObject *keys, *Y, *u;
    Shape shape = {.axes = 1};
    int is_traced;
    Job job;
    if (!PyArg_ParseTuple(args, "OOOp", &keys, &Y, &u, &is_traced)) return NULL;
    const bool is_array = PyArray_CheckExact(keys) && PyArray_NDIM((PyArrayObject *)keys) == 1;
    if (!is_array && !PyList_CheckExact(keys) && !PyTuple_CheckExact(keys)) Py_RETURN_NONE;
    if (!read_block(self, Y, u, &shape, &job) || PyObject_Length(keys) != job.rows) Py_RETURN_NONE;

    const Size rows = job.rows;
    PyObject *plain_keys = is_array ? PyArray_ToList((PyArrayObject *)keys) : Py_NewRef(keys);
    int64_t *which = plain_keys ? slots_of(self, plain_keys, rows) : NULL;
    Py_XDECREF(plain_keys);
    if (!which) return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);

    /* A key's own __hash__ may have let another thread in, so look again. */
    PyObject *result;
    if (read_block(self, Y, u, &shape, &job) && job.rows == rows) {
        job.which = which;
        result = (is_traced ? trace_block : run_block)(self, &job, shape);
    } else {
        result = Py_NewRef(Py_None);
    }
    PyMem_Free(which);
    return result;
}
