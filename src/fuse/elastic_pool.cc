#include "fuse/elastic_pool.h"

#include <utility>

#include "nearfs/base/thread_pool.h"

namespace nearfs::fuse {
namespace {

constexpr size_t kMaxThreads = 1024;
constexpr Duration kPatience = std::chrono::milliseconds(2);

}  // namespace

void ElasticPool::Run(Task task) {
  const MutexLock lock(mutex_);
  if (stopped_) return;
  queue_.push_back(std::move(task));
  if (threads_.empty()) threads_.emplace_back([this] { Work(); });
  if (queue_.size() > idle_) ScheduleSupervision();
  changed_.Signal();
}

void ElasticPool::Stop() {
  std::vector<std::thread> threads;
  {
    const MutexLock lock(mutex_);
    stopped_ = true;
    threads.swap(threads_);
  }
  changed_.SignalAll();
  for (std::thread& thread : threads) thread.join();
}

void ElasticPool::Work() {
  NameThisThread("notify");
  while (Task task = Take()) task();
}

Task ElasticPool::Take() {
  const MutexLock lock(mutex_);
  ++idle_;
  while (queue_.empty() && !stopped_) changed_.Wait(mutex_);
  --idle_;
  if (stopped_) return nullptr;
  ++taken_;
  Task task = std::move(queue_.front());
  queue_.pop_front();
  return task;
}

void ElasticPool::Supervise(uint64_t taken_before) {
  const MutexLock lock(mutex_);
  supervised_ = false;
  if (stopped_ || queue_.empty()) return;
  if (taken_ == taken_before && idle_ == 0 && threads_.size() < kMaxThreads) {
    threads_.emplace_back([this] { Work(); });
  }
  ScheduleSupervision();
}

void ElasticPool::ScheduleSupervision() {
  if (std::exchange(supervised_, true)) return;
  timers_.PostAfter(kPatience, [this, taken = taken_] { Supervise(taken); });
}

}  // namespace nearfs::fuse
