#include "nearfs/cache/call.h"

#include <utility>

namespace nearfs::cache {

void Call::Fail(const Error& error) {
  const MutexLock lock(mutex_);
  if (ended_) return;
  if (on_abandon_) on_abandon_();
  on_error_(error);
  End();
}

bool Call::ended() {
  const MutexLock lock(mutex_);
  return ended_;
}

std::optional<Call::Wait> Call::wait() {
  const MutexLock lock(mutex_);
  return ended_ ? std::nullopt : wait_;
}

void Call::Start(Attempt attempt) {
  const MutexLock lock(mutex_);
  if (ended_) return;
  attempt_ = std::move(attempt);
  Run();
}

bool Call::Retry(const std::function<void()>& update) {
  const MutexLock lock(mutex_);
  if (ended_) return false;
  if (update) update();
  Run();
  return true;
}

bool Call::NoteWait(const Wait& wait) {
  const bool first = !wait_;
  wait_ = {.file = wait.file, .lack = wait.lack, .since = wait_.value_or(wait).since};
  return first;
}

void Call::Run() {
  const Step step = attempt_(*this);
  if (step == Progress::kParked) return;
  if (!step) on_error_(step.error());
  End();
}

void Call::End() {
  ended_ = true;
  attempt_ = nullptr;
  on_abandon_ = nullptr;
}

}  // namespace nearfs::cache
