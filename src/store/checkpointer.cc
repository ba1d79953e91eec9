#include "store/checkpointer.h"

namespace nearfs::store {

Status Checkpointer::Run() {
  const MutexLock lock(running_);
  NEARFS_TRY(health_.Check());
  Checkpoint next = opened_;
  NEARFS_TRY(index_.CheckRoom(next.starts.size() * next.journal_bytes));
  {
    const MutexLock no_batch(setting_batch_);
    next.starts = journals_.Cut();
    next.last_batch = last_batch_;
  }
  const auto write = [&](Database::Batch& batch) -> Status {
    // The index must never point at data that power loss could still take.
    NEARFS_TRY(committer_.CommitAll());
    next.committed = committer_.committed();
    Index::Stage(next, batch);
    return health_.Require(index_.Write(batch));
  };
  NEARFS_TRY(files_.Save(write));
  journals_.Trim(next.starts);
  ++counters_.checkpoints;
  return {};
}

Status Checkpointer::SetLastBatch(uint64_t number, absl::FunctionRef<Status()> append) {
  const MutexLock lock(setting_batch_);
  if (number == last_batch_) return {};
  NEARFS_TRY(append());
  last_batch_ = number;
  return {};
}

}  // namespace nearfs::store
