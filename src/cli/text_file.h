#pragma once

#include <string>

#include "cli/mount_table.h"
#include "nearfs/base/result.h"

namespace nearfs::cli {

// A file of up to 64 KiB that a person has saved, as UTF-8 with no byte-order mark. It may be
// UTF-16 if it has a mark, and may be a pipe.
Result<std::string> ReadTextFile(const Path& path);

}  // namespace nearfs::cli
