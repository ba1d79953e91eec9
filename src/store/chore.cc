#include "store/chore.h"

#include <utility>

namespace nearfs::store {

Chore::Chore(Executor& executor, std::function<void()> work) : executor_(executor) {
  const MutexLock lock(state_->running);
  state_->work = std::move(work);
}

Chore::~Chore() {
  const MutexLock lock(state_->running);
  state_->work = nullptr;
}

void Chore::Request() {
  if (state_->requested || state_->requested.exchange(true)) return;
  executor_.Post([state = state_] {
    const MutexLock lock(state->running);
    if (state->work) state->work();
    state->requested = false;
  });
}

}  // namespace nearfs::store
