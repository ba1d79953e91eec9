#pragma once

#include <array>
#include <map>
#include <thread>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "fuse/libfuse.h"
#include "fuse/listers.h"
#include "nearfs/base/executor.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/range.h"
#include "nearfs/cache/call.h"

namespace nearfs::fuse {

// The requests that have been read and not answered, and what the kernel keeps locked for them.
// Ends those whose callers are being killed. Thread-safe.
class Requests {
 public:
  struct Traits {
    std::array<FileId, 2> directories{};  // Locked until the answer.
    bool only_looks = false;              // The directories are not locked against listings.
    bool may_be_fault = false;
    FileId file{};
    Range pages;  // Of `file`, locked until the answer.
    // Programs expect EINTR only from a wait for a lock, and a page fault turns it into SIGBUS.
    bool ends_on_any_signal = false;
  };

  Requests(Listers& listers, Executor& timers) : listers_(listers), timers_(timers) {}

  // The call answers the request by itself if it fails. A request may begin again, with a new call.
  cache::Call::Ptr Begin(fuse_req_t request, const Traits& traits);
  // Must come just before the answer. Returns whether the request has been marked as overtaken.
  bool End(fuse_req_t request);

  bool IsLocked(FileId directory);
  // The ranges that reads keep locked, in order.
  std::vector<Range> LockedPages(FileId file);
  // The kernel will distrust the sizes that the file's present reads imply.
  void MarkOvertaken(FileId file);

  // Fails every request, from now on, and waits for answers that are being given.
  void Close();

 private:
  struct Request {
    cache::Call::Ptr call;
    Traits traits;
    bool overtaken = false;
  };

  void OnInterrupt(fuse_req_t request);
  void Watch(const cache::Call::Ptr& call, bool any_signal);

  Listers& listers_;
  Executor& timers_;
  Mutex mutex_;
  absl::flat_hash_map<fuse_req_t, Request> open_ ABSL_GUARDED_BY(mutex_);
  std::map<std::thread::id, cache::Call::Ptr> last_answered_ ABSL_GUARDED_BY(mutex_);
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace nearfs::fuse
