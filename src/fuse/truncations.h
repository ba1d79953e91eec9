#pragma once

#include <memory>

#include <absl/container/flat_hash_map.h>

#include "fuse/elastic_pool.h"
#include "nearfs/base/ids.h"

namespace nearfs::fuse {

// The truncations that the kernel has asked for and may not have applied yet. Until it has, it
// keeps the old size whatever a read says. Thread-safe.
class Truncations {
 public:
  explicit Truncations(Executor& timers) : timers_(timers), pool_(timers) {}

  // What this returns must live until the truncation has been answered.
  std::shared_ptr<void> Begin(FileId file, uint32_t thread);

  bool Has(FileId file);
  // Runs `then`, on another thread, once the kernel has applied the file's truncation.
  void After(FileId file, Task then);

  // Must be called before destruction, once all requests have ended.
  void Stop() { pool_.Stop(); }

 private:
  struct Truncation {
    std::weak_ptr<void> unanswered;
    uint32_t thread = 0;
    uint64_t serial = 0;
  };

  void Await(FileId file, const Truncation& truncation, Task then);
  void ForgetLater(FileId file, const Truncation& truncation);
  void Forget(FileId file, uint64_t serial);

  Executor& timers_;
  ElasticPool pool_;
  Mutex mutex_;
  // The kernel has one at a time for a file.
  absl::flat_hash_map<FileId, Truncation> files_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_serial_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace nearfs::fuse
