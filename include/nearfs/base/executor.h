#pragma once

#include <functional>
#include <utility>

#include "nearfs/base/clock.h"

namespace nearfs {

using Task = std::move_only_function<void()>;

// Somewhere to run work: threads in a daemon, a seeded queue in a test. Thread-safe. A task never
// runs inside the call that posts it.
class Executor {
 public:
  virtual ~Executor() = default;
  virtual void Post(Task task) = 0;
  // Like Post, and in order with it, but the task may wait a moment for company. Waking a thread
  // costs more than most tasks do.
  virtual void PostLazily(Task task) { Post(std::move(task)); }
  virtual void PostAfter(Duration delay, Task task) = 0;
};

}  // namespace nearfs
