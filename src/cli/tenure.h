#pragma once

#include <atomic>

#include "cli/daemon_folder.h"
#include "nearfs/base/thread_pool.h"

namespace nearfs::cli {

// Keeps checking that an origin still has its state folder's lock and its storage, and ends the
// process at once if not. Thread-safe.
//
// A cluster file system can give the lock to a standby without telling its holder, who learns of
// that only by writing. Until then, leases that it renewed would outlast those that the standby
// honours.
class Tenure {
 public:
  // The folder must outlive this.
  Tenure(const DaemonFolder& state, const Path& exported, Duration lease);

  // Whether the lock was ours so recently that a lease may be renewed.
  bool IsSure() const;
  // An evicted ceph-fuse drops what it has buffered, and lets fsync succeed. But it fails writes.
  Status ConfirmFlushes() const;

 private:
  void Check();
  Status Prove() const;
  void Supervise(Instant proved_before, Duration stalled);

  const DaemonFolder& state_;
  const UniqueFd export_;
  const bool on_cluster_;
  const Duration lease_;
  std::atomic<Instant> proved_;
  ThreadPool threads_{"tenure", 2};  // One may hang in the file system.
};

}  // namespace nearfs::cli
