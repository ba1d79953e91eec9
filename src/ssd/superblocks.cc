#include "ssd/superblocks.h"

#include <algorithm>
#include <cmath>

#include "nearfs/base/check.h"

namespace nearfs::ssd {

Superblocks::Superblocks(const Drive& drive, Nand& nand)
    : nand_(nand),
      pages_(drive.geometry.superblock_pages()),
      page_bytes_(drive.geometry.page_bytes),
      reserved_(drive.reserved_blocks()),
      wear_gap_(drive.wear_gap),
      places_(drive.user_blocks() * pages_),
      contents_(drive.geometry.raw_pages()),
      states_(drive.geometry.blocks) {
  for (uint32_t block = 0; block < states_.size(); ++block) free_.emplace(0, Superblock{block});
}

void Superblocks::Read(LogicalPage page) {
  if (const PhysicalPage place = places_.Get(page); place != kNoPhysicalPage) nand_.Read(place);
}

void Superblocks::Write(LogicalPage page, PhysicalPage to, bool partial) {
  SendMoves();
  const PhysicalPage old = places_.Get(page);
  nand_.Program(to, partial ? old : kNoPhysicalPage);
  if (old != kNoPhysicalPage) Invalidate(old);
  Place(page, to);
  ++written_pages_;
}

void Superblocks::Trim(LogicalPage page) {
  const PhysicalPage old = places_.Get(page);
  if (old == kNoPhysicalPage) return;
  Invalidate(old);
  places_.Set(page, kNoPhysicalPage);
}

void Superblocks::Relocate(PhysicalPage from, PhysicalPage to) {
  moves_.push_back({.from = from, .to = to});
  Place(contents_.Get(from), to);
  Invalidate(from);
  ++relocated_pages_;
}

Superblock Superblocks::Take(uint32_t owner) {
  NEARFS_CHECK(!free_.empty());
  const Superblock block = free_.top().second;
  free_.pop();
  states_[Raw(block)].taken = true;
  states_[Raw(block)].owner = owner;
  return block;
}

void Superblocks::Erase(Superblock block) {
  State& state = states_[Raw(block)];
  NEARFS_CHECK(state.taken && state.valid == 0);
  SendMoves();
  nand_.Erase(block);
  skipped_pages_ += pages_ - state.next;
  state = {.erases = state.erases + 1};
  most_erases_ = std::max(most_erases_, state.erases);
  free_.emplace(state.erases, block);
}

Superblock Superblocks::Neglected() const {
  if (most_erases_ <= wear_gap_) return kNoSuperblock;
  return Least([](const State& state) { return state.erases; },
               [&](Superblock block) { return (*this)[block].erases + wear_gap_ < most_erases_; });
}

Writes Superblocks::writes() const {
  const uint64_t programmed = written_pages_ + relocated_pages_;
  return {.flash_bytes = programmed * page_bytes_,
          .collected_bytes = relocated_pages_ * page_bytes_,
          .spent_bytes = (programmed + skipped_pages_) * page_bytes_};
}

EraseCounts Superblocks::erase_counts() const {
  const auto blocks = static_cast<double>(states_.size());
  EraseCounts counts{.least = std::ranges::min(states_, {}, &State::erases).erases,
                     .most = most_erases_};
  for (const State& state : states_) counts.mean += static_cast<double>(state.erases);
  counts.mean /= blocks;
  double squares = 0;
  for (const State& state : states_) {
    squares += std::pow(static_cast<double>(state.erases) - counts.mean, 2);
  }
  counts.deviation = std::sqrt(squares / blocks);
  return counts;
}

void Superblocks::Place(LogicalPage page, PhysicalPage to) {
  State& state = states_[Raw(to) / pages_];
  const uint32_t index = Raw(to) % pages_;
  NEARFS_CHECK(state.taken && index >= state.next);
  skipped_pages_ += index - state.next;
  state.next = index + 1;
  ++state.valid;
  places_.Set(page, to);
  contents_.Set(to, page);
}

void Superblocks::Invalidate(PhysicalPage page) {
  --states_[Raw(page) / pages_].valid;
  contents_.Set(page, kNoLogicalPage);
}

void Superblocks::SendMoves() {
  if (moves_.empty()) return;
  nand_.Copy(moves_);
  moves_.clear();
}

}  // namespace nearfs::ssd
