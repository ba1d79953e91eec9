#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/ssd/drive.h"
#include "nearfs/ssd/report.h"

namespace nearfs::ssd {

struct ReplayOptions {
  // Repeats the trace until the drive is worn in, before measuring it.
  bool steady = false;
  // Ignores the trace's times, and keeps so many requests outstanding.
  std::optional<uint64_t> queue_depth;
  uint64_t page_cache_bytes = 1 * kGiB;
  // What else is on the drive, and never changes.
  uint64_t other_bytes = 0;
};

// Plays a trace of `nearfs mount --trace-device`, or an I/O log of fio, on a valid drive. The files
// that the trace does not create are on the drive in full from the start.
Result<Report> Replay(const std::string& path, const Drive& drive, const ReplayOptions& options);

}  // namespace nearfs::ssd
