#include "cache/pins.h"

#include "cache/labels.h"

namespace nearfs::cache {

Status Pin(Context& context, std::span<const FileId> files) {
  for (const FileId file : files) {
    const Nodes::Locked node = context.nodes.Lock(file);
    if (node->pinned || node->removed) continue;
    const store::Usage usage = context.store.GetUsage();
    const uint64_t bytes = node->attributes.is_regular() ? node->attributes.size : 0;
    if (usage.pinned_bytes + bytes > usage.capacity_bytes / 2) {
      return Fail(ENOSPC, "pinned files may take up to half of the cache");
    }
    node->pinned = true;
    if (node->described) NEARFS_TRY(Save(context.store, *node));
  }
  return context.store.CommitAll();
}

Status Evict(Context& context, std::span<const FileId> files) {
  for (const FileId file : files) {
    const Nodes::Locked node = context.nodes.Lock(file);
    node->pinned = false;
    if (!node->stored) continue;
    // The origin could not give back what a file without a name has here.
    if (node->attributes.is_regular() && !node->dirt.any && !node->removed) {
      node->stored = false;
      node->fetches.ahead_to = 0;
      // Pages that may be dirty are not ours to drop.
      if (node->opens.mapping == 0) context.kernel.DropAll(*node);
    }
    NEARFS_TRY(Save(context.store, *node));
  }
  return {};
}

}  // namespace nearfs::cache
