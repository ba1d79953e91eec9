#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "nearfs/base/clock.h"
#include "nearfs/base/result.h"

// Quantities as people write and read them.
namespace nearfs::cli {

// "10G", "1.5GiB", "500MB", "4096". K and KiB are 1024 bytes, KB is 1000, and so on up to T.
Result<uint64_t> ParseSize(std::string_view text);

// In bytes a second: a size, perhaps with "/s", or "100Mbit" and the like, in powers of 1000.
Result<uint64_t> ParseRate(std::string_view text);

// "250ms", "30s", "5m", "1.5h", "2d". The unit is required.
Result<Duration> ParseDuration(std::string_view text);

// Rounded, in the largest unit that fits: "1.5 MiB", "30s".
std::string FormatSize(uint64_t bytes);
std::string FormatDuration(Duration duration);

// In the local time zone.
std::string FormatDate(int64_t unix_seconds);

// "1 file", "2 files".
std::string Count(uint64_t count, std::string_view noun);

}  // namespace nearfs::cli
