/* The extension module. Its types are headers, so that they share one import of NumPy's C API. */
#include "stepper_type.h"

/* describe(method, text): give a compiled method the docstring that is written once, in Python. */
static PyObject *describe(PyObject *Py_UNUSED(module), PyObject *args) {
    PyMethodDescrObject *method;
    const char *text;
    if (!PyArg_ParseTuple(args, "O!s", &PyMethodDescr_Type, &method, &text)) return NULL;
    method->d_method->ml_doc = strdup(text); /* kept for as long as the type is */
    Py_RETURN_NONE;
}

PyMODINIT_FUNC PyInit__native(void) {
    static PyMethodDef functions[] = {{"describe", describe, METH_VARARGS, NULL}, {0}};
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1,
                                     .m_methods = functions};
    import_array();
    PyObject *module = PyModule_Create(&definition);
    if (!module) return NULL;
    if (PyModule_AddType(module, &KernelType) || PyModule_AddType(module, &HolderType) ||
        PyModule_AddType(module, &StepperType) || PyModule_AddType(module, &KeyedStepperType) ||
        PyModule_AddObjectRef(module, "RUNS_AVX2", runs_avx2() ? Py_True : Py_False))
        Py_CLEAR(module);
    return module;
}
