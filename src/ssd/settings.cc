#include "ssd/settings.h"

#include <algorithm>
#include <bit>

#include <fmt/format.h>

namespace nearfs::ssd {
namespace {

// The page tables of a full drive of this size take 8 GiB.
constexpr uint64_t kMaxRawPages = uint64_t{1} << 30;

Status CheckLimits(const Setting& setting, double value) {
  if (value >= setting.least && value <= setting.most) return {};
  return Fail(EINVAL, fmt::format("{} is {}, but must be from {} to {}", setting.key, value,
                                  setting.least, setting.most));
}

Status CheckSetting(const Setting& setting, Cell cell) {
  if (const auto* count = std::get_if<uint64_t*>(&setting.field)) {
    return CheckLimits(setting, static_cast<double>(**count));
  }
  if (const auto* real = std::get_if<double*>(&setting.field)) return CheckLimits(setting, **real);
  const std::vector<double>& times = *std::get<std::vector<double>*>(setting.field);
  if (times.size() != static_cast<size_t>(cell)) {
    return Fail(EINVAL,
                fmt::format("{} needs one time for each bit of a cell: {} for {}, not {}",
                            setting.key, static_cast<int>(cell), NameOf(cell), times.size()));
  }
  for (const double time : times) NEARFS_TRY(CheckLimits(setting, time));
  return {};
}

Status CheckGeometry(const Geometry& geometry) {
  if (!std::has_single_bit(geometry.page_bytes)) {
    return Fail(EINVAL,
                fmt::format("page_bytes is {}, but must be a power of two", geometry.page_bytes));
  }
  if (!std::ranges::is_permutation(geometry.striping, Geometry().striping)) {
    return Fail(EINVAL, "striping must have each of channel, package, die and plane once");
  }
  if (geometry.raw_pages() > kMaxRawPages) {
    return Fail(EINVAL, fmt::format("channels * packages * dies * planes * blocks * pages is {}, "
                                    "but can be at most {}",
                                    geometry.raw_pages(), kMaxRawPages));
  }
  return {};
}

}  // namespace

std::vector<Setting> SettingsOf(Drive& drive) {
  Geometry& geometry = drive.geometry;
  Chip& chip = drive.chip;
  return {
      {"channels", &geometry.channels, 1, 64, "buses that work side by side"},
      {"packages", &geometry.packages, 1, 64, "on each channel"},
      {"dies", &geometry.dies, 1, 64, "in each package"},
      {"planes", &geometry.planes, 1, 16, "in each die"},
      {"blocks", &geometry.blocks, 4, 65536, "in each plane"},
      {"pages", &geometry.pages, 1, 16384, "in each block"},
      {"page_bytes", &geometry.page_bytes, 512, 65536, "the unit of mapping and of programming"},
      {"channel_mb_per_s", &drive.channel_mb_per_s, 1, 1e5, "of each channel"},
      {"read_us", &chip.read_us, 0.1, 1e5, "from the least significant page to the most"},
      {"program_us", &chip.program_us, 0.1, 1e5, "likewise"},
      {"erase_us", &chip.erase_us, 0.1, 1e5, "of a block"},
      {"erase_cycles", &chip.erase_cycles, 1, 1e7, "that a block endures"},
      {"set_blocks", &drive.set_blocks, 1, 65536, "set-associative: data blocks in a set"},
      {"log_blocks", &drive.log_blocks, 1, 65536, "set-associative: log blocks that it may add"},
      {"over_provisioning", &drive.over_provisioning, 0.001, 10, "spare over user capacity"},
      {"gc_threshold", &drive.gc_threshold, 0, 0.9, "share of the blocks that is kept free"},
      {"wear_gap", &drive.wear_gap, 1, 1e7, "erases that a block may lag before its data moves"},
      {"queue_depth", &drive.queue_depth, 1, 65536, "requests that the drive works on at once"},
      {"link_mb_per_s", &drive.link_mb_per_s, 1, 1e6, "to the host"},
      {"write_buffer_bytes", &drive.write_buffer_bytes, 0, 0x1p32, "safe from power loss"},
  };
}

Status Validate(const Drive& drive) {
  Drive copy = drive;
  for (const Setting& setting : SettingsOf(copy))
    NEARFS_TRY(CheckSetting(setting, drive.chip.cell));
  NEARFS_TRY(CheckGeometry(drive.geometry));
  if (drive.write_buffer_bytes != 0 && drive.write_buffer_bytes < drive.geometry.page_bytes) {
    return Fail(EINVAL, "write_buffer_bytes must be 0, or at least page_bytes");
  }
  if (drive.user_blocks() == 0) {
    return Fail(EINVAL, fmt::format("over_provisioning of {} leaves none of the {} blocks for data",
                                    drive.over_provisioning, drive.geometry.blocks));
  }
  // Otherwise a full drive would collect for ever.
  const uint64_t spare = drive.geometry.blocks - drive.user_blocks();
  if (spare <= drive.reserved_blocks()) {
    return Fail(EINVAL,
                fmt::format("over_provisioning of {} leaves {} of {} blocks spare, but needs more "
                            "than the {} kept free by a gc_threshold of {}",
                            drive.over_provisioning, spare, drive.geometry.blocks,
                            drive.reserved_blocks(), drive.gc_threshold));
  }
  return {};
}

}  // namespace nearfs::ssd
