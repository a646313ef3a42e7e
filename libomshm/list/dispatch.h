/* Choosing among the builds of quick.c. */
#ifndef OMSHM_LIST_DISPATCH_H
#define OMSHM_LIST_DISPATCH_H

/* Call before there is an attachment. */
void omi_dispatch_setup(void);

#endif
