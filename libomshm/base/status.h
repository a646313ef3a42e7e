/* The type of a status inside the library. The public calls return it as an int. */
#ifndef OMSHM_BASE_STATUS_H
#define OMSHM_BASE_STATUS_H

#include <omshm.h>

typedef enum omshm_status omi_status;

#endif
