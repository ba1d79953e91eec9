#pragma once

// The one place that chooses the version of libfuse's API.
#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>  // IWYU pragma: export
