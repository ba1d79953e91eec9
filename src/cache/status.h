#pragma once

#include "cache/core.h"
#include "nearfs/report.pb.h"

namespace nearfs::cache {

// Only from the event executor.
report::CacheStatus Report(Core& core);

}  // namespace nearfs::cache
