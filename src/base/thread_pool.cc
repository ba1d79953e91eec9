#include "nearfs/base/thread_pool.h"

#include <pthread.h>

#include <algorithm>
#include <utility>

namespace nearfs {

ThreadPool::ThreadPool(const std::string& name, int threads) {
  threads_.reserve(threads);
  for (int i = 0; i < threads; ++i) {
    threads_.emplace_back([this, name] {
      NameThisThread(name);
      Work();
    });
  }
}

void ThreadPool::Post(Task task) {
  {
    const MutexLock lock(mutex_);
    if (stopped_) return;
    ready_.push_back(std::move(task));
    ready_by_ = {};
  }
  changed_.Signal();
}

void ThreadPool::PostLazily(Task task) {
  constexpr Duration kLaziness = std::chrono::milliseconds(5);
  const MutexLock lock(mutex_);
  if (stopped_) return;
  if (ready_.empty()) {
    ready_by_ = SystemClock().Now() + kLaziness;
    changed_.Signal();
  }
  ready_.push_back(std::move(task));
}

void ThreadPool::PostAfter(Duration delay, Task task) {
  const MutexLock lock(mutex_);
  if (stopped_) return;
  const auto timer = timers_.emplace(SystemClock().Now() + delay, std::move(task));
  if (timer == timers_.begin()) changed_.SignalAll();
}

void ThreadPool::Stop() {
  std::deque<Task> ready;  // Destroyed last, without the lock: a task's captures may post.
  std::multimap<Instant, Task> timers;
  {
    const MutexLock lock(mutex_);
    stopped_ = true;
    ready.swap(ready_);
    timers.swap(timers_);
  }
  changed_.SignalAll();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
}

void ThreadPool::Work() {
  while (Task task = Take()) task();
}

Task ThreadPool::Take() {
  const MutexLock lock(mutex_);
  while (!stopped_) {
    const Instant now = SystemClock().Now();
    while (!timers_.empty() && timers_.begin()->first <= now) {
      ready_.push_back(std::move(timers_.extract(timers_.begin()).mapped()));
      ready_by_ = {};
    }
    if (!ready_.empty() && ready_by_ <= now) {
      Task task = std::move(ready_.front());
      ready_.pop_front();
      return task;
    }
    const Instant wake = std::min(ready_.empty() ? Instant::max() : ready_by_,
                                  timers_.empty() ? Instant::max() : timers_.begin()->first);
    if (wake == Instant::max()) {
      changed_.Wait(mutex_);
    } else {
      changed_.WaitFor(mutex_, wake - now);
    }
  }
  return nullptr;
}

void NameThisThread(const std::string& name) {
  pthread_setname_np(pthread_self(), name.substr(0, 15).c_str());
}

}  // namespace nearfs
