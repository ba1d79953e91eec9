#pragma once

#include <atomic>

#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"

namespace nearfs::store {

// Whether the store still takes changes. After a failed flush, journal write or checkpoint nobody
// knows what the disk holds, so nothing more is built on it until recovery has looked. Thread-safe.
class Health {
 public:
  // The first failure, if there was one.
  Status Check() const;
  // Passes `outcome` through, and stops the store if it is a failure.
  Status Require(Status outcome);

 private:
  std::atomic<bool> failed_ = false;
  mutable Mutex mutex_;
  Error failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace nearfs::store
