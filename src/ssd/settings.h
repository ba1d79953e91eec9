#pragma once

#include <cstdint>
#include <string_view>
#include <variant>
#include <vector>

#include "nearfs/ssd/drive.h"

namespace nearfs::ssd {

// A numeric field of a drive, with its key in a drive file and its limits.
struct Setting {
  std::string_view key;
  std::variant<uint64_t*, double*, std::vector<double>*> field;
  double least = 0;
  double most = 0;
  std::string_view meaning;
};

// They point into `drive`.
std::vector<Setting> SettingsOf(Drive& drive);

}  // namespace nearfs::ssd
