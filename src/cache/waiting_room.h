#pragma once

#include <memory>
#include <vector>

#include "cache/node.h"
#include "nearfs/base/executor.h"
#include "nearfs/base/mutex.h"

namespace nearfs::cache {

// Parks calls and wakes them. A woken call is tried again on the event executor, so waking is safe
// under any lock. Thread-safe.
class WaitingRoom {
 public:
  WaitingRoom(Clock& clock, Executor& events) : clock_(clock), events_(events) {}

  // Until the next event on the node.
  Progress Park(Call& call, Node& node, Lack lack);
  // Until something that concerns the whole mount: Lack::kRoom or Lack::kLease.
  Progress ParkAll(Call& call, FileId file, Lack lack);
  // Until the caller itself retries the call.
  Progress Note(Call& call, FileId file, Lack lack);

  void Wake(Node& node);
  // Fails those who lack `lack`, and wakes the others.
  void Wake(Node& node, Lack lack, const Error& error);
  void Wake(Lack lack);
  void WakeEveryone();

  // All calls that wait. Forgets those that have ended.
  std::vector<std::pair<Call::Ptr, Call::Wait>> Survey();

 private:
  Clock& clock_;
  Executor& events_;
  Mutex mutex_;
  std::vector<std::weak_ptr<Call>> everyone_ ABSL_GUARDED_BY(mutex_);
  std::vector<Node::Waiter> for_mount_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace nearfs::cache
