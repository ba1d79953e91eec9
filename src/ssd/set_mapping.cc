#include "ssd/set_mapping.h"

#include "nearfs/base/check.h"

namespace nearfs::ssd {

SetMapping::SetMapping(Superblocks& blocks, uint64_t user_blocks, Shape shape)
    : blocks_(blocks),
      set_pages_(shape.data_blocks * blocks.pages()),
      quota_(shape.data_blocks + shape.log_blocks),
      sets_((user_blocks + shape.data_blocks - 1) / shape.data_blocks) {}

PhysicalPage SetMapping::Allocate(LogicalPage page) {
  const auto index = static_cast<uint32_t>(Raw(page) / set_pages_);
  if (!HasRoom(sets_[index])) MakeRoom(index);
  return NextPage(sets_[index]);
}

bool SetMapping::HasRoom(const Set& set) const {
  return set.open != kNoSuperblock && blocks_[set.open].next < blocks_.pages();
}

// This ends. A set with more blocks than its addresses fill has an invalid page in a full block,
// and each collection leaves fewer invalid pages.
void SetMapping::MakeRoom(uint32_t index) {
  if (const Superblock block = blocks_.Neglected(); block != kNoSuperblock) Collect(block);
  const Set& set = sets_[index];
  while (!HasRoom(set)) {
    const bool at_quota = set.taken >= quota_;
    if (!at_quota && !blocks_.scarce()) return Open(index);
    const Superblock victim = blocks_.Emptiest([&](Superblock block) {
      return blocks_[block].next == blocks_.pages() && (!at_quota || blocks_[block].owner == index);
    });
    NEARFS_CHECK(victim != kNoSuperblock && blocks_[victim].valid < blocks_.pages());
    Collect(victim);
  }
}

void SetMapping::Open(uint32_t index) {
  sets_[index].open = blocks_.Take(index);
  ++sets_[index].taken;
}

PhysicalPage SetMapping::NextPage(const Set& set) const {
  return blocks_.PageOf(set.open, blocks_[set.open].next);
}

// Takes at most one block, and frees one.
void SetMapping::Collect(Superblock victim) {
  const uint32_t index = blocks_[victim].owner;
  Set& set = sets_[index];
  if (set.open == victim) set.open = kNoSuperblock;
  for (PhysicalPage page = blocks_.PageOf(victim, 0); blocks_[victim].valid > 0;
       page = Next(page)) {
    if (!blocks_.IsValid(page)) continue;
    if (!HasRoom(set)) Open(index);
    blocks_.Relocate(page, NextPage(set));
  }
  blocks_.Erase(victim);
  --set.taken;
}

}  // namespace nearfs::ssd
