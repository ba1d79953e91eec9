#include "store/health.h"

namespace nearfs::store {

Status Health::Check() const {
  if (!failed_) return {};
  const MutexLock lock(mutex_);
  return Fail(failure_);
}

Status Health::Require(Status outcome) {
  if (outcome) return outcome;
  const MutexLock lock(mutex_);
  if (!failed_) {
    failure_ = outcome.error().Within("the cache's disk failed");
    // Any other code could be taken for advice, such as to try again.
    if (failure_.code != ENOSPC && failure_.code != EDQUOT) failure_.code = EIO;
    failed_ = true;
  }
  return Fail(failure_);
}

}  // namespace nearfs::store
