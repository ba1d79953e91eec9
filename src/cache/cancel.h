#pragma once

#include <vector>

#include "nearfs/wire.pb.h"

namespace nearfs::cache {

// Shortens a stretch of the name log that will be applied as a whole, leaving its outcome the same:
// a file or directory that it makes, and then removes or replaces, is left out. What remains of
// such entries is the time that they gave their directories.
std::vector<wire::Names::Entry> Cancel(std::vector<wire::Names::Entry> entries);

}  // namespace nearfs::cache
