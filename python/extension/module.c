/* omshm._core: the type Segment, a few functions, and the library's constants. */
#include "methods.h"
#include "walk.h"

/* A program may well have a dozen segments, in a container with 64 MB of shared memory. */
#define FIRST_CAPACITY 4096U

/* ISO C has no conversion from a function's address to void *, which Python's slots need. */
#define SLOT(function) (__extension__(void *)(function))

/* Converting an older release's segment takes long, and so does waiting for another to do it. */
static int open_patiently(const char *name, unsigned flags, const omshm_options *options,
                          omshm **om)
{
    int status;
    do {
        PyThreadState *state = PyEval_SaveThread();
        status = omshm_open(name, flags, options, om);
        PyEval_RestoreThread(state);
    } while (status == OMSHM_ETIMEDOUT && PyErr_CheckSignals() == 0);
    return status == OMSHM_ETIMEDOUT ? RAISED : status;
}

static PyObject *segment_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    (void)keywords;
    const char *name;
    unsigned flags;
    unsigned long long max_capacity;
    long long owner;
    if (!PyArg_ParseTuple(arguments, "sIKL", &name, &flags, &max_capacity, &owner))
        return NULL;
    struct segment *segment = (struct segment *)PyType_GenericAlloc(type, 0);
    if (segment == NULL)
        return NULL;
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.max_capacity = max_capacity;
    options.capacity = max_capacity < FIRST_CAPACITY ? max_capacity : FIRST_CAPACITY;
    options.lock_timeout_ms = LOCK_PATIENCE_MS;
    options.has_owner = owner >= 0;
    options.owner = owner >= 0 ? (uint32_t)owner : 0;
    omshm_stats stats = OMSHM_STATS_INIT;
    int status = open_patiently(name, flags, &options, &segment->om);
    if (status == OMSHM_OK)
        status = omshm_stat(segment->om, &stats);
    segment->has_records = stats.features & OMSHM_RECORDS;
    if (status == OMSHM_OK)
        return &segment->base;
    raise_status(status);
    Py_DECREF(&segment->base);
    return NULL;
}

static void segment_free(PyObject *self)
{
    PyObject *type = (PyObject *)Py_TYPE(self);
    segment_close((struct segment *)self);
    PyObject_Free(self);
    Py_DECREF(type);
}

static PyObject *unlink_name(PyObject *module, PyObject *arguments)
{
    (void)module;
    const char *name;
    if (!PyArg_ParseTuple(arguments, "s", &name))
        return NULL;
    int status = omshm_unlink(name);
    return status == OMSHM_OK ? Py_NewRef(Py_None) : raise_status(status);
}

/* It takes over the reference to `value`, which may be NULL after a failure. */
static bool add(PyObject *module, const char *name, PyObject *value)
{
    int status = PyModule_AddObjectRef(module, name, value);
    Py_XDECREF(value);
    return status == 0;
}

#define ADD_WORD(name) add(module, #name, PyLong_FromUnsignedLongLong(OMSHM_##name))
#define ADD_STATUS(name) add(module, #name, PyLong_FromLong(OMSHM_##name))

static int fill_module(PyObject *module)
{
    static PyType_Slot slots[] = {{Py_tp_new, SLOT(segment_new)},
                                  {Py_tp_dealloc, SLOT(segment_free)},
                                  {Py_tp_methods, segment_methods},
                                  {Py_mp_length, SLOT(segment_length)},
                                  {Py_mp_subscript, SLOT(segment_subscript)},
                                  {Py_mp_ass_subscript, SLOT(segment_assign)},
                                  {0, NULL}};
    static PyType_Spec segment = {"omshm._core.Segment", sizeof(struct segment), 0,
                                  Py_TPFLAGS_DEFAULT, slots};
    bool is_whole = add(module, "Segment", PyType_FromSpec(&segment)) &&
                    add(module, "VERSION", PyUnicode_FromString(omshm_version())) &&
                    ADD_WORD(HEAD) && ADD_WORD(TAIL) && ADD_WORD(CREATE) && ADD_WORD(RECORDS) &&
                    ADD_WORD(QUEUES) && ADD_WORD(AFTER) && ADD_WORD(REPLACE) && ADD_WORD(EVICT) &&
                    ADD_WORD(TOUCH) && ADD_WORD(CLAIM) && ADD_STATUS(EINVAL) &&
                    ADD_STATUS(ESTALE) && ADD_STATUS(ENOENT) && ADD_STATUS(EACCES) &&
                    ADD_STATUS(EFULL) && ADD_STATUS(ENOMEM) && ADD_STATUS(EEMPTY) &&
                    ADD_STATUS(ETIMEDOUT) && ADD_STATUS(EFEATURE);
    return is_whole ? 0 : -1;
}

PyMODINIT_FUNC PyInit__core(void);

PyMODINIT_FUNC PyInit__core(void)
{
    static PyMethodDef functions[] = {{"unlink", unlink_name, METH_VARARGS, NULL},
                                      {"describe", FAST(walk_describe)},
                                      {"is_plain", walk_is_plain, METH_O, NULL},
                                      {NULL, NULL, 0, NULL}};
    static PyModuleDef_Slot slots[] = {{Py_mod_exec, SLOT(fill_module)}, {0, NULL}};
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "omshm._core",
                                     .m_methods = functions, .m_slots = slots};
    return PyModuleDef_Init(&definition);
}
