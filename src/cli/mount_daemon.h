#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "cli/site.h"
#include "nearfs/base/result.h"

namespace nearfs::cli {

struct MountSettings {
  Site::Settings site;
  Path mountpoint;  // Resolved.
  std::vector<std::string> options;
  // The origin's addresses as they were typed, by which `mount -a` knows a line of fstab.
  std::string source;
  std::optional<rpc::Address> metrics;
};

// Mounts, calls `ready`, and serves until it is unmounted or gets SIGTERM or SIGINT. If `ready`
// fails, so does this. There must be no other threads yet.
Status ServeMount(const MountSettings& settings, const std::function<Status()>& ready);

}  // namespace nearfs::cli
