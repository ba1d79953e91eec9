#pragma once

#include <cstdint>
#include <vector>

#include "nearfs/ssd/device.h"
#include "ssd/trace.h"

// What stands between a trace and a drive: a filesystem that has no metadata, and the page cache.
namespace nearfs::ssd {

struct FileLayout {
  // One for each file, as large as it ever gets. A removed file's space is used again.
  std::vector<Range> extents;
  uint64_t end = 0;  // Of them all.
};

FileLayout LayOut(const Trace& trace);

// In order of arrival, counted from the trace's first event. fio's logs bypass the page cache.
std::vector<Request> RequestsOf(const Trace& trace, const FileLayout& layout,
                                uint64_t page_cache_bytes);

}  // namespace nearfs::ssd
