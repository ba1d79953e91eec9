#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "nearfs/base/result.h"

namespace nearfs {

// pread until `out` is full or the file ends. Returns how much was read.
Result<size_t> ReadAt(int fd, uint64_t offset, std::span<char> out);

// pwrite of all of `bytes`.
Status WriteAt(int fd, uint64_t offset, std::string_view bytes);

}  // namespace nearfs
