#pragma once

/* Marks what the shared library exports. Everything else in it is hidden. */
#define LOOPCAST_API __attribute__((visibility("default")))
