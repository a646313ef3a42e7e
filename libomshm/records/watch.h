/*
 * No one is told of a claimant's death. So while there are claims, two sleeping consumers, the
 * *watchers*, wake often and look. They belong to different attachments, so that one outlasts any
 * single death. The other sleepers look by how many they may be, in case both have gone.
 */
#ifndef OMSHM_RECORDS_WATCH_H
#define OMSHM_RECORDS_WATCH_H

#include "engine/writer.h"

/* For a take that is about to sleep: its longest nap in ms, or 0. It may become a watcher. */
uint32_t omi_watch_choose_nap(const struct writer *writer, bool *watches);

/* Wakes sleepers to take the places that are free. Call before a claim, and as a watcher leaves. */
void omi_watch_recruit(const struct writer *writer);

#endif
