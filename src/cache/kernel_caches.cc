#include "cache/kernel_caches.h"

#include <utility>

namespace nearfs::cache {

void KernelCaches::Set(Kernel* kernel) {
  const MutexLock lock(mutex_);
  kernel_ = kernel;
}

void KernelCaches::DropAll(Node& node, Task done) {
  Task finish = [this, id = node.id, given = node.pages.given, done = std::move(done)]() mutable {
    if (const Nodes::Locked dropped = nodes_.Find(id)) {
      // The node may have been evicted and made anew.
      KernelPages& pages = dropped->pages;
      pages.dropped = std::clamp(given, pages.dropped, pages.given);
    }
    if (done) done();
  };
  Invalidate(node, {.metadata = true, .pages = node.pages.any() ? kWholeFile : Range{}},
             std::move(finish));
}

void KernelCaches::DropWritten(Node& node, Range range, uint64_t old_size, Task done) {
  node.pages.size_shown = old_size;
  node.pages.written = range;
  Task finish = [this, id = node.id, done = std::move(done)]() mutable {
    if (const Nodes::Locked written = nodes_.Find(id)) {
      written->pages.size_shown.reset();
      written->pages.written = {};
      TellSize(*written);
    }
    done();
  };
  Invalidate(node, {.pages = range}, std::move(finish));
}

void KernelCaches::Invalidate(const Node& node, Kernel::Stale stale, Task done) {
  const bool size_known = node.delegation.level != Level::kNone && !node.delegation.voided;
  // Under an XLD the file may be truncated before the kernel is told.
  const bool size_stays = !stale.metadata || node.delegation.level != Level::kExclusive;
  if (size_known && size_stays && node.opens.all > 0) {
    stale.size = node.pages.size_shown.value_or(node.attributes.size);
  }
  Task post = [this, done = std::move(done)]() mutable {
    if (done) events_.Post(std::move(done));
  };
  const MutexLock lock(mutex_);
  if (kernel_ != nullptr) {
    kernel_->Invalidate(node.id, stale, std::move(post));
  } else {
    post();
  }
}

}  // namespace nearfs::cache
