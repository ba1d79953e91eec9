#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <utility>

#include <absl/container/btree_map.h>

#include "cache/node.h"
#include "nearfs/base/mutex.h"
#include "nearfs/store/store.h"

namespace nearfs::cache {

// The working set of nodes, each with a lock of its own. Thread-safe.
class Nodes {
  struct Slot {
    Mutex mutex;
    bool loaded = false;
    bool erased = false;
    Node node;
  };

 public:
  // A node, locked for as long as this lives. It may be empty.
  class Locked {
   public:
    Locked() = default;
    Locked(Locked&&) = default;
    Locked& operator=(Locked&& other) noexcept {
      std::swap(slot_, other.slot_);
      return *this;
    }
    ~Locked() ABSL_NO_THREAD_SAFETY_ANALYSIS {
      if (slot_) slot_->mutex.Unlock();
    }

    explicit operator bool() const { return slot_ != nullptr; }
    Node& operator*() const { return slot_->node; }
    Node* operator->() const { return &slot_->node; }

   private:
    friend class Nodes;
    explicit Locked(std::shared_ptr<Slot> slot) ABSL_NO_THREAD_SAFETY_ANALYSIS
        : slot_(std::move(slot)) {
      slot_->mutex.Lock();
    }

    std::shared_ptr<Slot> slot_;
  };

  // `seed` must differ from mount to mount.
  Nodes(store::Store& store, uint64_t seed) : store_(store), last_alias_(seed) {}

  // Makes the node if it is not in memory. A thread locks several only in the order of their ids.
  Locked Lock(FileId id);
  // Two different nodes, in the order asked for.
  std::pair<Locked, Locked> LockPair(FileId first, FileId second);
  // Empty if the node is not in memory.
  Locked Find(FileId id);

  // Visits each node in turn, locked.
  void ForEach(const std::function<void(Node&)>& visit);
  // Forgets a node, if it holds nothing and nothing refers to it.
  void EraseIfIdle(const Locked& node);

  // A key in the store that no file has.
  FileId NewAlias();

  // The same, for a regular file that has been removed. Others may still be asked about.
  void EraseIfRemoved(const Locked& node) {
    if (node->removed && node->attributes.is_regular()) EraseIfIdle(node);
  }

  // From the names that lookups have left, so only for reports. Empty if not known.
  std::string PathOf(FileId id);
  size_t size() const { return size_; }

 private:
  struct Shard {
    Mutex mutex;
    absl::btree_map<FileId, std::shared_ptr<Slot>> slots ABSL_GUARDED_BY(mutex);
  };

  Shard& ShardOf(FileId id) { return shards_[Raw(id) % shards_.size()]; }
  Locked Acquire(FileId id, bool make);
  void Load(Node& node);
  Locked Enter(std::shared_ptr<Slot> slot);

  store::Store& store_;
  std::array<Shard, 64> shards_;
  std::atomic<size_t> size_ = 0;
  std::atomic<uint64_t> last_alias_;
};

}  // namespace nearfs::cache
