#include "store/ledger.h"

#include <algorithm>

namespace nearfs::store {
namespace {

// Shares of the pool, and of the index, that may be dirty. The rest keeps reads going.
constexpr int kWriteBackPercent = 25;
constexpr int kDirtyPercent = 60;
constexpr int kUrgentPercent = 70;
constexpr int kDirtyOrPinnedPercent = 75;

// Bounds the memory that the order of eviction takes, at about 50 bytes each.
constexpr uint64_t kMaxRecencyEntries = 3'000'000;

}  // namespace

Ledger::Ledger(const Layout& layout, uint64_t generation)
    : pool_bytes_(static_cast<int64_t>(layout.pool.size())),
      row_bytes_(static_cast<int64_t>(layout.row_bytes)) {
  chunks_.StartAt(Raw(FirstStampOf(generation)));
  bare_files_.StartAt(Raw(FirstStampOf(generation)));
}

// Reads leave no trace on disk, so after a restart age goes by when the bytes came.
void Ledger::Restore(const File& file) {
  const File::Standing standing = file.GetStanding();
  Add(standing.load, 1);
  if (standing.held) SetHeld(file.id(), true);
  if (standing.pinned) chunks_.SetPinned(file.id(), true);
  pinned_bytes_ += standing.pinned_bytes;
  if (standing.forgettable) bare_files_.Restore({.file = file.id()}, 1, Raw(file.header().applied));
  file.extents().Visit(kWholeFile, [&](const Extent& extent) {
    if (extent.dirty()) return;
    chunks_.Restore({.file = file.id(), .index = ChunkOf(extent)}, WeightOf(extent),
                    Raw(extent.stamp));
  });
}

void Ledger::Post(const File& file, const File::Standing& before,
                  const ExtentMap::Effects& effects) {
  const File::Standing now = file.GetStanding();
  Load change = now.load;
  change.Add(before.load, -1);
  Add(change, 1);
  if (now.held != before.held) SetHeld(file.id(), now.held);
  if (now.pinned != before.pinned) chunks_.SetPinned(file.id(), now.pinned);
  if (now.pinned_bytes != before.pinned_bytes)
    pinned_bytes_ += now.pinned_bytes - before.pinned_bytes;
  if (now.forgettable != before.forgettable) {
    bare_files_.Adjust({.file = file.id()}, now.forgettable ? 1 : -1);
  }
  for (const auto& [index, weight] : effects.weights) {
    chunks_.Adjust({.file = file.id(), .index = index}, weight);
  }
}

bool Ledger::Reserve(const Load& load, bool urgent) {
  Add(load, 1);
  const bool grows = load.frozen_bytes > 0 || load.dirty_row_bytes > 0;
  if (!grows || Admits(total(), urgent)) return true;
  Unreserve(load);
  return false;
}

Load Ledger::total() const {
  return {.dirty_bytes = dirty_bytes_,
          .frozen_bytes = frozen_bytes_,
          .dirty_row_bytes = dirty_row_bytes_,
          .clean_row_bytes = clean_row_bytes_};
}

bool Ledger::WantsWriteBack() const {
  return frozen_bytes_ * 100 > pool_bytes_ * kWriteBackPercent ||
         dirty_row_bytes_ * 100 > row_bytes_ * kWriteBackPercent;
}

bool Ledger::RowsExceed(int percent) const {
  if ((chunks_.size() + bare_files_.size()) * 100 > kMaxRecencyEntries * percent) return true;
  const int64_t clean = clean_row_bytes_;
  // Labels and holes are never refused, and must not crowd out what is being read.
  return clean > row_bytes_ / 4 && (clean + dirty_row_bytes_) * 100 > row_bytes_ * percent;
}

std::vector<FileId> Ledger::HeldFiles() const {
  const MutexLock lock(held_mutex_);
  return {held_.begin(), held_.end()};
}

void Ledger::Add(const Load& load, int64_t times) {
  const auto add = [times](std::atomic<int64_t>& sum, int64_t amount) {
    if (amount != 0) sum += times * amount;
  };
  add(dirty_bytes_, load.dirty_bytes);
  add(frozen_bytes_, load.frozen_bytes);
  add(dirty_row_bytes_, load.dirty_row_bytes);
  add(clean_row_bytes_, load.clean_row_bytes);
}

bool Ledger::Admits(const Load& load, bool urgent) const {
  const int percent = urgent ? kUrgentPercent : kDirtyPercent;
  // Writers slow down sooner rather than push pinned data out.
  const int64_t pinned = urgent ? 0 : std::min<int64_t>(pinned_bytes_, pool_bytes_ / 2);
  return load.frozen_bytes * 100 <= pool_bytes_ * percent &&
         (load.frozen_bytes + pinned) * 100 <= pool_bytes_ * kDirtyOrPinnedPercent &&
         load.dirty_row_bytes * 100 <= row_bytes_ * percent;
}

void Ledger::SetHeld(FileId file, bool held) {
  const MutexLock lock(held_mutex_);
  if (held) {
    held_.insert(file);
  } else {
    held_.erase(file);
  }
}

}  // namespace nearfs::store
