#include "store/committer.h"

#include <algorithm>
#include <functional>
#include <string>

#include "store/frame.h"
#include "store/layout.h"

namespace nearfs::store {
namespace {

constexpr uint64_t kSealSlots = kJournalsAddress / kBlockBytes;
// A seal adds a block to the next flush, so a run of small commits writes few of them.
constexpr uint64_t kSealEveryBytes = 1 * kMiB;

bool Covers(const Positions& reached, const Positions& wanted) {
  return std::ranges::equal(reached, wanted, std::greater_equal());
}

}  // namespace

Committer::Committer(Volume& volume, const Checkpoint& checkpoint, Journals& journals,
                     Allocator& allocator, Health& health, Counters& counters)
    : volume_(volume),
      journals_(journals),
      allocator_(allocator),
      health_(health),
      counters_(counters),
      store_id_(checkpoint.store_id),
      generation_(checkpoint.generation),
      started_{.heads = checkpoint.starts},
      durable_(started_),
      sealed_(started_) {}

Status Committer::Commit(Link record) {
  const MutexLock lock(mutex_);
  while (durable_.heads[record.journal] < record.end) {
    NEARFS_TRY(Advance(started_.heads[record.journal] >= record.end));
  }
  // The record is durable, whatever becomes of the seal.
  if (durable_.placed_bytes - sealed_.placed_bytes >= kSealEveryBytes) std::ignore = WriteSeal();
  return {};
}

Status Committer::CommitAll() {
  const Positions heads = journals_.Heads();
  const MutexLock lock(mutex_);
  while (!Covers(durable_.heads, heads)) NEARFS_TRY(Advance(Covers(started_.heads, heads)));
  if (sealed_.heads != durable_.heads) std::ignore = WriteSeal();
  return {};
}

Status Committer::Reclaim() {
  const MutexLock lock(mutex_);
  const uint64_t epoch = started_.epoch + 1;
  while (durable_.epoch < epoch) NEARFS_TRY(Advance(started_.epoch >= epoch));
  while (freed_epoch_ < epoch) {
    NEARFS_TRY(WriteSeal());
    NEARFS_TRY(Advance(started_.epoch > seal_written_after_));
  }
  return {};
}

Positions Committer::committed() const {
  const MutexLock lock(mutex_);
  return durable_.heads;
}

uint64_t Committer::unsealed_bytes() const {
  const uint64_t sealed = sealed_bytes_;  // First, so that it cannot be the greater.
  return placed_bytes_ - sealed;
}

Status Committer::Advance(bool running_flush_will_do) {
  NEARFS_TRY(health_.Check());
  // One more would only queue in the volume, and not cover the records that came meanwhile.
  const size_t most = std::min<size_t>(journals_.size(), kConcurrentFlushes);
  if (!running_flush_will_do && running_ < most) return Flush();
  flushed_.Wait(mutex_);
  return {};
}

Status Committer::Flush() {
  // In this order: what was retired or counted before, was recorded before, and is below the heads.
  const Coverage covered{
      .epoch = allocator_.EndEpoch(), .placed_bytes = placed_bytes_, .heads = journals_.Heads()};
  started_ = covered;
  ++running_;
  mutex_.Unlock();
  const Status flushed = health_.Require(volume_.Flush());
  ++counters_.flushes;
  mutex_.Lock();
  --running_;
  flushed_.SignalAll();
  NEARFS_TRY(flushed);
  // A flush that overlapped a failed one proves nothing.
  NEARFS_TRY(health_.Check());

  if (covered.epoch > durable_.epoch) {
    durable_ = covered;
    journals_.SetCommitted(covered.heads);
  }
  if (seal_written_after_ && covered.epoch > *seal_written_after_) {
    seal_written_after_.reset();
    freed_epoch_ = sealed_.epoch;
    allocator_.FreeRetired(freed_epoch_);
  }
  return {};
}

// The slots take turns, and none is written while the other might still be torn.
Status Committer::WriteSeal() {
  if (seal_written_after_) return {};
  NEARFS_TRY(health_.Check());
  const std::string seal = Encode(Seal{.generation = generation_, .committed = durable_.heads});
  const uint64_t address = (seals_written_++ % kSealSlots) * kBlockBytes;
  NEARFS_TRY(health_.Require(volume_.Write(address, Frame{.payload = seal}.Encode(store_id_))));
  sealed_ = durable_;
  sealed_bytes_ = sealed_.placed_bytes;
  seal_written_after_ = started_.epoch;
  return {};
}

std::vector<Seal> ReadSeals(Volume& volume, uint64_t store_id) {
  std::vector<Seal> seals;
  std::string block(kBlockBytes, '\0');
  for (uint64_t slot = 0; slot < kSealSlots; ++slot) {
    if (!volume.Read(slot * kBlockBytes, block)) continue;
    const std::optional<Frame> frame = Frame::Decode(block, 0, store_id);
    if (!frame) continue;
    if (Result<Seal> seal = DecodeSeal(frame->payload)) seals.push_back(*std::move(seal));
  }
  return seals;
}

}  // namespace nearfs::store
