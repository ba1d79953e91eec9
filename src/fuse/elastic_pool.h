#pragma once

#include <deque>
#include <thread>
#include <vector>

#include "nearfs/base/executor.h"
#include "nearfs/base/mutex.h"

namespace nearfs::fuse {

// Threads for tasks that may get stuck until a later task has run. Adds a thread whenever the queue
// has stopped moving. Thread-safe.
class ElasticPool {
 public:
  explicit ElasticPool(Executor& timers) : timers_(timers) {}

  void Run(Task task);
  // Waits for running tasks, and drops all others. Must be called before destruction.
  void Stop();

 private:
  void Work();
  Task Take();
  void Supervise(uint64_t taken_before);
  void ScheduleSupervision() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Executor& timers_;
  Mutex mutex_;
  CondVar changed_;
  std::deque<Task> queue_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::thread> threads_ ABSL_GUARDED_BY(mutex_);
  size_t idle_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t taken_ ABSL_GUARDED_BY(mutex_) = 0;
  bool supervised_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace nearfs::fuse
