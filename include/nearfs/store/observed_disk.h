#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/store/disk.h"

namespace nearfs::store {

// Something that is done to a file of the store: the volume, or one of RocksDB's.
struct DiskEvent {
  enum class Action { kCreate, kRemove, kSize, kRead, kWrite, kWriteOut, kSync };

  Action action = Action::kRead;
  std::string_view file;  // Without its folder.
  Range range;            // What is read or written; or for kSize, the whole file.
};

// Runs on the thread that acts: before a sync or a write-out, and after anything else has
// succeeded. So a sync comes after the writes that it covers.
using DiskObserver = std::function<void(const DiskEvent&)>;

// `disk` must outlive the result, and the result whatever is opened on it.
std::unique_ptr<Disk> Observe(Disk& disk, DiskObserver observer);

// An observer that writes a trace for `nearfs ssd replay`, complete once the last copy of it is
// destroyed. It replaces an earlier trace, but no other file. If writing fails, it logs that and
// the trace ends there.
Result<DiskObserver> TraceTo(const std::string& path);

}  // namespace nearfs::store
