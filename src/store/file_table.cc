#include "store/file_table.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace nearfs::store {
namespace {

// Of the slot, its place in the table and the file's smallest nodes.
constexpr uint64_t kOverheadBytes = 256;
// A file is kept for this many calls after its last, so that a few files that exceed the budget
// between them are not read again for every call.
constexpr uint64_t kRecentUses = 16;

}  // namespace

Status FileTable::View(FileId id, absl::FunctionRef<Status(const File&)> use) {
  return Use(id, /*edits=*/false, [&](File& file) { return use(file); });
}

Status FileTable::Edit(FileId id, absl::FunctionRef<Status(File&)> use) {
  return Use(id, /*edits=*/true, use);
}

FileTable::SlotPtr FileTable::Find(FileId id) {
  Shard& shard = ShardOf(id);
  const MutexLock lock(shard.mutex);
  SlotPtr& slot = shard.slots[id];
  if (slot == nullptr) slot = std::make_shared<Slot>();
  return slot;
}

Status FileTable::Use(FileId id, bool edits, absl::FunctionRef<Status(File&)> use) {
  const SlotPtr found = Find(id);
  Slot& slot = *found;
  Status used;
  {
    const MutexLock lock(slot.mutex);
    if (!slot.file) {
      NEARFS_ASSIGN(slot.file, index_.ReadFile(id));
    }
    // Before any record is appended: a checkpoint that covers the record must find the file.
    if (edits && !std::exchange(slot.listed, true)) {
      Shard& shard = ShardOf(id);
      const MutexLock listing(shard.edited_mutex);
      shard.edited.push_back(found);
    }
    used = use(*slot.file);
    slot.last_use = ++clock_;
    const uint64_t bytes = kOverheadBytes + slot.file->MemoryBytes();
    if (bytes != slot.memory_bytes)
      memory_bytes_ += bytes - std::exchange(slot.memory_bytes, bytes);
  }
  if (memory_bytes_ > trim_at_) {
    Trim();
    if (memory_bytes_ > budget_bytes_) wants_checkpoint_ = true;
  }
  return used;
}

Status FileTable::Save(absl::FunctionRef<Status(Database::Batch&)> write) {
  std::vector<SlotPtr> saving;
  for (Shard& shard : shards_) {
    const MutexLock lock(shard.edited_mutex);
    std::ranges::move(std::exchange(shard.edited, {}), std::back_inserter(saving));
  }
  Database::Batch batch;
  for (const SlotPtr& edited : saving) {
    Slot& slot = *edited;
    const MutexLock lock(slot.mutex);
    slot.listed = false;
    Index::Stage(*slot.file, batch);
  }
  if (Status written = write(batch); !written) {
    // Reads go on after a failure, and must not fall back to the index's older state.
    std::ranges::move(saving, std::back_inserter(never_saved_));
    return written;
  }
  saving.clear();
  if (memory_bytes_ > budget_bytes_) Trim();
  wants_checkpoint_ = false;
  return {};
}

void FileTable::Trim() {
  if (!trimming_.TryLock()) return;
  std::vector<std::pair<uint64_t, FileId>> idle;
  const uint64_t now = clock_;
  for (Shard& shard : shards_) {
    const MutexLock lock(shard.mutex);
    for (const auto& [id, found] : shard.slots) {
      if (found.use_count() > 1) continue;
      Slot& slot = *found;
      const MutexLock looking(slot.mutex);
      const bool pinned = slot.file && slot.file->pinned();
      if (!pinned && slot.last_use + kRecentUses <= now) idle.emplace_back(slot.last_use, id);
    }
  }
  std::ranges::sort(idle);

  for (const auto& [last_use, id] : idle) {
    if (memory_bytes_ <= budget_bytes_ / 4 * 3) break;
    Shard& shard = ShardOf(id);
    const MutexLock lock(shard.mutex);
    const auto at = shard.slots.find(id);
    if (at->second.use_count() > 1) continue;
    {
      Slot& slot = *at->second;
      const MutexLock looking(slot.mutex);
      if (slot.last_use != last_use) continue;
      memory_bytes_ -= slot.memory_bytes;
    }
    shard.slots.erase(at);
    ++counters_.unloaded_files;
  }
  // What could not be dropped must not cause another pass at once.
  trim_at_ = std::max(budget_bytes_, memory_bytes_ / 4 * 5);
  trimming_.Unlock();
}

}  // namespace nearfs::store
