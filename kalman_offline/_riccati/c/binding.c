/* The recursion's loops as Python functions. Each takes a system as ../compiled.py packs it. */
#include "arrays.h"
#include "recursion.h"

static const Loops *read_system(PyObject *packed, System *s) {
    const char *variant;
    PyObject *A, *noise, *C, *sensor, *observed;
    if (!PyArg_ParseTuple(packed, "snnnnOOOOOppd", &variant, &s->n, &s->m, &s->q, &s->d, &A, &noise,
                          &C, &sensor, &observed, &s->starts_predicted, &s->is_singular,
                          &s->log_base))
        return NULL;
    expect(s->n > 0 && s->m > 0 && s->q > 0 && 0 <= s->d && s->d <= s->n);
    s->A = stack_of(A, s->n * padded(s->n));
    s->noise = stack_of(noise, s->q * padded(s->n));
    s->C = stack_of(C, s->n * padded(s->m));
    s->sensor = stack_of(sensor, s->m * padded(s->m));
    s->observed_length = size_along(observed, 0);
    expect(s->observed_length > 0);
    s->observed = data_of(observed, NPY_BOOL, s->observed_length * s->m);
    const Loops *loops = &loops_baseline;
#if HAS_AVX2
    if (wants_avx2(variant)) loops = &loops_avx2;
#endif
    return PyErr_Occurred() ? NULL : loops;
}

static PyObject *design(PyObject *Py_UNUSED(module), PyObject *args) {
    System s;
    Design job = {0};
    const Loops *loops;
    PyObject *system, *root, *gains, *K, *P_pred, *P_filt, *S, *whitener, *log_norm, *roots;
    if (!PyArg_ParseTuple(args, "O!nOO(OOOOOO)O", &PyTuple_Type, &system, &job.first, &root, &gains,
                          &K, &P_pred, &P_filt, &S, &whitener, &log_norm, &roots) ||
        !(loops = read_system(system, &s)))
        return NULL;
    const Size n = s.n, m = s.m, count = job.count = size_along(K, 0);
    expect(job.first >= 0);
    job.root = data_of(root, NPY_DOUBLE, n * (n + s.d));
    if (gains != Py_None) job.gains = stack_of(gains, n * m);
    job.K = data_of(K, NPY_DOUBLE, count * n * m);
    job.P_pred = data_of(P_pred, NPY_DOUBLE, count * n * n);
    job.P_filt = data_of(P_filt, NPY_DOUBLE, count * n * n);
    job.S = data_of(S, NPY_DOUBLE, count * m * m);
    job.whitener = data_of(whitener, NPY_DOUBLE, count * m * m);
    job.log_norm = data_of(log_norm, NPY_DOUBLE, count);
    job.roots = data_or_null(roots, NPY_DOUBLE, count * n * (n + s.d));
    if (PyErr_Occurred()) return NULL;
    bool fits;
    Py_BEGIN_ALLOW_THREADS
    fits = loops->design(&s, &job);
    Py_END_ALLOW_THREADS
    return fits ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *sweep(PyObject *Py_UNUSED(module), PyObject *args) {
    System s;
    Sweep job = {0};
    const Loops *loops;
    PyObject *system, *root, *Y, *drive, *mean, *entry, *white, *X, *P;
    if (!PyArg_ParseTuple(args, "O!O(OOOpO)OOO", &PyTuple_Type, &system, &root, &Y, &drive, &mean,
                          &job.mean_is_predicted, &entry, &white, &X, &P) ||
        !(loops = read_system(system, &s)))
        return NULL;
    const Size n = s.n, count = job.count = size_along(Y, 0);
    job.root = data_of(root, NPY_DOUBLE, n * (n + s.d));
    job.Y = data_of(Y, NPY_DOUBLE, count * s.m);
    job.drive = stack_of(drive, n);
    job.mean = data_of(mean, NPY_DOUBLE, n);
    job.white = data_or_null(white, NPY_DOUBLE, count * s.m);
    job.X = data_or_null(X, NPY_DOUBLE, count * n);
    if (job.X) job.P = data_of(P, NPY_DOUBLE, count * n * n);
    if (PyErr_Occurred()) return NULL;
    bool fits;
    Py_BEGIN_ALLOW_THREADS
    fits = loops->sweep(&s, &job);
    Py_END_ALLOW_THREADS
    return fits ? Py_BuildValue("dd", job.log_norm, job.nis) : PyErr_NoMemory();
}

static void free_provider(PyObject *capsule) {
    Py_XDECREF(PyCapsule_GetContext(capsule));
    PyMem_Free(PyCapsule_GetPointer(capsule, PROVIDER_CAPSULE));
}

static PyObject *provider(PyObject *Py_UNUSED(module), PyObject *args) {
    Replanner r;
    const Loops *loops;
    PyObject *system, *roots, *scale, *log_norm;
    if (!PyArg_ParseTuple(args, "O!OOOn", &PyTuple_Type, &system, &roots, &scale, &log_norm,
                          &r.cycle) ||
        !(loops = read_system(system, &r.system)))
        return NULL;
    const Size n = r.system.n, m = r.system.m, root_size = n * (n + r.system.d);
    r.rows = size_along(log_norm, 0);
    r.roots = data_of(roots, NPY_DOUBLE, (r.rows + 1) * root_size);
    r.scale = data_of(scale, NPY_DOUBLE, r.rows * n);
    r.log_norm = data_of(log_norm, NPY_DOUBLE, r.rows);
    r.provider =
        (GainProvider){n, m, root_size, n * m + m * m + n + work_size(&r.system), loops->provide};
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
        {"provider", provider, METH_VARARGS, NULL},
        {0},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, functions};
    import_array();
    return PyModule_Create(&definition);
}
