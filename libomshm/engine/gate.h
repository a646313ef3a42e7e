/* The gate: a lock that every update reads, and whose holder can therefore be alone. */
#ifndef OMSHM_ENGINE_GATE_H
#define OMSHM_ENGINE_GATE_H

#include "engine/lock.h"

/* Admits an attempt that must read its slot's chains before it knows which lock it needs. */
enum outcome omi_gate_pass(struct writer *writer);

/*
 * Closes the gate and waits for the updates under way. On DONE the writer is alone until its turn
 * ends, and its view is current.
 */
enum outcome omi_gate_close(struct writer *writer);

#endif
