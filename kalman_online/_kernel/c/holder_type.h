/* The Python type Holder, which holds the states of a filter or a bank, and can take one row in
 * place. Holder in ../steppers.py describes its members. */
#pragma once

#include "kernel_type.h"

#include <structmember.h>

typedef struct {
    PyObject_HEAD
    PyObject *states, *slots;
    KernelObject *kernel;      /* NULL if every call is Python's */
    Job all;                   /* points at the first state, and is otherwise empty */
    Size count;                /* of the states */
    Size series;               /* 0 for a filter without that axis */
    double *buffer;            /* y, u, and the kernel's scratch */
    Job one_row;               /* from that buffer */
    PyArrayObject *results[2]; /* the last two; a loop's variable still holds the last */
    int stop_at;
    char turn, is_busy;
} Holder;

static int holder_visit(Holder *self, visitproc visit, void *arg) {
    Py_VISIT(self->slots); /* a key may refer to its bank */
    return 0;
}

static void holder_free(Holder *self) {
    PyObject_GC_UnTrack(self);
    Py_CLEAR(self->kernel);
    Py_CLEAR(self->states);
    Py_CLEAR(self->slots);
    Py_CLEAR(self->results[0]);
    Py_CLEAR(self->results[1]);
    PyMem_Free(self->buffer);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *holder_hold(Holder *self, PyObject *args) {
    PyObject *given, *states, *slots;
    if (!PyArg_ParseTuple(args, "OOO!", &given, &states, &PyDict_Type, &slots)) return NULL;
    KernelObject *kernel = Py_IS_TYPE(given, &KernelType) ? (KernelObject *)given : NULL;
    if (kernel) {
        const Plan *plan = &kernel->plan;
        Job all = {0};
        const Size count = read_states(plan, states, &all);
        if (PyErr_Occurred()) return NULL;
        if (kernel != self->kernel) {
            const Size size = plan->m + plan->p + scratch_size(plan);
            double *buffer = PyMem_Malloc(sizeof(double) * size);
            if (!buffer) return PyErr_NoMemory();
            PyMem_Free(self->buffer);
            self->buffer = buffer;
            self->one_row = (Job){.rows = 1, .span = 1, .Y = buffer, .U = buffer + plan->m};
        }
        self->all = all;
        self->count = count;
    }
    Py_XSETREF(self->kernel, (KernelObject *)Py_XNewRef(kernel));
    Py_XSETREF(self->states, Py_NewRef(states));
    Py_XSETREF(self->slots, Py_NewRef(slots));
    Py_RETURN_NONE;
}

static PyMethodDef holder_methods[] = {
    {"_hold", (PyCFunction)holder_hold, METH_VARARGS, NULL},
    {0},
};

static PyMemberDef holder_members[] = {
    {"_states", T_OBJECT_EX, offsetof(Holder, states), READONLY, NULL},
    {"_slots", T_OBJECT_EX, offsetof(Holder, slots), READONLY, NULL},
    {"_series", T_PYSSIZET, offsetof(Holder, series), 0, NULL},
    {"_stop_at", T_INT, offsetof(Holder, stop_at), 0, NULL},
    {"_is_busy", T_BOOL, offsetof(Holder, is_busy), 0, NULL},
    {0},
};

static PyTypeObject HolderType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "kalman_online._kernel._native.Holder",
    .tp_basicsize = sizeof(Holder),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC,
    .tp_new = PyType_GenericNew,
    .tp_traverse = (traverseproc)holder_visit,
    .tp_dealloc = (destructor)holder_free,
    .tp_methods = holder_methods,
    .tp_members = holder_members,
};

static inline bool is_ready(const Holder *self) { return self->kernel && !self->is_busy; }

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

static inline int item_type(const Plan *plan) {
    return plan->is_complex ? NPY_CDOUBLE : NPY_DOUBLE;
}

static inline bool read_array(const Plan *plan, PyArrayObject *array, double *to, Size count) {
    if (PyArray_NDIM(array) != 1 || PyArray_DIM(array, 0) != count ||
        PyArray_TYPE(array) != item_type(plan) || !PyArray_ISNOTSWAPPED(array))
        return false;
    for (Size i = 0; i < count; i++)
        for (Size part = 0; part <= plan->is_complex; part++)
            memcpy(to++, (char *)PyArray_GETPTR1(array, i) + 8 * part, 8);
    return true;
}

/* Copy a vector that comes in one of the common forms; false for anything else. */
static inline bool read_vector(const Plan *plan, PyObject *object, double *to, Size size) {
    const Size count = size >> plan->is_complex;
    if (PyArray_CheckExact(object)) return read_array(plan, (PyArrayObject *)object, to, count);
    const bool is_list = PyList_CheckExact(object) || PyTuple_CheckExact(object);
    if ((is_list ? PySequence_Fast_GET_SIZE(object) : 1) != count) return false;
    for (Size i = 0; i < count; i++) {
        PyObject *item = is_list ? PySequence_Fast_GET_ITEM(object, i) : object;
        if (!plan->is_complex && PyFloat_Check(item)) {
            to[i] = PyFloat_AS_DOUBLE(item);
        } else if (plan->is_complex && PyComplex_Check(item)) {
            to[2 * i] = PyComplex_RealAsDouble(item);
            to[2 * i + 1] = PyComplex_ImagAsDouble(item);
        } else {
            return false;
        }
    }
    return true;
}

/* Making an array costs more than a step. So, as zip() does with its tuples, use an earlier one
 * again if no one else can still see it, and it is as we made it. */
static inline PyObject *fresh_result(Holder *self, npy_intp size, int type,
                                     PyArrayObject **retired) {
    self->turn ^= 1;
    PyArrayObject **slot = &self->results[(int)self->turn];
    PyArrayObject *old = *slot;
    const bool is_unseen =
        old && Py_REFCNT(old) == 1 && !((PyArrayObject_fields *)old)->weakreflist;
    if (is_unseen && PyArray_CHKFLAGS(old, NPY_ARRAY_CARRAY | NPY_ARRAY_OWNDATA) &&
        PyArray_NDIM(old) == 1 && PyArray_DIM(old, 0) == size && PyArray_TYPE(old) == type &&
        PyArray_ISNOTSWAPPED(old))
        return Py_NewRef(old);
    PyObject *made = PyArray_SimpleNew(1, &size, type);
    if (made) {
        *slot = (PyArrayObject *)Py_NewRef(made);
        *retired = old;
    }
    return made;
}

/* Give one row to the state at `index`, and return its estimate. For anything unusual, errors and
 * warnings included, change nothing and return NULL with no error set. */
ALWAYS_INLINE PyObject *take_row(Holder *self, Size index, Action action, PyObject *y,
                                 PyObject *u) {
    const Plan *plan = &self->kernel->plan;
    State *state = state_of(plan, self->all.states, index);
    double *inputs = self->buffer + plan->m;
    if (action != PREDICT && !read_vector(plan, y, self->buffer, plan->m)) return NULL;
    if (u != Py_None) {
        if (!plan->p || !read_vector(plan, u, inputs, plan->p)) return NULL;
    } else if (action == UPDATE && !plan->has_feedthrough) {
        action = UPDATE_WITHOUT_INPUT;
        memcpy(inputs, state->x + plan->n, sizeof(double) * plan->p);
    } else if (plan->p) {
        return NULL;
    }

    PyArrayObject *retired = NULL;
    PyObject *x = fresh_result(self, plan->n >> plan->is_complex, item_type(plan), &retired);
    if (!x) return NULL;
    Job *job = &self->one_row;
    job->states = state;
    job->memory = self->all.memory + index * memory_size(plan);
    job->action = action;
    job->X = PyArray_DATA((PyArrayObject *)x);
    job->stop_at = self->stop_at;
    job->done = 0;
    const Stop stop = self->kernel->advance(plan, job, inputs + plan->p);
    Py_XDECREF(retired); /* only now, since that may run a user's callback */
    if (stop != DONE) Py_CLEAR(x);
    return x;
}
