/* The extension module. Its types are headers, so that they share one import of NumPy's C API. */
#include "stepper_type.h"

PyMODINIT_FUNC PyInit__native(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1};
    import_array();
    general_step = PyUnicode_InternFromString("_step");
    PyObject *module = general_step ? PyModule_Create(&definition) : NULL;
    if (module &&
        (PyModule_AddType(module, &KernelType) || PyModule_AddType(module, &StepperType) ||
         PyModule_AddObjectRef(module, "RUNS_AVX2", runs_avx2() ? Py_True : Py_False)))
        Py_CLEAR(module);
    return module;
}
