#pragma once

#include <memory>

#include "nearfs/ssd/drive.h"
#include "ssd/superblocks.h"

namespace nearfs::ssd {

// The policy of the translation layer: where a page may lie, and what to collect.
class Mapping {
 public:
  virtual ~Mapping() = default;

  // Where the page's next version must be written, at once. Collects first if need be.
  virtual PhysicalPage Allocate(LogicalPage page) = 0;
};

// `blocks` must outlive it.
std::unique_ptr<Mapping> MakeMapping(const Drive& drive, Superblocks& blocks);

}  // namespace nearfs::ssd
