#pragma once

#include <optional>

#include "cli/mount_table.h"
#include "nearfs/base/unique_fd.h"

// Lets a mount on an origin's host see which directory is exported. The mark is a read lock, so it
// shows across users, containers and bind mounts, and leaves nothing in the export.
namespace nearfs::cli {

// The mark lasts while the descriptor is open. Some file systems take none.
UniqueFd MarkAsExport(const Path& directory);

// The marked directory that is `path` or lies above it. `path` must be resolved, and need not
// exist.
std::optional<Path> ExportAround(const Path& path);

}  // namespace nearfs::cli
