#pragma once

#include "cache/core.h"

namespace nearfs::cache {

// Rebuilds, from the store, all that the last mount held: XLDs, the name log, dirty files and
// salvage. It then starts their write-back. If it fails, it has posted nothing.
Status Recover(Core& core);

}  // namespace nearfs::cache
