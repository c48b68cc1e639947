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

/* The fields of a named tuple, in turn. After an error, every field is None. */
typedef struct {
    PyObject *tuple;
    Size next;
} Fields;

static inline PyObject *next_field(Fields *fields) {
    expect(PyTuple_Check(fields->tuple) && fields->next < PyTuple_GET_SIZE(fields->tuple));
    return PyErr_Occurred() ? Py_None : PyTuple_GET_ITEM(fields->tuple, fields->next++);
}

static inline int64_t next_integer(Fields *fields) {
    PyObject *field = next_field(fields);
    return PyErr_Occurred() ? 0 : PyLong_AsLongLong(field);
}

static void read_sizes(Fields *fields, Plan *plan) {
    plan->n = next_integer(fields);
    plan->m = next_integer(fields);
    plan->p = next_integer(fields);
    plan->rows = next_integer(fields);
    plan->cycle = next_integer(fields);
    plan->horizon = next_integer(fields);
    plan->period = next_integer(fields);
    plan->settling = next_integer(fields);
    plan->input_lag = next_integer(fields) != 0;
    plan->starts_predicted = next_integer(fields) != 0;
    plan->is_complex = next_integer(fields) != 0;
    plan->has_feedthrough = next_integer(fields) != 0;
    expect(plan->n > 0 && plan->m > 0 && plan->p >= 0 && !(plan->m & plan->is_complex));
    expect(0 <= plan->cycle && plan->cycle <= plan->rows && 0 < plan->rows && plan->period >= 0);
}

static Sparse read_sparse(PyObject *tuple, Size rows, Size columns, Size inputs) {
    Fields fields = {tuple, 0};
    PyObject *runs = next_field(&fields);
    Sparse M = {.count = size_along(runs, 0)};
    M.runs = data_of(runs, NPY_INT64, 4 * M.count);
    Size entries = 0;
    for (Size i = 0; M.runs && i < M.count; i++) {
        const Run run = M.runs[i];
        const int64_t height = run.is_diagonal ? run.length : 1;
        expect(0 <= run.row && -MARGIN <= run.column && 0 < run.length && run.length % 4 == 0);
        expect(run.row + height <= padded(rows));
        expect(run.column + run.length <= padded(columns) + MARGIN);
        entries += run.length;
    }
    M.values = stack_of(next_field(&fields), entries);
    M.dense = stack_of(next_field(&fields), (1 + inputs) * padded(rows));
    return M;
}

static void read_fast_form(Fields *fields, Plan *plan) {
    const Size n = plan->n, m = plan->m;
    const Size size = (1 + m + 2 * plan->p + n) * padded(n);
    plan->closed_loop = data_or_null(next_field(fields), NPY_DOUBLE, (plan->rows + 1) * size);
    Fields sparse = {next_field(fields), 0};
    if (plan->closed_loop) return;
    plan->sparse.A = read_sparse(next_field(&sparse), n, n, plan->p);
    plan->sparse.C = read_sparse(next_field(&sparse), m, n, plan->p);
    plan->sparse.K = data_of(next_field(&sparse), NPY_DOUBLE, plan->rows * m * padded(n));
}

static void read_model(Fields *fields, Plan *plan) {
    const Size n = plan->n, m = plan->m, p = plan->p;
    plan->dynamics = stack_of(next_field(fields), (1 + p + n) * padded(n));
    plan->measurement = stack_of(next_field(fields), (1 + p + n) * padded(m));
    plan->R_diagonal = stack_of(next_field(fields), m);
    PyObject *observed = next_field(fields);
    plan->observed_length = size_along(observed, 0);
    expect(plan->observed_length > 0);
    plan->observed = data_of(observed, NPY_BOOL, plan->observed_length * m);
    plan->is_all_observed = plan->observed && !memchr(plan->observed, 0, plan->observed_length * m);

    read_fast_form(fields, plan);
    plan->fast_until = data_of(next_field(fields), NPY_INT64, plan->rows);
    plan->rounding_floor = data_of(next_field(fields), NPY_DOUBLE, n);
}

static void read_graph(PyObject *tuple, Size entries, Plan *plan) {
    if (tuple == Py_None) return;
    Fields fields = {tuple, 0};
    Graph *graph = &plan->graph;
    graph->patterns = next_integer(&fields);
    graph->longest_outage = next_integer(&fields);
    expect(plan->cycle && 2 <= graph->patterns && graph->patterns <= 1 << MAX_SENSORS);
    if (PyErr_Occurred()) return;

    const Size edges = graph->patterns * plan->nodes;
    expect(entries == edges - plan->nodes);
    graph->sensor_bit = data_of(next_field(&fields), NPY_INT64, plan->m);
    graph->successors = data_of(next_field(&fields), NPY_INT64, edges);
    graph->is_covered = data_of(next_field(&fields), NPY_BOOL, edges);
    if (PyErr_Occurred()) return;
    bool in_range = true;
    for (Size j = 0; j < plan->m; j++)
        in_range &= (graph->sensor_bit[j] & (graph->patterns - 1)) != 0;
    for (Size i = 0; i < edges; i++) in_range &= (size_t)graph->successors[i] < (size_t)plan->nodes;
    expect(in_range);
}

static void read_nodes(Fields *fields, Plan *plan) {
    const Size n = plan->n, m = plan->m;
    PyObject *S = next_field(fields);
    plan->nodes = size_along(S, 0);
    plan->S = data_of(S, NPY_DOUBLE, plan->nodes * m * m);
    plan->std_pred = data_of(next_field(fields), NPY_DOUBLE, plan->nodes * n);
    plan->start_wait = data_of(next_field(fields), NPY_INT64, plan->nodes);

    PyObject *K = next_field(fields);
    const Size entries = size_along(K, 0);
    expect(plan->rows <= plan->nodes && plan->nodes <= entries);
    plan->K = data_of(K, NPY_DOUBLE, entries * n * m);
    plan->whitener = data_of(next_field(fields), NPY_DOUBLE, entries * m * m);
    plan->log_norm = data_of(next_field(fields), NPY_DOUBLE, entries);
    plan->std_filt = data_of(next_field(fields), NPY_DOUBLE, entries * n);
    read_graph(next_field(fields), entries, plan);
}

static PyObject *kernel_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    Plan plan = {0};
    Fields fields = {0};
    const char *variant;
    PyObject *provider;
    long long max_rejections;
    if (!PyArg_ParseTuple(args, "sOOdL", &variant, &fields.tuple, &provider, &plan.gate,
                          &max_rejections))
        return NULL;
    plan.max_rejections = max_rejections;
    read_sizes(&fields, &plan);
    read_model(&fields, &plan);
    read_nodes(&fields, &plan);
    if (provider != Py_None && !PyErr_Occurred()) {
        plan.provider = PyCapsule_GetPointer(provider, PROVIDER_CAPSULE);
        expect(plan.provider && plan.provider->n == plan.n && plan.provider->m == plan.m);
    }
    Kernel *advance = advance_baseline;
#if HAS_AVX2
    if (wants_avx2(variant)) advance = advance_avx2;
#endif
    if (PyErr_Occurred()) return NULL;

    KernelObject *self = (KernelObject *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->plan = plan;
    self->advance = advance;
    self->owner = Py_NewRef(args);
    return (PyObject *)self;
}

static void kernel_free(KernelObject *self) {
    Py_XDECREF(self->owner);
    Py_TYPE(self)->tp_free(self);
}

/* Point the job at a `States`, and return how many it holds. */
static Size read_states(const Plan *plan, PyObject *states, Job *job) {
    Fields fields = {states, 0};
    PyObject *records = next_field(&fields);
    const Size count = size_along(records, 0);
    job->states = data_of(records, NPY_VOID, count);
    expect(job->states && PyArray_ITEMSIZE((PyArrayObject *)records) == state_bytes(plan));
    job->memory = data_of(next_field(&fields), NPY_DOUBLE, count * memory_size(plan));
    return count;
}

static Details read_details(const Plan *plan, PyObject *tuple, Size rows) {
    Details details = {0};
    if (tuple == Py_None) return details;
    Fields fields = {tuple, 0};
    details.x_pred = data_of(next_field(&fields), NPY_DOUBLE, rows * plan->n);
    details.innovation = data_of(next_field(&fields), NPY_DOUBLE, rows * plan->m);
    details.std = data_of(next_field(&fields), NPY_DOUBLE, rows * plan->n);
    details.nis = data_of(next_field(&fields), NPY_DOUBLE, rows);
    details.loglik = data_of(next_field(&fields), NPY_DOUBLE, rows);
    details.status = data_of(next_field(&fields), NPY_UINT8, rows);
    details.P_index = data_or_null(next_field(&fields), NPY_INT64, rows);
    if (details.P_index) {
        details.output_std_pred = data_of(next_field(&fields), NPY_DOUBLE, rows * plan->m);
        details.output_std_filt = data_of(next_field(&fields), NPY_DOUBLE, rows * plan->m);
    }
    return details;
}

static void read_job(const Plan *plan, PyObject *tuple, Size states, Job *job) {
    Fields fields = {tuple, 0};
    PyObject *Y = next_field(&fields);
    const Size rows = size_along(Y, 0);
    job->rows = rows;
    job->Y = data_of(Y, NPY_DOUBLE, rows * plan->m);
    job->U = data_of(next_field(&fields), NPY_DOUBLE, rows * plan->p);
    job->X = data_of(next_field(&fields), NPY_DOUBLE, rows * plan->n);
    job->details = read_details(plan, next_field(&fields), rows);
    job->which = data_or_null(next_field(&fields), NPY_INT64, rows);
    job->times = data_or_null(next_field(&fields), NPY_INT64, rows);
    job->is_planned = data_or_null(next_field(&fields), NPY_BOOL, rows);
    job->action = (Action)next_integer(&fields);
    job->span = job->which || !states ? 1 : rows / states;
    expect(0 <= job->done && job->done <= rows && (job->which || job->span * states == rows));
    expect(!job->times == !job->is_planned);
    expect(job->action == STEP || (rows == states && !job->which));

    if (job->done) return; /* a job that goes on has been through this */
    bool in_range = true;
    for (Size t = 0; job->which && t < rows; t++)
        in_range &= (size_t)job->which[t] < (size_t)states;
    for (Size t = 0; job->times && t < rows; t++) in_range &= job->times[t] >= 0;
    expect(in_range);
}

static PyObject *kernel_advance(KernelObject *self, PyObject *args) {
    const Plan *plan = &self->plan;
    Job job = {0};
    PyObject *states, *rows;
    if (!PyArg_ParseTuple(args, "OOni", &states, &rows, &job.done, &job.stop_at)) return NULL;
    const Size count = read_states(plan, states, &job);
    read_job(plan, rows, count, &job);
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

static PyMethodDef kernel_methods[] = {
    {"advance", (PyCFunction)kernel_advance, METH_VARARGS, NULL},
    {0},
};

static PyTypeObject KernelType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "kalman_online._kernel._native.Kernel",
    .tp_basicsize = sizeof(KernelObject),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = kernel_new,
    .tp_dealloc = (destructor)kernel_free,
    .tp_methods = kernel_methods,
};
