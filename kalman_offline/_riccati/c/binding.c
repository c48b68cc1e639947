/* The recursion's loops as Python functions. Each takes a system as ../recursion.py packs it. */
#include "arrays.h"
#include "recursion.h"

static void read_bound(PyObject *packed, System *s) {
    PyObject *inverse, *per_gain, *process_noise, *negligible;
    s->bound = (Bound){0};
    if (packed == Py_None || PyErr_Occurred()) return;
    if (!PyArg_ParseTuple(packed, "OOOOdd", &inverse, &per_gain, &process_noise, &negligible,
                          &s->bound.trigger, &s->bound.forgotten))
        return;
    s->bound.inverse = data_of(inverse, NPY_DOUBLE, s->n);
    s->bound.per_gain = data_of(per_gain, NPY_DOUBLE, s->n);
    s->bound.process_noise = data_of(process_noise, NPY_DOUBLE, s->m);
    s->bound.negligible = data_of(negligible, NPY_DOUBLE, s->m + s->n);
}

static Pattern read_pattern(PyObject *array, Size rows, Size n) {
    const Size groups = padded(rows) / 4;
    const Pattern pattern = data_or_null(array, NPY_INT32, groups * (n + 1));
    for (Size i = 0; pattern && i < groups * (n + 1); i++) {
        const bool is_count = i % (n + 1) == 0;
        if (pattern[i] < 0 || pattern[i] >= n + is_count) expect(false);
    }
    return pattern;
}

/* Returns the loops of the system's variant, or NULL with an error set. */
static const Loops *read_system(PyObject *packed, System *s) {
    const char *variant;
    PyObject *A, *G_chol_Q, *C, *chol_R, *A_pattern, *C_pattern, *observed, *bound;
    if (!PyArg_ParseTuple(packed, "snnnnnOOOOOOOppdO", &variant, &s->n, &s->m, &s->q, &s->d,
                          &s->slack, &A, &G_chol_Q, &C, &chol_R, &A_pattern, &C_pattern, &observed,
                          &s->starts_predicted, &s->is_singular, &s->log_base, &bound))
        return NULL;
    expect(s->n > 0 && s->m > 0 && s->q > 0 && s->d >= 0 && s->slack >= 0);
    s->A = stack_of(A, s->n * padded(s->n));
    s->G_chol_Q = stack_of(G_chol_Q, s->q * padded(s->n));
    s->C = stack_of(C, s->n * padded(s->m));
    s->chol_R = stack_of(chol_R, s->m * padded(s->m));
    s->A_pattern = read_pattern(A_pattern, s->n, s->n);
    s->C_pattern = read_pattern(C_pattern, s->m, s->n);
    s->observed_length = size_along(observed, 0);
    expect(s->observed_length > 0);
    s->observed = data_of(observed, NPY_BOOL, s->observed_length * s->m);
    read_bound(bound, s);
    const Loops *loops = &loops_baseline;
#if HAS_AVX2
    if (wants_avx2(variant)) loops = &loops_avx2;
#endif
    return PyErr_Occurred() ? NULL : loops;
}

static PyObject *design(PyObject *Py_UNUSED(module), PyObject *args) {
    System s;
    Design job = {0};
    PyObject *system, *chol_P, *gains, *K, *P_pred, *P_filt, *S, *whitener, *log_norm, *factors;
    if (!PyArg_ParseTuple(args, "O!nOO(OOOOOO)O", &PyTuple_Type, &system, &job.first, &chol_P,
                          &gains, &K, &P_pred, &P_filt, &S, &whitener, &log_norm, &factors))
        return NULL;
    const Loops *loops = read_system(system, &s);
    if (!loops) return NULL;

    const Size n = s.n, m = s.m, count = size_along(K, 0);
    expect(job.first >= 0);
    job.count = count;
    job.chol_P = data_of(chol_P, NPY_DOUBLE, factor_size(&s));
    if (gains != Py_None) job.gains = stack_of(gains, n * m);
    expect(gains == Py_None || !s.bound.inverse || !s.d);
    job.K = data_of(K, NPY_DOUBLE, count * n * m);
    job.P_pred = data_or_null(P_pred, NPY_DOUBLE, count * n * n);
    job.P_filt = data_or_null(P_filt, NPY_DOUBLE, count * n * n);
    job.S = data_or_null(S, NPY_DOUBLE, count * m * m);
    job.whitener = data_of(whitener, NPY_DOUBLE, count * m * m);
    job.log_norm = data_of(log_norm, NPY_DOUBLE, count);
    job.factors = data_or_null(factors, NPY_DOUBLE, count * factor_size(&s));
    if (PyErr_Occurred()) return NULL;

    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = loops->design(&s, &job);
    Py_END_ALLOW_THREADS
    return outcome == FINISHED ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

/* Called without the GIL. If a signal's handler raises, its exception stays set. */
static bool is_interrupted(void) {
    const PyGILState_STATE state = PyGILState_Ensure();
    const bool has_raised = PyErr_CheckSignals() < 0;
    PyGILState_Release(state);
    return has_raised;
}

static PyObject *sweep(PyObject *Py_UNUSED(module), PyObject *args) {
    System s;
    Sweep job = {.is_interrupted = is_interrupted, .swamped_row = -1};
    PyObject *system, *chol_P, *Y, *drive, *mean, *entry, *white, *X, *std, *P, *output_std;
    PyObject *K, *whitener, *innovation;
    if (!PyArg_ParseTuple(args, "O!O(OOOpO)(OOOOOOOO)n", &PyTuple_Type, &system, &chol_P, &Y,
                          &drive, &mean, &job.mean_is_predicted, &entry, &white, &X, &std, &P,
                          &output_std, &K, &whitener, &innovation, &job.budget))
        return NULL;
    const Loops *loops = read_system(system, &s);
    if (!loops) return NULL;

    const Size n = s.n, m = s.m, count = size_along(Y, 0);
    job.count = count;
    job.chol_P = data_of(chol_P, NPY_DOUBLE, factor_size(&s));
    job.Y = data_of(Y, NPY_DOUBLE, count * m);
    job.drive = stack_of(drive, n);
    job.mean = data_of(mean, NPY_DOUBLE, n);
    job.entry = data_or_null(entry, NPY_INT64, count);
    for (Size t = 0; job.entry && t < count; t++) expect(job.entry[t] >= -1);
    job.white = data_or_null(white, NPY_DOUBLE, count * m);
    job.X = data_or_null(X, NPY_DOUBLE, count * n);
    job.std = data_or_null(std, NPY_DOUBLE, count * n);
    job.P = data_or_null(P, NPY_DOUBLE, count * n * n);
    job.output_std = data_or_null(output_std, NPY_DOUBLE, count * m);
    job.K = data_or_null(K, NPY_DOUBLE, count * n * m);
    if (job.K) job.whitener = data_of(whitener, NPY_DOUBLE, count * m * m);
    if (job.K) job.innovation = data_of(innovation, NPY_DOUBLE, count * m);
    expect(job.budget >= 0);
    if (PyErr_Occurred()) return NULL;

    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = loops->sweep(&s, &job);
    Py_END_ALLOW_THREADS
    if (outcome == INTERRUPTED) return NULL;
    if (outcome == OUT_OF_MEMORY) return PyErr_NoMemory();
    return Py_BuildValue("ddnnn", job.log_norm, job.nis, job.certain, job.swamped_row, job.updates);
}

static PyObject *score(PyObject *Py_UNUSED(module), PyObject *args) {
    System s;
    Score job = {.is_interrupted = is_interrupted};
    PyObject *dual, *K, *whitener, *white, *time_index, *pairs, *terms, *first;
    if (!PyArg_ParseTuple(args, "O!(OOOO)OOO", &PyTuple_Type, &dual, &K, &whitener, &white,
                          &time_index, &pairs, &terms, &first))
        return NULL;
    const Loops *loops = read_system(dual, &s);
    if (!loops) return NULL;

    const Size n = s.n, m = s.m, count = size_along(K, 0);
    expect(s.q == m);
    job.count = count;
    job.pair_count = size_along(pairs, 0);
    job.K = data_of(K, NPY_DOUBLE, count * n * m);
    job.whitener = data_of(whitener, NPY_DOUBLE, count * m * m);
    job.white = data_of(white, NPY_DOUBLE, count * m);
    job.time_index = data_of(time_index, NPY_INT64, count);
    job.pairs = data_of(pairs, NPY_INT64, 2 * job.pair_count);
    job.terms = data_of(terms, NPY_DOUBLE, count * job.pair_count);
    job.first = data_of(first, NPY_DOUBLE, (1 + n) * n);
    if (PyErr_Occurred()) return NULL;
    for (Size t = 0; t < count; t++) expect(job.time_index[t] >= 0);
    for (Size i = 0; i < 2 * job.pair_count; i++) expect(0 <= job.pairs[i] && job.pairs[i] < n + m);
    if (PyErr_Occurred()) return NULL;

    Outcome outcome;
    Py_BEGIN_ALLOW_THREADS
    outcome = loops->score(&s, &job);
    Py_END_ALLOW_THREADS
    if (outcome == INTERRUPTED) return NULL;
    return outcome == FINISHED ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static void free_provider(PyObject *capsule) {
    Py_XDECREF(PyCapsule_GetContext(capsule));
    PyMem_Free(PyCapsule_GetPointer(capsule, PROVIDER_CAPSULE));
}

static PyObject *provider(PyObject *Py_UNUSED(module), PyObject *args) {
    Replanner r;
    const System *s = &r.system;
    PyObject *system, *factors, *scale, *log_norm;
    if (!PyArg_ParseTuple(args, "O!OOOn", &PyTuple_Type, &system, &factors, &scale, &log_norm,
                          &r.cycle))
        return NULL;
    const Loops *loops = read_system(system, &r.system);
    if (!loops) return NULL;

    r.rows = size_along(log_norm, 0);
    r.factors = data_of(factors, NPY_DOUBLE, (r.rows + 1) * factor_size(s));
    r.scale = data_of(scale, NPY_DOUBLE, r.rows * s->n);
    r.log_norm = data_of(log_norm, NPY_DOUBLE, r.rows);
    r.provider =
        (GainProvider){s->n, s->m, memory_size(s), gain_size(s) + work_size(s), loops->provide};
    if (PyErr_Occurred()) return NULL;

    Replanner *kept = PyMem_Malloc(sizeof r);
    if (!kept) return PyErr_NoMemory();
    *kept = r;
    PyObject *capsule = PyCapsule_New(kept, PROVIDER_CAPSULE, free_provider);
    if (capsule) PyCapsule_SetContext(capsule, Py_NewRef(args)); /* keeps the arrays alive */
    else PyMem_Free(kept);
    return capsule;
}

PyMODINIT_FUNC PyInit__native(void) {
    static PyMethodDef functions[] = {
        {"design", design, METH_VARARGS, NULL},
        {"sweep", sweep, METH_VARARGS, NULL},
        {"score", score, METH_VARARGS, NULL},
        {"provider", provider, METH_VARARGS, NULL},
        {0},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, functions};
    import_array();
    return PyModule_Create(&definition);
}
