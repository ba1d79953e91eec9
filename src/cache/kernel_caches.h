#pragma once

#include "cache/nodes.h"
#include "nearfs/cache/kernel.h"

namespace nearfs::cache {

// The engine's side of the kernel's caches: keeps count of a node's pages as they are dropped.
// Thread-safe.
class KernelCaches {
 public:
  KernelCaches(Nodes& nodes, Executor& events) : nodes_(nodes), events_(events) {}

  void Set(Kernel* kernel);

  // Each runs `done`, if given, on the event executor.
  void DropAll(Node& node, Task done = nullptr);
  // For a write that has passed the page cache by.
  void DropWritten(Node& node, Range range, uint64_t old_size, Task done);
  // The kernel cannot know where an append went.
  void TellSize(const Node& node) { Invalidate(node, {}, nullptr); }

 private:
  void Invalidate(const Node& node, Kernel::Stale stale, Task done);

  Nodes& nodes_;
  Executor& events_;
  Mutex mutex_;
  Kernel* kernel_ ABSL_GUARDED_BY(mutex_) = nullptr;
};

// Whether the kernel may be reading the file through its page cache.
inline bool ReadsThroughPages(const Node& node) {
  return node.pages.any() || node.opens.all > node.opens.writing;
}

}  // namespace nearfs::cache
