#include "cache/committer.h"

#include <utility>

namespace nearfs::cache {

void Committer::Commit(Done done) {
  next_.push_back(std::move(done));
  Begin();
}

void Committer::Begin() {
  if (next_.empty() || std::exchange(running_, true)) return;
  disk_.Post([this, group = std::exchange(next_, {})]() mutable {
    events_.Post([this, group = std::move(group), status = store_.CommitAll()]() mutable {
      for (Done& done : group) done(status);
      running_ = false;
      Begin();
    });
  });
}

}  // namespace nearfs::cache
