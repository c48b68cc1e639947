/* The Python types Stepper and KeyedStepper, the bases of Filter and FilterBank. They take a step
 * or a short block, where Python's checks would cost far more than the arithmetic. Whatever is
 * unusual goes to the subclass's method of the same name, with an underscore in front.
 * ../steppers.py is the same without a compiler. */
#pragma once

#include "short_calls.h"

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
    PyObject *interned = PyUnicode_InternFromString(name); /* or each copy fills Python's cache */
    PyObject *method = interned ? PyObject_GetAttr((PyObject *)self, interned) : NULL;
    Py_XDECREF(interned);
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

static PyObject *keyed_step(Holder *self, PyObject *const *args, Py_ssize_t count,
                            PyObject *keywords) {
    const Call call = {args, count, keywords};
    PyObject *u = input_of(call, 2);
    const Size index = u && is_ready(self) ? slot_of(self, args[0]) : -1;
    PyObject *x = NULL;
    if (index >= 0 && is_ready(self)) x = take_row(self, index, STEP, args[1], u);
    return x ? x : call_subclass(self, "_step", call);
}

/* Their docstrings are those of ../steppers.py, which binding.c copies in. */
#define METHOD(name, function) \
    {name, (PyCFunction)(void (*)(void))function, METH_FASTCALL | METH_KEYWORDS, NULL}

static PyMethodDef stepper_methods[] = {
    METHOD("step", stepper_step),
    METHOD("predict", stepper_predict),
    METHOD("update", stepper_update),
    {"_try_short", (PyCFunction)stepper_try_short, METH_VARARGS, NULL},
    {0},
};

static PyMethodDef keyed_methods[] = {
    METHOD("step", keyed_step),
    {"_try_short", (PyCFunction)keyed_try_short, METH_VARARGS, NULL},
    {0},
};

static PyTypeObject StepperType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "kalman_online._kernel._native.Stepper",
    .tp_base = &HolderType,
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_methods = stepper_methods,
};

static PyTypeObject KeyedStepperType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "kalman_online._kernel._native.KeyedStepper",
    .tp_base = &HolderType,
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_methods = keyed_methods,
};
