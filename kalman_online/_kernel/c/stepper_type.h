/* The Python types Stepper and KeyedStepper, the bases of Filter and FilterBank. They take a step
 * or a short block, where Python's checks would cost far more than the arithmetic. Whatever is
 * unusual goes to the subclass's method of the same name, with an underscore in front.
 * ../steppers.py is the same without a compiler. */
#pragma once

#include "holder_type.h"

#define SHORT_WORK (1 << 19) /* multiplications; more are worth releasing the GIL for */

typedef struct {
    PyObject *const *args;
    Py_ssize_t positional;
    PyObject *keywords;
} Call;

/* The u of a call that has `others` positional arguments before it: None if it is left out, and
 * NULL for a call of any other form. */
static inline PyObject *input_of(Call call, Size others) {
    const Size named = call.keywords ? PyTuple_GET_SIZE(call.keywords) : 0;
    if (!named && call.positional == others) return Py_None;
    if (!named && call.positional == others + 1) return call.args[others];
    const bool names_u = named == 1 && call.positional == others &&
                         !PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(call.keywords, 0), "u");
    return names_u ? call.args[others] : NULL;
}

static PyObject *call_subclass(Holder *self, const char *name, Call call) {
    if (PyErr_Occurred()) return NULL;
    PyObject *method = PyObject_GetAttrString((PyObject *)self, name);
    if (!method) return NULL;
    PyObject *x = PyObject_Vectorcall(method, call.args, call.positional, call.keywords);
    Py_DECREF(method);
    return x;
}

ALWAYS_INLINE PyObject *take_or_pass_on(Holder *self, Action action, const char *name, Call call) {
    const bool has_y = action != PREDICT;
    PyObject *u = input_of(call, has_y);
    PyObject *x = NULL;
    if (u && is_ready(self) && !self->series && self->count == 1)
        x = take_row(self, 0, action, has_y ? call.args[0] : NULL, u);
    return x ? x : call_subclass(self, name, call);
}

static PyObject *stepper_step(Holder *self, PyObject *const *args, Py_ssize_t count,
                              PyObject *keywords) {
    return take_or_pass_on(self, STEP, "_step", (Call){args, count, keywords});
}

static PyObject *stepper_predict(Holder *self, PyObject *const *args, Py_ssize_t count,
                                 PyObject *keywords) {
    return take_or_pass_on(self, PREDICT, "_predict", (Call){args, count, keywords});
}

static PyObject *stepper_update(Holder *self, PyObject *const *args, Py_ssize_t count,
                                PyObject *keywords) {
    return take_or_pass_on(self, UPDATE, "_update", (Call){args, count, keywords});
}

/* The index of a key's state, or -1 if Python must find or make it. */
static inline Size slot_of(Holder *self, PyObject *key) {
    /* A key's own __hash__ may let another thread in, which may replace the dictionary. */
    PyObject *slots = Py_NewRef(self->slots);
    PyObject *slot = PyDict_GetItemWithError(slots, key);
    Size index = slot && slots == self->slots ? PyLong_AsSsize_t(slot) : -1;
    Py_DECREF(slots);
    if (index < 0 && PyErr_Occurred() && PyErr_ExceptionMatches(PyExc_TypeError)) PyErr_Clear();
    return index < self->count ? index : -1;
}

static PyObject *keyed_step(Holder *self, PyObject *const *args, Py_ssize_t count,
                            PyObject *keywords) {
    const Call call = {args, count, keywords};
    PyObject *u = input_of(call, 2);
    const Size index = u && is_ready(self) ? slot_of(self, args[0]) : -1;
    PyObject *x = NULL;
    if (index >= 0 && is_ready(self)) x = take_row(self, index, STEP, args[1], u);
    return x ? x : call_subclass(self, "_step", call);
}

/* The data of a plain array whose shape is the first `axes` of `rows`, then `width` real numbers;
 * or NULL. A single value needs no axis. */
static double *block_of(const Plan *plan, PyObject *object, int axes, const npy_intp *rows,
                        Size width) {
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_CheckExact(object) || PyArray_TYPE(array) != item_type(plan) ||
        !PyArray_ISCARRAY_RO(array))
        return NULL;
    const Size values = width >> plan->is_complex;
    const bool has_last_axis = PyArray_NDIM(array) == axes + 1 && PyArray_DIM(array, axes) == values;
    const bool needs_none = PyArray_NDIM(array) == axes && values == 1;
    if (!has_last_axis && !needs_none) return NULL;
    return PyArray_CompareLists(PyArray_DIMS(array), rows, axes) ? PyArray_DATA(array) : NULL;
}

/* Take all the job's rows, or else put the states back and return false. */
static bool take_block(Holder *self, Job *job) {
    const Plan *plan = &self->kernel->plan;
    const size_t record_bytes = self->count * state_bytes(plan);
    const size_t memory_bytes = self->count * memory_size(plan) * sizeof(double);
    char *before = PyMem_Malloc(record_bytes + memory_bytes);
    if (!before) return false;
    memcpy(before, job->states, record_bytes);
    memcpy(before + record_bytes, job->memory, memory_bytes);
    const Stop stop = self->kernel->advance(plan, job, self->buffer + plan->m + plan->p);
    if (stop != DONE) {
        memcpy(job->states, before, record_bytes);
        memcpy(job->memory, before + record_bytes, memory_bytes);
    }
    PyMem_Free(before);
    return stop == DONE;
}

static PyObject *stepper_try_short(Holder *self, PyObject *args) {
    PyArrayObject *Y, *out;
    PyObject *u;
    int axes;
    if (!PyArg_ParseTuple(args, "OOOi", &Y, &u, &out, &axes)) return NULL;
    if (!is_ready(self) || !PyArray_CheckExact(Y) || axes < 1 || axes > 2 || PyArray_NDIM(Y) < axes)
        Py_RETURN_NONE;
    if (self->count != (self->series ? PyArray_DIM(Y, 0) : 1)) Py_RETURN_NONE;

    const Plan *plan = &self->kernel->plan;
    npy_intp shape[3] = {PyArray_DIM(Y, 0), axes == 2 ? PyArray_DIM(Y, 1) : 1};
    Job job = self->all;
    job.rows = shape[0] * shape[1];
    job.span = self->series ? shape[1] : job.rows;
    job.stop_at = self->stop_at;
    job.Y = block_of(plan, (PyObject *)Y, axes, shape, plan->m);
    if (plan->p) job.U = block_of(plan, u, axes, shape, plan->p);
    else if (u == Py_None) job.U = self->buffer; /* never read */
    const Size row_work = padded(plan->n) * (plan->n + plan->m + plan->p);
    if (!job.Y || !job.U || job.rows > SHORT_WORK / row_work) Py_RETURN_NONE;

    const bool has_out = (PyObject *)out != Py_None;
    if (has_out && !(block_of(plan, (PyObject *)out, axes, shape, plan->n) &&
                     PyArray_NDIM(out) > axes && PyArray_ISWRITEABLE(out)))
        Py_RETURN_NONE;

    shape[axes] = plan->n >> plan->is_complex;
    PyArrayObject *X = (PyArrayObject *)PyArray_SimpleNew(axes + 1, shape, item_type(plan));
    if (!X) return NULL;
    job.X = PyArray_DATA(X);
    PyObject *result = Py_None;
    if (take_block(self, &job)) {
        if (has_out) memcpy(PyArray_DATA(out), job.X, PyArray_NBYTES(X));
        result = (PyObject *)(has_out ? out : X);
    }
    Py_INCREF(result);
    Py_DECREF(X);
    return result;
}

/* Their docstrings are those of ../steppers.py, which binding.c copies in. */
#define METHOD(name, function) \
    {name, (PyCFunction)(void (*)(void))function, METH_FASTCALL | METH_KEYWORDS, NULL}

static PyTypeObject StepperType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "kalman_online._kernel._native.Stepper",
    .tp_base = &HolderType,
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_methods = (PyMethodDef[]){
        METHOD("step", stepper_step),
        METHOD("predict", stepper_predict),
        METHOD("update", stepper_update),
        {"_try_short", (PyCFunction)stepper_try_short, METH_VARARGS, NULL},
        {0},
    },
};

static PyTypeObject KeyedStepperType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "kalman_online._kernel._native.KeyedStepper",
    .tp_base = &HolderType,
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_methods = (PyMethodDef[]){METHOD("step", keyed_step), {0}},
};
