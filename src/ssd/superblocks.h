#pragma once

#include <cstdint>
#include <functional>
#include <queue>
#include <utility>
#include <vector>

#include "nearfs/ssd/drive.h"
#include "nearfs/ssd/wear.h"
#include "ssd/nand.h"
#include "ssd/page_table.h"

namespace nearfs::ssd {

// The state of the translation layer: where each page lies, and each superblock's use and wear.
// It carries out on the flash what a Mapping decides.
class Superblocks {
 public:
  struct State {
    bool taken = false;
    uint32_t owner = 0;  // A number of the mapping's choice.
    uint32_t next = 0;   // The first page that can still be programmed.
    uint32_t valid = 0;
    uint64_t erases = 0;
  };

  // `drive` must be valid, and `nand` must outlive this.
  Superblocks(const Drive& drive, Nand& nand);

  // Pages in each.
  uint32_t pages() const { return pages_; }
  const State& operator[](Superblock block) const { return states_[Raw(block)]; }
  PhysicalPage PageOf(Superblock block, uint32_t index) const {
    return PhysicalPage{(Raw(block) * pages_) + index};
  }
  bool IsValid(PhysicalPage page) const { return contents_.Get(page) != kNoLogicalPage; }

  // ---- Pages ----

  // A page that was never written, or was trimmed, needs no flash.
  void Read(LogicalPage page);
  void Write(LogicalPage page, PhysicalPage to, bool partial);
  void Trim(LogicalPage page);
  // `from` must be valid.
  void Relocate(PhysicalPage from, PhysicalPage to);

  // ---- Blocks ----

  // Whether the free blocks are down to the threshold. Only collection may then take one.
  bool scarce() const { return free_.size() <= reserved_; }
  // The free block that has been erased least.
  Superblock Take(uint32_t owner);
  // It must hold nothing valid.
  void Erase(Superblock block);

  // Greedy: of the taken blocks that are eligible, the one with the fewest valid pages.
  template <typename Eligible>
  Superblock Emptiest(Eligible eligible) const {
    return Least([](const State& state) { return std::pair(state.valid, state.erases); }, eligible);
  }
  // A block whose data has lain still while others wore, if there is one.
  Superblock Neglected() const;

  // But for `host_bytes`.
  Writes writes() const;
  EraseCounts erase_counts() const;

 private:
  template <typename Rank, typename Eligible>
  Superblock Least(Rank rank, Eligible eligible) const {
    Superblock best = kNoSuperblock;
    for (Superblock block{}; Raw(block) < states_.size(); block = Next(block)) {
      if (!(*this)[block].taken || !eligible(block)) continue;
      if (best == kNoSuperblock || rank((*this)[block]) < rank((*this)[best])) best = block;
    }
    return best;
  }

  void Place(LogicalPage page, PhysicalPage to);
  void Invalidate(PhysicalPage page);
  void SendMoves();

  Nand& nand_;
  const uint32_t pages_;
  const uint64_t page_bytes_;
  const uint64_t reserved_;
  const uint64_t wear_gap_;

  PageTable<LogicalPage, PhysicalPage, kNoPhysicalPage> places_;
  PageTable<PhysicalPage, LogicalPage, kNoLogicalPage> contents_;  // Of the valid pages.
  std::vector<State> states_;
  using Candidate = std::pair<uint64_t, Superblock>;  // With its erases.
  std::priority_queue<Candidate, std::vector<Candidate>, std::greater<>> free_;
  // Gathered until the flash is next used, so that it can do them side by side.
  std::vector<Nand::Move> moves_;

  uint64_t most_erases_ = 0;
  uint64_t written_pages_ = 0;
  uint64_t relocated_pages_ = 0;
  uint64_t skipped_pages_ = 0;
};

}  // namespace nearfs::ssd
