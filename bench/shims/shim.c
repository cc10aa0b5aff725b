#include "shim.h"

#include <stdio.h>

static _Thread_local char last_error[512];

int shim_fail(const char *message) {
    snprintf(last_error, sizeof last_error, "%s", message);
    return FAILED;
}

const char *shim_error(void) { return last_error; }
