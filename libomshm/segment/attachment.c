#include "segment/attachment.h"

#include "base/system.h"

#include <pthread.h>

static pthread_mutex_t process_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct shield holder_shield;
static omshm *attachments;

void omi_process_lock(void)
{
    struct shield shield = omi_shield_up();
    pthread_mutex_lock(&process_mutex);
    holder_shield = shield;
}

void omi_process_unlock(void)
{
    struct shield shield = holder_shield;
    pthread_mutex_unlock(&process_mutex);
    omi_shield_down(&shield);
}

omshm *omi_attachments(void)
{
    return attachments;
}

void omi_attachments_add(omshm *om)
{
    om->library = &attachments;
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

bool omi_is_of_this_copy(const omshm *om)
{
    return om->library == &attachments;
}
