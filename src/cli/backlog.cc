#include "cli/backlog.h"

#include <fmt/format.h>

#include "cli/units.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {

bool AllAtOrigin(const report::CacheStatus& status) {
  return status.dirty_files() == 0 && status.dirty_bytes() == 0;
}

std::string DescribeBacklog(const report::CacheStatus& status) {
  return FormatSize(status.dirty_bytes()) + " in " + Count(status.dirty_files(), "file");
}

std::optional<std::string> DescribeLeftovers(const report::CacheStatus& status,
                                             const std::string& cache_folder) {
  if (!AllAtOrigin(status)) {
    return fmt::format(
        "{} is pending, not yet at the origin; keep {}, and the next mount delivers it",
        DescribeBacklog(status), Printable(cache_folder));
  }
  if (status.xlds() == 0) return std::nullopt;
  return fmt::format(
      "all data is at the origin, but other sites will wait for {} until {} is mounted again",
      Count(status.xlds(), "file"), Printable(cache_folder));
}

bool Patience::HasRunOut(const report::CacheStatus& status, Instant now) {
  if (status.written_back_bytes() > last_.written_back_bytes() ||
      status.dirty_files() < last_.dirty_files() || status.xlds() < last_.xlds()) {
    progressed_ = now;
  }
  if (status.connected()) connected_ = now;
  last_ = status;
  return now - connected_ >= kWhileDisconnected || now - progressed_ >= kWithoutProgress;
}

}  // namespace nearfs::cli
