#include "ssd/cores.h"

#include <pthread.h>

#include <algorithm>
#include <condition_variable>
#include <mutex>
#include <utility>

#include "nearfs/base/check.h"

namespace nearfs::ssd {
namespace {

thread_local Cores* current_cores = nullptr;

void Await(sem_t& semaphore) {
  while (sem_wait(&semaphore) != 0) {
  }
}

}  // namespace

Cores* Cores::Current() { return current_cores; }

void Cores::Run(Task first) {
  sem_init(&all_ended_, 0, 0);
  Post(std::move(first));
  PassTurn();
  Await(all_ended_);
  cores_.clear();
}

void Cores::PostAfter(Duration delay, Task task) {
  std::erase_if(cores_, [](const Core& core) { return core.ended; });
  Core& core = cores_.emplace_back();
  sem_init(&core.turn, 0, 0);
  ready_.emplace(now_ + delay, &core);
  core.thread = std::jthread([this, &core, task = std::move(task)]() mutable {
    Await(core.turn);
    current_cores = this;
    std::exchange(task, nullptr)();
    current_cores = nullptr;
    core.ended = true;
    PassTurn();
  });
}

void Cores::SleepUntil(Instant time) {
  ready_.emplace(std::max(time, now_), running_);
  Suspend();
}

void Cores::Wait(const void* event) {
  waiting_.emplace(event, running_);
  Suspend();
}

void Cores::WakeOne(const void* event) {
  const auto first = waiting_.lower_bound(event);
  if (first == waiting_.end() || first->first != event) return;
  ready_.emplace(now_, first->second);
  waiting_.erase(first);
}

void Cores::WakeAll(const void* event) {
  while (waiting_.contains(event)) WakeOne(event);
}

void Cores::Lock(const void* mutex) {
  while (!locked_.insert(mutex).second) Wait(mutex);
}

void Cores::Unlock(const void* mutex) {
  locked_.erase(mutex);
  WakeOne(mutex);
}

void Cores::PassTurn() {
  if (ready_.empty()) {
    NEARFS_CHECK(waiting_.empty());  // Else a deadlock.
    sem_post(&all_ended_);
    return;
  }
  std::tie(now_, running_) = *ready_.begin();
  ready_.erase(ready_.begin());
  sem_post(&running_->turn);
}

void Cores::Suspend() {
  Core& self = *running_;
  PassTurn();
  Await(self.turn);
}

// The linker sends the program's calls of each symbol to __wrap_SYMBOL, and __real_SYMBOL to the
// library. The real mutex is taken too, against threads that are no tasks.
#define NEARFS_WRAP(Returned, name, symbol, ...)          \
  Returned Real##name(__VA_ARGS__) asm("__real_" symbol); \
  Returned Simulated##name(__VA_ARGS__) asm("__wrap_" symbol)

NEARFS_WRAP(int, Lock, "pthread_mutex_lock", pthread_mutex_t*);
NEARFS_WRAP(int, Unlock, "pthread_mutex_unlock", pthread_mutex_t*);
NEARFS_WRAP(void, Wait, "_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE",
            std::condition_variable*, std::unique_lock<std::mutex>&);
NEARFS_WRAP(void, NotifyOne, "_ZNSt18condition_variable10notify_oneEv", std::condition_variable*);
NEARFS_WRAP(void, NotifyAll, "_ZNSt18condition_variable10notify_allEv", std::condition_variable*);

int SimulatedLock(pthread_mutex_t* mutex) {
  if (current_cores != nullptr) current_cores->Lock(mutex);
  return RealLock(mutex);
}

int SimulatedUnlock(pthread_mutex_t* mutex) {
  if (current_cores != nullptr) current_cores->Unlock(mutex);
  return RealUnlock(mutex);
}

void SimulatedWait(std::condition_variable* condition, std::unique_lock<std::mutex>& lock) {
  if (current_cores == nullptr) return RealWait(condition, lock);
  SimulatedUnlock(lock.mutex()->native_handle());
  current_cores->Wait(condition);
  SimulatedLock(lock.mutex()->native_handle());
}

void SimulatedNotifyOne(std::condition_variable* condition) {
  current_cores != nullptr ? current_cores->WakeOne(condition) : RealNotifyOne(condition);
}

void SimulatedNotifyAll(std::condition_variable* condition) {
  current_cores != nullptr ? current_cores->WakeAll(condition) : RealNotifyAll(condition);
}

}  // namespace nearfs::ssd
