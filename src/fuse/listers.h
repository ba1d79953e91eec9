#pragma once

#include <atomic>
#include <list>
#include <optional>
#include <string>
#include <vector>

#include <absl/functional/function_ref.h>

#include "fuse/sub_leases.h"

namespace nearfs::fuse {

// The threads that may still be taking a listing with lookups. The kernel starts each sub-lease
// only after it has copied that entry to the program, and the copy can wait for a page. So these
// sub-leases count from when the thread is known to be done. Thread-safe.
class Listers {
 public:
  struct Child {
    std::string name;
    FileId file{};
  };

  Listers(SubLeases& leases, Executor& timers) : leases_(leases), timers_(timers) {}

  // Just before the answer.
  void Note(uint32_t thread, FileId directory, std::vector<Child> children);

  // The thread has made a request that no page fault makes.
  void OnRequest(uint32_t thread);
  // The kernel has locked the directory for a change, which no listing overlaps.
  void OnChange(FileId directory);

  // Whether the kernel may yet start a sub-lease on the file's attributes or names.
  bool MayBeTaking(FileId file);

 private:
  struct Lister {
    uint32_t thread = 0;
    FileId directory{};
    std::vector<Child> children;
    Instant answered;
    std::optional<uint64_t> first_cpu_ticks;

    bool Tells(FileId file) const;
    bool HasMovedOn();
  };

  void EndIf(absl::FunctionRef<bool(Lister&)> done);
  void ScheduleReview() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  SubLeases& leases_;
  Executor& timers_;
  std::atomic<bool> any_ = false;
  Mutex mutex_;
  std::list<Lister> listers_ ABSL_GUARDED_BY(mutex_);
  bool review_scheduled_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace nearfs::fuse
