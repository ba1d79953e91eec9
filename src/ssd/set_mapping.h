#pragma once

#include <cstdint>
#include <vector>

#include "ssd/mapping.h"

namespace nearfs::ssd {

// The addresses are cut into sets. A page may lie anywhere in the blocks that its set has taken,
// and a set fills one block at a time.
class SetMapping final : public Mapping {
 public:
  struct Shape {
    uint64_t data_blocks = 1;  // The addresses of a set would fill so many.
    uint64_t log_blocks = 1;   // It may take so many more. At least one.
  };

  SetMapping(Superblocks& blocks, uint64_t user_blocks, Shape shape);

  PhysicalPage Allocate(LogicalPage page) override;

 private:
  struct Set {
    Superblock open = kNoSuperblock;
    uint64_t taken = 0;
  };

  bool HasRoom(const Set& set) const;
  void MakeRoom(uint32_t index);
  void Open(uint32_t index);
  PhysicalPage NextPage(const Set& set) const;
  void Collect(Superblock victim);

  Superblocks& blocks_;
  const uint64_t set_pages_;
  const uint64_t quota_;
  std::vector<Set> sets_;
};

}  // namespace nearfs::ssd
