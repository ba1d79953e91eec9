#pragma once

#include <deque>
#include <map>
#include <string>
#include <thread>
#include <vector>

#include "nearfs/base/executor.h"
#include "nearfs/base/mutex.h"

namespace nearfs {

// An Executor on a fixed number of threads. With one thread, tasks run in the order posted.
class ThreadPool final : public Executor {
 public:
  ThreadPool(const std::string& name, int threads);
  ~ThreadPool() override { Stop(); }

  void Post(Task task) override;
  void PostLazily(Task task) override;
  void PostAfter(Duration delay, Task task) override;

  // Waits for running tasks and drops all others, also those posted later. Call it before
  // destroying what the tasks use.
  void Stop();

 private:
  void Work();
  Task Take();

  Mutex mutex_;
  CondVar changed_;
  std::deque<Task> ready_ ABSL_GUARDED_BY(mutex_);
  std::multimap<Instant, Task> timers_ ABSL_GUARDED_BY(mutex_);
  // Until when all that is ready may wait. In the past, if any of it may not.
  Instant ready_by_ ABSL_GUARDED_BY(mutex_);
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<std::thread> threads_;
};

// Names the calling thread for top and debuggers. Linux keeps 15 bytes.
void NameThisThread(const std::string& name);

}  // namespace nearfs
