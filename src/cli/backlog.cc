#include "cli/backlog.h"

#include <vector>

#include <absl/strings/str_join.h>
#include <fmt/format.h>

#include "cli/units.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

std::string DescribePending(const auto& backlog) {
  std::string data =
      FormatSize(backlog.dirty_bytes()) + " in " + Count(backlog.dirty_files(), "file");
  if (backlog.pending_names() == 0) return data;
  return data + " (and " + Count(backlog.pending_names(), "change") + " to names)";
}

}  // namespace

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

std::string DescribeBacklog(const report::CacheStatus& status) { return DescribePending(status); }

std::string Headline(const report::OriginStatus& status) {
  uint64_t files = 0;
  uint64_t directories = 0;
  uint64_t salvaged = 0;
  uint64_t revoked = 0;
  for (const auto& peer : status.peers()) {
    files += peer.xlds() - peer.directory_xlds();
    directories += peer.directory_xlds();
    revoked += peer.revoked_xlds();
    salvaged += peer.salvaged_files();
  }
  // Only the holder of an XLD can have changes that are yet to come.
  std::vector<std::string> newer;
  if (files > 0) newer.push_back("data for " + Count(files, "file"));
  if (directories > 0) {
    newer.push_back(
        fmt::format("names in {} {}", directories, directories == 1 ? "directory" : "directories"));
  }
  std::vector<std::string> sentences;
  if (!newer.empty()) {
    sentences.push_back("Sites may have newer " + absl::StrJoin(newer, " and ") +
                        "; `nearfs xld list` shows which.");
  }
  if (revoked > 0) {
    sentences.push_back("Sites that are away may have changes under " +
                        Count(revoked, "revoked XLD") + ".");
  }
  if (salvaged > 0) {
    sentences.push_back("Sites have changes to " + Count(salvaged, "file") + " in salvage.");
  }
  return sentences.empty() ? "All data is at the origin." : absl::StrJoin(sentences, " ");
}

std::string DescribeLastBacklog(const report::OriginStatus::Peer& peer, Timestamp now) {
  if (peer.backlog_unix_seconds() == 0) return "unknown";
  const bool pending = peer.dirty_bytes() > 0 || peer.dirty_files() > 0 || peer.pending_names() > 0;
  std::string text = pending ? DescribePending(peer) : "nothing pending";
  if (peer.salvaged_files() > 0)
    text += ", " + Count(peer.salvaged_files(), "file") + " in salvage";
  const std::chrono::seconds age(std::max<int64_t>(now.seconds - peer.backlog_unix_seconds(), 1));
  return text + ", " + FormatDuration(age) + " ago";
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
