#pragma once

#include <string>

#include "nearfs/base/result.h"
#include "nearfs/ssd/drive.h"

namespace nearfs::ssd {

// Reads a description in TOML. The drive that it gives is valid.
Result<Drive> ReadDriveFile(const std::string& path);

// A drive file that has every setting.
std::string ToToml(Drive drive);

}  // namespace nearfs::ssd
