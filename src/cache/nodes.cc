#include "cache/nodes.h"

#include <vector>

#include "cache/labels.h"
#include "nearfs/base/check.h"

namespace nearfs::cache {

Nodes::Locked Nodes::Lock(FileId id) { return Acquire(id, /*make=*/true); }

Nodes::Locked Nodes::Find(FileId id) { return Acquire(id, /*make=*/false); }

std::pair<Nodes::Locked, Nodes::Locked> Nodes::LockPair(FileId first, FileId second) {
  NEARFS_CHECK(first != second);
  Locked lower = Lock(std::min(first, second));
  Locked higher = Lock(std::max(first, second));
  if (first > second) std::swap(lower, higher);
  return {std::move(lower), std::move(higher)};
}

void Nodes::ForEach(const std::function<void(Node&)>& visit) {
  std::vector<std::shared_ptr<Slot>> slots;
  for (Shard& shard : shards_) {
    slots.clear();
    {
      const MutexLock lock(shard.mutex);
      for (const auto& [id, slot] : shard.slots) slots.push_back(slot);
    }
    for (std::shared_ptr<Slot>& slot : slots) {
      if (const Locked node = Enter(std::move(slot))) visit(*node);
    }
  }
}

void Nodes::EraseIfIdle(const Locked& node) {
  const Asked& asked = node->asked;
  const bool in_use = node->delegation.level != Level::kNone || node->delegation.surrender ||
                      node->naming.last != 0 || node->opens.all > 0 || node->opens.removals > 0 ||
                      node->opens.reported || node->pages.any() || !node->waiters.empty() ||
                      !node->locks.held.empty() || !node->locks.requests.empty() || asked.data ||
                      asked.xld || asked.attributes || !asked.positions.empty();
  if (in_use) return;
  node.slot_->erased = true;
  Shard& shard = ShardOf(node->id);
  const MutexLock lock(shard.mutex);
  size_ -= shard.slots.erase(node->id);
}

std::string Nodes::PathOf(FileId id) {
  constexpr int kMaxDepth = 256;  // Old names can form a loop.
  if (id == kRootId) return ".";
  std::string path;
  for (int depth = 0; id != kRootId; ++depth) {
    const Locked node = Find(id);
    if (!node || node->name.empty() || depth == kMaxDepth) return {};
    path = path.empty() ? node->name : node->name + "/" + path;
    id = node->parent;
  }
  return path;
}

Nodes::Locked Nodes::Acquire(FileId id, bool make) {
  Shard& shard = ShardOf(id);
  for (;;) {
    std::shared_ptr<Slot> slot;
    {
      const MutexLock lock(shard.mutex);
      if (const auto found = shard.slots.find(id); found != shard.slots.end()) {
        slot = found->second;
      } else if (make) {
        slot = shard.slots[id] = std::make_shared<Slot>();
        slot->node.id = id;
        ++size_;
      } else {
        return {};
      }
    }
    if (Locked node = Enter(std::move(slot))) return node;
  }
}

// Empty if the node was erased while we waited for it.
Nodes::Locked Nodes::Enter(std::shared_ptr<Slot> slot) {
  Locked node(std::move(slot));
  if (node.slot_->erased) return {};
  if (!std::exchange(node.slot_->loaded, true)) Load(*node);
  return node;
}

void Nodes::Load(Node& node) {
  const auto label = ReadLabel(store_, node.id);
  // What cannot be read may be salvage, and must not be overwritten.
  const bool taken = !label || (label->has_value() && (*label)->has_salvaged());
  node.key = taken ? NewAlias() : node.id;
  if (!taken && label->has_value()) Restore(**label, node);
}

FileId Nodes::NewAlias() { return FileId{kAliasBit | (++last_alias_ & (kAliasBit / 2 - 1))}; }

}  // namespace nearfs::cache
