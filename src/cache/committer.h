#pragma once

#include <functional>
#include <vector>

#include "nearfs/base/executor.h"
#include "nearfs/store/store.h"

namespace nearfs::cache {

// Commits the store for the event executor, which must not wait for a flush. Those who ask while a
// commit runs share the next. Used only from the event executor.
class Committer {
 public:
  using Done = std::move_only_function<void(const Status&)>;

  Committer(store::Store& store, Executor& events, Executor& disk)
      : store_(store), events_(events), disk_(disk) {}

  // Calls `done` once all earlier changes are durable, or cannot be.
  void Commit(Done done);

 private:
  void Begin();

  store::Store& store_;
  Executor& events_;
  Executor& disk_;
  std::vector<Done> next_;
  bool running_ = false;
};

}  // namespace nearfs::cache
