/* The Python types: Kernel runs a plan over arrays, and Stepper is Filter's `step`. */
#include "arrays.h"
#include "kernel.h"

#include <structmember.h>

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
        *std_filt, *after_seen, *after_lost, *supplier;
    if (!PyArg_ParseTuple(args, "s(nnnnnLLLnippOOOOOOOOOOOO)OdL", &variant, &plan.n, &plan.m,
                          &plan.p, &plan.rows, &plan.cycle, &horizon, &period, &settling,
                          &plan.folds_from, &plan.input_lag, &plan.starts_predicted, &plan.is_complex, &dynamics,
                          &measurement, &observed, &folded, &K, &S, &whitener, &log_norm,
                          &std_pred, &std_filt, &after_seen, &after_lost, &supplier, &plan.gate,
                          &max_rejections))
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
    if (supplier != Py_None && !PyErr_Occurred()) {
        plan.supplier = PyCapsule_GetPointer(supplier, SUPPLIER_CAPSULE);
        expect(plan.supplier && plan.supplier->n == n && plan.supplier->m == m);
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
    PyObject *states, *Y, *U, *X, *which, *slices, *x_pred, *innovation, *std, *nis, *loglik, *status;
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
    .tp_methods = (PyMethodDef[]){{"advance", (PyCFunction)kernel_advance, METH_VARARGS, NULL}, {0}},
};

typedef struct {
    PyObject_HEAD
    KernelObject *kernel; /* NULL if every step is Python's */
    PyObject *states;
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
    if (!PyArg_ParseTuple(args, "OO", &kernel, &states)) return NULL;
    stepper_detach(self);
    if (Py_IS_TYPE(kernel, &KernelType)) {
        const Plan *plan = &((KernelObject *)kernel)->plan;
        State *state = states_of(plan, states, 1);
        if (PyErr_Occurred()) return NULL;
        self->buffer = PyMem_Malloc(sizeof(double) * (plan->m + plan->p + scratch_size(plan)));
        if (!self->buffer) return PyErr_NoMemory();
        self->job = (Job){state, .rows = 1, .span = 1, .Y = self->buffer, .U = self->buffer + plan->m};
        self->kernel = (KernelObject *)Py_NewRef(kernel), self->states = Py_NewRef(states);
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
static inline PyObject *fresh_result(Stepper *self, npy_intp size, int type, PyArrayObject **retired) {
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
    const bool is_usual = named ? positional == 1 && named == 1 &&
                                      !PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(keywords, 0), "u")
                                : positional == 1 || positional == 2;
    if (is_usual && self->kernel && !self->is_busy) {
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
        {"_attach", (PyCFunction)stepper_attach, METH_VARARGS, NULL},
        {0},
    },
    .tp_members = (PyMemberDef[]){
        {"_is_busy", T_BOOL, offsetof(Stepper, is_busy), 0, NULL},
        {"_stops_at_gap", T_BOOL, offsetof(Stepper, stops_at_gap), 0, NULL},
        {0},
    },
};

PyMODINIT_FUNC PyInit__native(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1};
    import_array();
    general_step = PyUnicode_InternFromString("_step");
    PyObject *module = general_step ? PyModule_Create(&definition) : NULL;
    if (module && (PyModule_AddType(module, &KernelType) || PyModule_AddType(module, &StepperType) ||
                   PyModule_AddObjectRef(module, "RUNS_AVX2", runs_avx2() ? Py_True : Py_False)))
        Py_CLEAR(module);
    return module;
}
