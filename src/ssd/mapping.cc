#include "ssd/mapping.h"

#include "ssd/block_mapping.h"
#include "ssd/set_mapping.h"

namespace nearfs::ssd {

std::unique_ptr<Mapping> MakeMapping(const Drive& drive, Superblocks& blocks) {
  const uint64_t all = drive.user_blocks();
  if (drive.mapping == MappingKind::kBlock) return std::make_unique<BlockMapping>(blocks, all);
  // Page mapping is the fully associative case: one set, which may have every block.
  const SetMapping::Shape shape =
      drive.mapping == MappingKind::kPage
          ? SetMapping::Shape{.data_blocks = all, .log_blocks = drive.geometry.blocks}
          : SetMapping::Shape{.data_blocks = drive.set_blocks, .log_blocks = drive.log_blocks};
  return std::make_unique<SetMapping>(blocks, all, shape);
}

}  // namespace nearfs::ssd
