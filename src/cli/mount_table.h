#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>
#include <string_view>
#include <vector>

#include "nearfs/base/result.h"

namespace nearfs::cli {

using Path = std::filesystem::path;

// One nearfs mount.
struct MountEntry {
  Path mountpoint;
  dev_t device = 0;
  uid_t owner = 0;  // The daemon's user.
};

// This process's nearfs mounts at one moment. Nothing here makes a call on any of them, since
// it may be dead, or waiting for its origin.
class MountTable {
 public:
  static Result<MountTable> Read();
  // From the text of /proc/self/mountinfo.
  explicit MountTable(std::string_view mountinfo);

  // Makes a path absolute, and follows its symlinks outside these mounts. It need not exist.
  Result<Path> Resolve(const Path& path) const;

  // These take resolved paths. Of mounts at one place, the top one counts.
  std::optional<MountEntry> At(const Path& mountpoint) const;
  std::optional<MountEntry> Around(const Path& path) const;

  std::optional<MountEntry> WithDevice(dev_t device) const;

 private:
  std::vector<MountEntry> mounts_;  // The oldest first.
};

// Whether `path` is `folder` or lies below it. Both must be resolved.
bool IsWithin(const Path& path, const Path& folder);

// For messages.
std::string Show(const Path& path);

}  // namespace nearfs::cli
