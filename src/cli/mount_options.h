#pragma once

#include <memory>
#include <string>
#include <vector>

#include "cli/command.h"

namespace nearfs::cli {

// Reads options with commas between them, as in fstab. One with the name of a setting goes to that,
// those for mount(8) and systemd are dropped, and the rest are added to `for_kernel`.
Reader MountOptions(std::vector<std::string>& for_kernel, std::weak_ptr<const Settings> settings);

}  // namespace nearfs::cli
