#include "nearfs/ssd/report.h"

namespace nearfs::ssd {

double Report::PerSecond(uint64_t amount) const {
  if (elapsed == Duration::zero()) return 0;
  return static_cast<double>(amount) / std::chrono::duration<double>(elapsed).count();
}

std::optional<double> Report::write_amplification() const {
  if (wear.host_bytes == 0) return std::nullopt;
  return static_cast<double>(wear.flash_bytes) / static_cast<double>(wear.host_bytes);
}

std::optional<double> Report::endurance_bytes() const {
  if (wear.host_bytes == 0) return std::nullopt;
  const auto raw_bytes =
      static_cast<double>(drive.geometry.raw_pages() * drive.geometry.page_bytes);
  return raw_bytes * static_cast<double>(drive.chip.erase_cycles) *
         static_cast<double>(wear.host_bytes) / static_cast<double>(wear.spent_bytes);
}

std::optional<double> Report::life_years() const {
  constexpr double kDaysInYear = 365.25;
  const std::optional<double> endurance = endurance_bytes();
  if (!endurance || written_bytes_per_day == 0) return std::nullopt;
  return *endurance / written_bytes_per_day / kDaysInYear;
}

}  // namespace nearfs::ssd
