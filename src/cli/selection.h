#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "cli/admin_client.h"

namespace nearfs::cli {

// All that lies at or below some paths of one mount. Symlinks below them are not followed.
struct Selection {
  MountEntry mount;
  std::vector<FileId> ids;        // Of regular files and directories.
  std::vector<FileId> ancestors;  // Whose listings lead there with no link.
  std::vector<Path> regular_files;
  uint64_t bytes = 0;
  uint64_t stored_bytes = 0;  // Without holes.
};

Result<Selection> Select(const std::vector<std::string>& paths);

// Pins all of it, or else evicts it. Ancestors stay pinned, as other pins may lie below them.
Status SetPins(const Selection& selection, bool pin);

}  // namespace nearfs::cli
