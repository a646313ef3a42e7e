#include "segment/attachment.h"

#include <pthread.h>

static pthread_mutex_t process_mutex = PTHREAD_MUTEX_INITIALIZER;
static omshm *attachments;

void omi_process_lock(void)
{
    pthread_mutex_lock(&process_mutex);
}

void omi_process_unlock(void)
{
    pthread_mutex_unlock(&process_mutex);
}

omshm *omi_attachments(void)
{
    return attachments;
}

void omi_attachments_add(omshm *om)
{
    om->next = attachments;
    attachments = om;
}

void omi_attachments_remove(omshm *om)
{
    for (omshm **link = &attachments; *link != NULL; link = &(*link)->next) {
        if (*link == om) {
            *link = om->next;
            return;
        }
    }
}
