#include "nearfs/ssd/drive.h"

#include <algorithm>
#include <cmath>

#include "nearfs/base/range.h"
#include "ssd/names.h"

namespace nearfs::ssd {
namespace {

constexpr auto kCellNames = std::to_array<std::string_view>({"slc", "mlc", "tlc"});
constexpr auto kMappingNames =
    std::to_array<std::string_view>({"page", "set-associative", "block"});
constexpr auto kLevelNames =
    std::to_array<std::string_view>({"channel", "package", "die", "plane"});

// Keeps 110 / 1.1 from being rounded down to 99.
constexpr double kRoundingSlack = 1e-9;

Drive ClientDrive() {
  Drive drive{.name = "client",
              .geometry = {.channels = 8, .packages = 2, .dies = 4, .planes = 4, .pages = 256},
              .over_provisioning = 0.07};
  drive.Resize(256 * kGiB);
  return drive;
}

Drive ServerDrive() {
  Drive drive = ClientDrive();
  drive.name = "server";
  drive.over_provisioning = 0.28;
  drive.write_buffer_bytes = 32 * kMiB;
  drive.Resize(256 * kGiB);
  return drive;
}

// Table 1 of the paper, with the mapping that its section 4 names.
Drive PapersDrive() {
  return {.name = "simplessd",
          .geometry = {.channels = 8,
                       .packages = 8,
                       .dies = 4,
                       .planes = 2,
                       .blocks = 1024,
                       .pages = 256,
                       .page_bytes = 8 * kKiB},
          .channel_mb_per_s = 400,
          .mapping = MappingKind::kSetAssociative,
          .set_blocks = 1,
          .log_blocks = 8,
          .over_provisioning = 0.2,
          .gc_threshold = 0.05};
}

// Reaches its steady state in a moment. It collects as late as it can, so that nearly all of the
// spare blocks count.
Drive SmallDrive() {
  return {.name = "small",
          .geometry = {.channels = 2, .dies = 2, .planes = 2, .blocks = 1024, .pages = 64},
          .gc_threshold = 0};
}

}  // namespace

Chip Chip::Of(Cell cell) {
  if (cell == Cell::kSlc) return {cell, {25}, {250}, 1750, 100'000};
  if (cell == Cell::kMlc) return {cell, {40, 60}, {250, 1250}, 3000, 3000};
  return {cell, {54, 72.5, 99.4}, {250, 1540, 2000}, 4500, 1000};
}

uint64_t Drive::user_blocks() const {
  return static_cast<uint64_t>(static_cast<double>(geometry.blocks) / (1 + over_provisioning) +
                               kRoundingSlack);
}

// Collection needs one free block to copy into.
uint64_t Drive::reserved_blocks() const {
  const double share =
      std::ceil(static_cast<double>(geometry.blocks) * gc_threshold - kRoundingSlack);
  return static_cast<uint64_t>(std::max(share, 1.0));
}

void Drive::Resize(uint64_t least_capacity_bytes) {
  const double wanted = std::ceil(static_cast<double>(least_capacity_bytes) /
                                  static_cast<double>(geometry.superblock_bytes()));
  geometry.blocks =
      static_cast<uint64_t>(std::ceil(wanted * (1 + over_provisioning) - kRoundingSlack));
}

std::optional<Drive> Preset(std::string_view name) {
  for (const auto make : {ClientDrive, ServerDrive, PapersDrive, SmallDrive}) {
    if (Drive drive = make(); drive.name == name) return drive;
  }
  return std::nullopt;
}

Result<Cell> ParseCell(std::string_view text) { return ParseName(kCellNames, text, Cell::kSlc); }

Result<MappingKind> ParseMapping(std::string_view text) {
  return ParseName<MappingKind>(kMappingNames, text);
}

Result<Level> ParseLevel(std::string_view text) { return ParseName<Level>(kLevelNames, text); }

std::string_view NameOf(Cell cell) { return kCellNames.at(static_cast<size_t>(cell) - 1); }

std::string_view NameOf(MappingKind mapping) {
  return kMappingNames.at(static_cast<size_t>(mapping));
}

std::string_view NameOf(Level level) { return kLevelNames.at(static_cast<size_t>(level)); }

}  // namespace nearfs::ssd
