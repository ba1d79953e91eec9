#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "nearfs/base/executor.h"
#include "nearfs/base/mutex.h"

namespace nearfs::store {

// Work that is run in the background on request, one run at a time. Thread-safe.
class Chore {
 public:
  Chore(Executor& executor, std::function<void()> work);
  // Waits for a run that has begun. One that is still queued will do nothing.
  ~Chore();
  Chore(const Chore&) = delete;
  Chore& operator=(const Chore&) = delete;

  // Does nothing while a run is queued or under way.
  void Request();

 private:
  struct State {
    std::atomic<bool> requested = false;
    Mutex running;
    std::function<void()> work ABSL_GUARDED_BY(running);
  };

  Executor& executor_;
  const std::shared_ptr<State> state_ = std::make_shared<State>();
};

}  // namespace nearfs::store
