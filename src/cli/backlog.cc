#include "cli/backlog.h"

#include <vector>

#include <absl/strings/str_join.h>
#include <fmt/format.h>

#include "cli/units.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {

bool HasPending(const report::CacheStatus& status) {
  return status.dirty_files() > 0 || status.dirty_bytes() > 0 || status.pending_names() > 0;
}

bool AllAtOrigin(const report::CacheStatus& status) {
  return !HasPending(status) && status.salvaged_files() == 0;
}

std::string Headline(const report::CacheStatus& status) {
  if (AllAtOrigin(status)) return "All data is at the origin.";
  std::string pending = "Not yet at the origin: " + DescribeBacklog(status) + ".";
  if (status.salvaged_files() == 0) return pending;
  return fmt::format("In salvage: changes to {} that the origin could not take.{}",
                     Count(status.salvaged_files(), "file"),
                     HasPending(status) ? " " + pending : "");
}

std::string DescribeBacklog(const report::CacheStatus& status) {
  std::string data =
      FormatSize(status.dirty_bytes()) + " in " + Count(status.dirty_files(), "file");
  if (status.pending_names() == 0) return data;
  return data + " (and " + Count(status.pending_names(), "change") + " to names)";
}

std::optional<std::string> DescribeLeftovers(const report::CacheStatus& status,
                                             const std::string& cache_folder) {
  const std::string folder = Printable(cache_folder);
  std::vector<std::string> parts;
  if (HasPending(status)) {
    parts.push_back(
        fmt::format("{} is pending, not yet at the origin; keep {}, and the next mount delivers it",
                    DescribeBacklog(status), folder));
  } else if (status.xlds() > 0) {
    parts.push_back(fmt::format("{}other sites will wait for {} until {} is mounted again",
                                AllAtOrigin(status) ? "all data is at the origin, but " : "",
                                Count(status.xlds(), "file"), folder));
  }
  if (status.salvaged_files() > 0) {
    parts.push_back(fmt::format(
        "changes to {} are in salvage; keep {}, mount it again and use `nearfs salvage`",
        Count(status.salvaged_files(), "file"), folder));
  }
  if (parts.empty()) return std::nullopt;
  return absl::StrJoin(parts, "; also, ");
}

bool Patience::HasRunOut(const report::CacheStatus& status, Instant now) {
  if (status.written_back_bytes() > last_.written_back_bytes() ||
      status.dirty_files() < last_.dirty_files() ||
      status.pending_names() < last_.pending_names() || status.xlds() < last_.xlds()) {
    progressed_ = now;
  }
  if (status.connected()) connected_ = now;
  last_ = status;
  return now - connected_ >= kWhileDisconnected || now - progressed_ >= kWithoutProgress;
}

}  // namespace nearfs::cli
