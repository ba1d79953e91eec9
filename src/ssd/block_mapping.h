#pragma once

#include <cstdint>
#include <vector>

#include "ssd/mapping.h"

namespace nearfs::ssd {

// Only blocks are mapped, and a page keeps its position in its block. So a block is rewritten in
// order into a replacement, and a write that goes backwards has to start another.
class BlockMapping final : public Mapping {
 public:
  BlockMapping(Superblocks& blocks, uint64_t user_blocks)
      : blocks_(blocks), entries_(user_blocks) {}

  PhysicalPage Allocate(LogicalPage page) override;

 private:
  struct Entry {
    Superblock original = kNoSuperblock;  // Has the pages that the replacement has not reached.
    Superblock replacement = kNoSuperblock;
  };

  Entry& OwnerOf(Superblock block) { return entries_[blocks_[block].owner]; }
  void LevelWear();
  void MakeRoom();
  void CopyUpTo(const Entry& entry, uint32_t end);
  void Merge(Entry& entry);

  Superblocks& blocks_;
  std::vector<Entry> entries_;
};

}  // namespace nearfs::ssd
