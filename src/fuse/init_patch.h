#pragma once

#include "fuse/libfuse.h"
#include "nearfs/base/result.h"

namespace nearfs::fuse {

// Makes a mounted session ask the kernel for what libfuse 3.14 cannot: lookups in one directory at
// the same time, and shared mappings of direct-I/O handles. Call it before the first request.
Status PatchInit(fuse_session* session);

}  // namespace nearfs::fuse
