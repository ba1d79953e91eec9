#include "store/journals.h"

#include <algorithm>
#include <span>
#include <string>

#include <absl/strings/str_cat.h>

#include "nearfs/base/check.h"
#include "nearfs/base/checksum.h"
#include "store/frame.h"
#include "store/layout.h"

namespace nearfs::store {
namespace {

uint64_t AddressOf(const Checkpoint& checkpoint, uint32_t journal) {
  return kJournalsAddress + (journal * checkpoint.journal_bytes);
}

uint64_t SaltOf(const Checkpoint& checkpoint, uint32_t journal) {
  return Checksum(absl::StrCat(checkpoint.generation, "/", journal), checkpoint.store_id);
}

// Unreadable blocks become zeros: they matter only if committed records lay in them.
std::string ReadRing(Volume& volume, Range ring) {
  std::string bytes(ring.size(), '\0');
  if (volume.Read(ring.begin, bytes)) return bytes;
  for (uint64_t at = 0; at < bytes.size(); at += kBlockBytes) {
    const std::span<char> block = std::span(bytes).subspan(at, kBlockBytes);
    if (!volume.Read(ring.begin + at, block)) std::ranges::fill(block, '\0');
  }
  return bytes;
}

}  // namespace

Journals::Journals(Volume& volume, const Checkpoint& checkpoint, Health& health, Counters& counters)
    : volume_(volume),
      health_(health),
      counters_(counters),
      ring_bytes_(checkpoint.journal_bytes),
      rings_(checkpoint.starts.size()) {
  for (uint32_t journal = 0; journal < rings_.size(); ++journal) {
    rings_[journal].address = AddressOf(checkpoint, journal);
    rings_[journal].salt = SaltOf(checkpoint, journal);
  }
}

Result<Link> Journals::Append(unsigned core, std::string_view payload) {
  if (gate_shut_) {
    const MutexLock wait(gate_);
  }
  for (uint64_t tried = 0; tried < rings_.size(); ++tried) {
    const auto journal = static_cast<uint32_t>((core + tried) % rings_.size());
    Ring& ring = rings_[journal];
    const MutexLock lock(ring.appending);
    NEARFS_TRY(health_.Check());
    const Frame frame{.position = ring.head, .committed = ring.committed, .payload = payload};
    NEARFS_CHECK(frame.size() <= ring_bytes_);
    const uint64_t end = frame.position + frame.size();
    const uint64_t filled = end - ring.tail;
    if (filled > ring_bytes_ / 2) wants_checkpoint_ = true;
    if (filled > ring_bytes_) continue;
    NEARFS_TRY(health_.Require(Write(ring, frame.position, frame.Encode(ring.salt))));
    ring.head = end;
    return Link{.journal = journal, .end = end};
  }
  return Fail(kJournalsFull);
}

Status Journals::Write(const Ring& ring, uint64_t position, std::string_view frame) {
  const uint64_t offset = position % ring_bytes_;
  const std::string_view first = frame.substr(0, ring_bytes_ - offset);
  NEARFS_TRY(volume_.Write(ring.address + offset, first));
  if (first.size() == frame.size()) return {};
  ++counters_.journal_wraps;
  return volume_.Write(ring.address, frame.substr(first.size()));
}

Positions Journals::Heads() const {
  Positions heads;
  heads.reserve(rings_.size());
  for (const Ring& ring : rings_) heads.push_back(ring.head);
  return heads;
}

// An append that is under way may land on either side. But any that is chained to it begins later,
// finds the gate shut, and lands above.
Positions Journals::Cut() {
  const MutexLock lock(gate_);
  gate_shut_ = true;
  Positions heads = Heads();
  gate_shut_ = false;
  return heads;
}

void Journals::SetCommitted(const Positions& positions) {
  for (size_t i = 0; i < rings_.size(); ++i) rings_[i].committed = positions[i];
}

void Journals::Trim(const Positions& positions) {
  for (size_t i = 0; i < rings_.size(); ++i) rings_[i].tail = positions[i];
  wants_checkpoint_ = false;
}

Result<JournalScan> ScanJournal(Volume& volume, const Checkpoint& checkpoint, uint32_t journal) {
  const uint64_t start = checkpoint.starts[journal];
  const uint64_t salt = SaltOf(checkpoint, journal);
  const std::string ring =
      ReadRing(volume, Range::At(AddressOf(checkpoint, journal), checkpoint.journal_bytes));
  const uint64_t turn = start % ring.size();
  const std::string lap = ring.substr(turn) + ring.substr(0, turn);

  JournalScan scan{.unbroken_end = start};
  for (uint64_t at = 0; at < lap.size();) {
    const auto frame = Frame::Decode(std::string_view(lap).substr(at), start + at, salt);
    if (!frame) {
      at += kFrameAlignment;
      continue;
    }
    at += frame->size();
    NEARFS_ASSIGN(Record record, DecodeRecord(frame->payload));
    scan.entries.push_back({.end = start + at, .record = std::move(record)});
    scan.committed = std::max(scan.committed, frame->committed);
    if (frame->position == scan.unbroken_end) scan.unbroken_end = start + at;
  }
  return scan;
}

}  // namespace nearfs::store
