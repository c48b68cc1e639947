/* The Python type Kernel, which runs a plan over arrays that Python has checked. */
#pragma once

#include "arrays.h"
#include "kernel.h"

typedef struct {
    PyObject_HEAD
    Plan plan;
    Kernel *advance;
    PyObject *owner; /* the arguments, which keep the plan's arrays alive */
} KernelObject;

static PyObject *kernel_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    Plan plan = {0};
    const char *variant;
    long long horizon, period, settling, max_rejections;
    PyObject *dynamics, *measurement, *observed, *folded, *K, *S, *whitener, *log_norm, *std_pred,
        *std_filt, *after_seen, *after_lost, *provider;
    if (!PyArg_ParseTuple(args, "s(nnnnnLLLnippOOOOOOOOOOOO)OdL", &variant, &plan.n, &plan.m,
                          &plan.p, &plan.rows, &plan.cycle, &horizon, &period, &settling,
                          &plan.folds_from, &plan.input_lag, &plan.starts_predicted,
                          &plan.is_complex, &dynamics, &measurement, &observed, &folded, &K, &S,
                          &whitener, &log_norm, &std_pred, &std_filt, &after_seen, &after_lost,
                          &provider, &plan.gate, &max_rejections))
        return NULL;
    const Size n = plan.n, m = plan.m, p = plan.p, nodes = size_along(K, 0);
    plan.horizon = horizon, plan.period = period, plan.settling = settling;
    plan.max_rejections = max_rejections;
    expect(n > 0 && m > 0 && p >= 0 && !(m & plan.is_complex) && period >= 0);
    expect(0 <= plan.cycle && plan.cycle <= plan.rows && 0 < plan.rows && plan.rows <= nodes);
    plan.dynamics = stack_of(dynamics, (1 + p + n) * padded(n));
    plan.measurement = stack_of(measurement, (1 + p + n) * padded(m));
    plan.observed_length = size_along(observed, 0);
    expect(plan.observed_length > 0);
    plan.observed = data_of(observed, NPY_BOOL, plan.observed_length * m);
    plan.is_all_observed = plan.observed && !memchr(plan.observed, 0, plan.observed_length * m);
    plan.folded = data_of(folded, NPY_DOUBLE, (plan.rows + 1) * (1 + m + 2 * p + n) * padded(n));
    plan.K = data_of(K, NPY_DOUBLE, nodes * n * m);
    plan.S = data_of(S, NPY_DOUBLE, nodes * m * m);
    plan.whitener = data_of(whitener, NPY_DOUBLE, nodes * m * m);
    plan.log_norm = data_of(log_norm, NPY_DOUBLE, nodes);
    plan.std_pred = data_of(std_pred, NPY_DOUBLE, nodes * n);
    plan.std_filt = data_of(std_filt, NPY_DOUBLE, nodes * n);
    plan.after_seen = data_or_null(after_seen, NPY_INT64, nodes);
    plan.after_lost = data_or_null(after_lost, NPY_INT64, nodes);
    expect(!plan.after_seen == !plan.after_lost && (!plan.after_seen || plan.cycle));
    for (Size i = 0; !PyErr_Occurred() && plan.after_seen && i < nodes; i++)
        expect(0 <= plan.after_seen[i] && plan.after_seen[i] < nodes && plan.after_lost[i] < nodes);
    if (provider != Py_None && !PyErr_Occurred()) {
        plan.provider = PyCapsule_GetPointer(provider, PROVIDER_CAPSULE);
        expect(plan.provider && plan.provider->n == n && plan.provider->m == m);
    }
    Kernel *advance = advance_baseline;
#if HAS_AVX2
    if (wants_avx2(variant)) advance = advance_avx2;
#endif
    KernelObject *self = PyErr_Occurred() ? NULL : (KernelObject *)type->tp_alloc(type, 0);
    if (self) self->plan = plan, self->advance = advance, self->owner = Py_NewRef(args);
    return (PyObject *)self;
}

static void kernel_free(KernelObject *self) {
    Py_XDECREF(self->owner);
    Py_TYPE(self)->tp_free(self);
}

static State *states_of(const Plan *plan, PyObject *states, Size count) {
    State *data = data_of(states, NPY_VOID, count);
    expect(data && PyArray_ITEMSIZE((PyArrayObject *)states) == state_bytes(plan));
    return data;
}

static PyObject *kernel_advance(KernelObject *self, PyObject *args) {
    const Plan *plan = &self->plan;
    Job job = {0};
    int stop_at_gap;
    PyObject *states, *Y, *U, *X, *which, *slices, *x_pred, *innovation, *std, *nis, *loglik,
        *status;
    if (!PyArg_ParseTuple(args, "O(OOOOOOOOOOO)np", &states, &Y, &U, &which, &slices, &X, &x_pred,
                          &innovation, &std, &nis, &loglik, &status, &job.done, &stop_at_gap))
        return NULL;
    const Size rows = job.rows = size_along(Y, 0), count = size_along(states, 0);
    job.stop_at_gap = stop_at_gap;
    job.states = states_of(plan, states, count);
    job.Y = data_of(Y, NPY_DOUBLE, rows * plan->m);
    job.U = data_of(U, NPY_DOUBLE, rows * plan->p);
    job.X = data_of(X, NPY_DOUBLE, rows * plan->n);
    job.which = data_or_null(which, NPY_INT64, rows);
    job.slices = data_or_null(slices, NPY_INT64, rows);
    job.span = job.which || !count ? 1 : rows / count;
    expect(0 <= job.done && job.done <= rows && (job.which || job.span * count == rows));
    bool in_range = true;
    for (Size t = 0; job.which && t < rows; t++) in_range &= (size_t)job.which[t] < (size_t)count;
    for (Size t = 0; job.slices && t < rows; t++) in_range &= job.slices[t] >= 0;
    expect(in_range);
    if (status != Py_None)
        job.details = (Details){data_of(x_pred, NPY_DOUBLE, rows * plan->n),
                                data_of(innovation, NPY_DOUBLE, rows * plan->m),
                                data_of(std, NPY_DOUBLE, rows * plan->n),
                                data_of(nis, NPY_DOUBLE, rows),
                                data_of(loglik, NPY_DOUBLE, rows),
                                data_of(status, NPY_UINT8, rows)};
    if (PyErr_Occurred()) return NULL;

    double *scratch = PyMem_Malloc(sizeof(double) * scratch_size(plan));
    if (!scratch) return PyErr_NoMemory();
    Stop stop;
    Py_BEGIN_ALLOW_THREADS
    stop = self->advance(plan, &job, scratch);
    Py_END_ALLOW_THREADS
    PyMem_Free(scratch);
    return Py_BuildValue("in", (int)stop, job.done);
}

static PyTypeObject KernelType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "kalman_online._kernel._native.Kernel",
    .tp_basicsize = sizeof(KernelObject),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = kernel_new,
    .tp_dealloc = (destructor)kernel_free,
    .tp_methods =
        (PyMethodDef[]){{"advance", (PyCFunction)kernel_advance, METH_VARARGS, NULL}, {0}},
};
