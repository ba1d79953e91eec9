#include "ssd/block_mapping.h"

#include <utility>

#include "nearfs/base/check.h"

namespace nearfs::ssd {

PhysicalPage BlockMapping::Allocate(LogicalPage page) {
  const uint32_t owner = Raw(page) / blocks_.pages();
  const uint32_t index = Raw(page) % blocks_.pages();
  Entry& entry = entries_[owner];
  if (entry.replacement != kNoSuperblock && index < blocks_[entry.replacement].next) Merge(entry);
  if (entry.replacement == kNoSuperblock) {
    LevelWear();
    MakeRoom();
    entry.replacement = blocks_.Take(owner);
  }
  CopyUpTo(entry, index);
  return blocks_.PageOf(entry.replacement, index);
}

void BlockMapping::LevelWear() {
  const Superblock block = blocks_.Neglected();
  if (block == kNoSuperblock) return;
  Entry& entry = OwnerOf(block);
  if (entry.replacement != kNoSuperblock) Merge(entry);
  if (entry.original != block) return;
  entry.replacement = blocks_.Take(blocks_[block].owner);
  Merge(entry);
}

void BlockMapping::MakeRoom() {
  while (blocks_.scarce()) {
    const Superblock victim = blocks_.Emptiest([&](Superblock block) {
      return OwnerOf(block).original == block && OwnerOf(block).replacement != kNoSuperblock;
    });
    NEARFS_CHECK(victim != kNoSuperblock);
    Merge(OwnerOf(victim));
  }
}

void BlockMapping::CopyUpTo(const Entry& entry, uint32_t end) {
  if (entry.original == kNoSuperblock) return;
  for (uint32_t index = blocks_[entry.replacement].next; index < end; ++index) {
    const PhysicalPage page = blocks_.PageOf(entry.original, index);
    if (blocks_.IsValid(page)) blocks_.Relocate(page, blocks_.PageOf(entry.replacement, index));
  }
}

void BlockMapping::Merge(Entry& entry) {
  CopyUpTo(entry, blocks_.pages());
  if (entry.original != kNoSuperblock) blocks_.Erase(entry.original);
  entry.original = std::exchange(entry.replacement, kNoSuperblock);
}

}  // namespace nearfs::ssd
