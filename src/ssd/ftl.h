#pragma once

#include <memory>

#include "ssd/mapping.h"
#include "ssd/superblocks.h"

namespace nearfs::ssd {

// The translation layer. It knows nothing of time. Pages must lie within the drive's capacity.
class Ftl {
 public:
  // `drive` must be valid, and `nand` must outlive this.
  Ftl(const Drive& drive, Nand& nand)
      : blocks_(drive, nand), mapping_(MakeMapping(drive, blocks_)) {}
  Ftl(const Ftl&) = delete;
  Ftl& operator=(const Ftl&) = delete;

  void Read(LogicalPage page) { blocks_.Read(page); }
  void Write(LogicalPage page, bool partial) {
    blocks_.Write(page, mapping_->Allocate(page), partial);
  }
  void Trim(LogicalPage page) { blocks_.Trim(page); }

  const Superblocks& blocks() const { return blocks_; }

 private:
  Superblocks blocks_;
  const std::unique_ptr<Mapping> mapping_;
};

}  // namespace nearfs::ssd
