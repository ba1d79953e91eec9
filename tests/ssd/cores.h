#pragma once

#include <semaphore.h>

#include <list>
#include <map>
#include <set>
#include <thread>

#include "nearfs/base/executor.h"

namespace nearfs::ssd {

// Runs ordinary threaded code on any number of cores, in simulated time. Each task has a thread
// and a core of its own, but only one runs at once, and time passes only when a task sleeps.
//
// A task that waits for a std::mutex or a std::condition_variable waits in simulated time too. For
// that the program is linked with the --wrap options of CMakeLists.txt, which do not reach into
// shared libraries. So a task must not sleep while it holds one of RocksDB's locks.
class Cores final : public Executor {
 public:
  // Of the calling task; null on any other thread.
  static Cores* Current();

  // Returns when `first` and all that it posts have ended.
  void Run(Task first);

  // The rest is for tasks.
  void Post(Task task) override { PostAfter({}, std::move(task)); }
  void PostAfter(Duration delay, Task task) override;

  Instant now() const { return now_; }
  void SleepUntil(Instant time);
  void Sleep(Duration time) { SleepUntil(now_ + time); }

  // Waiters are woken in order, and at no cost.
  void Wait(const void* event);
  void WakeOne(const void* event);
  void WakeAll(const void* event);

  void Lock(const void* mutex);
  void Unlock(const void* mutex);

 private:
  struct Core {
    sem_t turn{};
    std::jthread thread;
    bool ended = false;
  };

  void PassTurn();
  void Suspend();

  Instant now_;
  std::list<Core> cores_;
  Core* running_ = nullptr;
  std::multimap<Instant, Core*> ready_;  // Ties go in the order of insertion.
  std::multimap<const void*, Core*> waiting_;
  std::set<const void*> locked_;
  sem_t all_ended_{};
};

}  // namespace nearfs::ssd
