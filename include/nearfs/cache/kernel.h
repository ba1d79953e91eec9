#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

#include "nearfs/base/executor.h"
#include "nearfs/base/ids.h"
#include "nearfs/base/range.h"

namespace nearfs::cache {

// The kernel keeps a name or attributes for at most this long without asking again.
inline constexpr Duration kMaxSubLease = std::chrono::seconds(1);
// So an open may come this long after the engine last heard of its file.
inline constexpr Duration kOpenFollowsWithin = 2 * kMaxSubLease;

// The kernel's own caches, which hold copies of what the engine has answered.
class Kernel {
 public:
  struct Stale {
    bool metadata = false;  // The file's attributes and, for a directory, its names.
    Range pages;            // In bytes.
    // The file's size, if it is being read through the page cache.
    std::optional<uint64_t> size;
  };

  virtual ~Kernel() = default;

  // Calls `done`, from any thread, once the kernel no longer uses what earlier answers gave it.
  // Dirty mapped pages arrive as writes before that. Reads that are not yet answered do not hold it
  // up. Called with the file locked: does not block, and `done` takes no lock of the engine's.
  virtual void Invalidate(FileId file, const Stale& stale, Task done) = 0;
};

}  // namespace nearfs::cache
