#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#include "nearfs/base/executor.h"
#include "store/checkpointer.h"
#include "store/chore.h"
#include "store/committer.h"
#include "store/evictor.h"

namespace nearfs::store {

// Starts background work early enough that calls need not do it themselves. It has no timers, so an
// idle store does nothing. Thread-safe.
class Upkeep {
 public:
  // Without an executor it runs threads of its own.
  Upkeep(Executor* executor, Volume& volume, Committer& committer, Checkpointer& checkpointer,
         Evictor& evictor);

  // Call it after every change, without a file's lock. Where the background has fallen too far
  // behind, the caller does the work.
  void AfterChange(uint64_t placed_bytes);

 private:
  Committer& committer_;
  Checkpointer& checkpointer_;
  Evictor& evictor_;
  std::atomic<uint64_t> placed_bytes_ = 0;

  const std::unique_ptr<Executor> own_executor_;
  Executor& executor_;
  Chore write_out_;
  Chore commit_;
  Chore checkpoint_;
  Chore evict_;
};

}  // namespace nearfs::store
