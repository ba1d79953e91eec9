#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/base/result.h"

// A model of a flash drive, after SimpleSSD. docs/ssd.md is its manual.
namespace nearfs::ssd {

// The number is the bits in a cell.
enum class Cell { kSlc = 1, kMlc = 2, kTlc = 3 };
enum class Level { kChannel, kPackage, kDie, kPlane };
enum class MappingKind { kPage, kSetAssociative, kBlock };

struct Geometry {
  uint64_t channels = 1;
  uint64_t packages = 1;  // Of a channel; and so on down.
  uint64_t dies = 1;
  uint64_t planes = 1;
  uint64_t blocks = 1;
  uint64_t pages = 1;
  uint64_t page_bytes = 4096;
  // Consecutive pages go round the first level, then round the second, and so on.
  std::array<Level, 4> striping = {Level::kChannel, Level::kPackage, Level::kDie, Level::kPlane};

  uint64_t all_planes() const { return channels * packages * dies * planes; }
  // A superblock is the same block of every plane. It is filled, collected and erased as one.
  uint64_t superblock_pages() const { return all_planes() * pages; }
  uint64_t superblock_bytes() const { return superblock_pages() * page_bytes; }
  uint64_t raw_pages() const { return superblock_pages() * blocks; }
};

struct Chip {
  // With typical figures, whose sources are in the manual.
  static Chip Of(Cell cell);

  Cell cell = Cell::kSlc;
  // One for each bit of a cell, from the least significant page to the most.
  std::vector<double> read_us;
  std::vector<double> program_us;
  double erase_us = 0;
  uint64_t erase_cycles = 0;  // That a block endures.
};

// The fields are named as in a drive file.
struct Drive {
  std::string name;  // Printable.
  Geometry geometry;
  Chip chip = Chip::Of(Cell::kTlc);
  double channel_mb_per_s = 400;

  MappingKind mapping = MappingKind::kPage;
  // When set-associative: so many superblocks of addresses share so many more of flash.
  uint64_t set_blocks = 1;
  uint64_t log_blocks = 8;
  double over_provisioning = 0.2;  // Spare over user capacity.
  double gc_threshold = 0.01;      // The share of the blocks that collection keeps free.
  uint64_t wear_gap = 100;         // Data moves off a block that is this many erases behind.

  uint64_t queue_depth = 256;
  double link_mb_per_s = 4000;
  uint64_t write_buffer_bytes = 0;  // Safe from power loss, so a write ends once it is in there.

  uint64_t user_blocks() const;
  uint64_t reserved_blocks() const;
  uint64_t capacity_bytes() const { return user_blocks() * geometry.superblock_bytes(); }

  // Sets the number of blocks to the least that gives this capacity.
  void Resize(uint64_t least_capacity_bytes);
};

// EINVAL, naming the setting, unless the drive can be built.
Status Validate(const Drive& drive);

std::optional<Drive> Preset(std::string_view name);
inline constexpr std::string_view kPresetNames = "client, server, simplessd or small";

Result<Cell> ParseCell(std::string_view text);
Result<MappingKind> ParseMapping(std::string_view text);
Result<Level> ParseLevel(std::string_view text);
std::string_view NameOf(Cell cell);
std::string_view NameOf(MappingKind mapping);
std::string_view NameOf(Level level);

}  // namespace nearfs::ssd
