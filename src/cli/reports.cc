#include "cli/reports.h"

#include <algorithm>

#include <fmt/format.h>

#include "cli/backlog.h"
#include "cli/mode.h"
#include "cli/output.h"
#include "cli/units.h"
#include "nearfs/base/ids.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

std::string Milliseconds(uint64_t count) {
  return FormatDuration(std::chrono::milliseconds(count));
}

std::string NameOf(uint64_t file, const std::string& path) {
  if (FileId{file} == kRootId) return ".";
  return path.empty() ? fmt::format("file {}", file) : Printable(path);
}

std::string HeldBy(const std::string& holder) {
  return holder.empty() ? "" : ", held by " + holder;
}

std::string BacklogRow(const report::CacheStatus& status) {
  const uint64_t limit = status.upload_limit_bytes_per_second();
  const std::string pace = limit == 0 ? "" : "; upload limit " + FormatSize(limit) + "/s";
  if (!HasPending(status)) return "none" + pace;
  return DescribeBacklog(status) + ", the oldest for " + Milliseconds(status.backlog_age_ms()) +
         pace;
}

std::string HitRateRow(const report::CacheStatus& status) {
  const uint64_t reads = status.read_hits() + status.read_misses();
  if (reads == 0) return "no reads yet";
  return fmt::format("{}% of {}", status.read_hits() * 100 / reads, Count(reads, "read"));
}

std::string GrantRow(const report::CacheStatus& status) {
  if (status.read_only()) return "none";
  return status.space_grant_bytes() > 0
             ? FormatSize(status.space_grant_bytes()) + " of the origin's disk"
             : "none, so writes that need space wait for the origin";
}

}  // namespace

void PrintMount(const admin::MountDaemon& daemon, const report::CacheStatus& status) {
  Print(Headline(status));
  std::vector<std::vector<std::string>> rows = {
      {"link", status.connected() ? "up" : "down: " + Printable(status.link_error())},
      {"lease",
       status.lease_left_ms() > 0 ? Milliseconds(status.lease_left_ms()) + " left" : "none"},
      {"backlog", BacklogRow(status)},
      {"hit rate", HitRateRow(status)},
      {"mount", fmt::format("{}, process {}", Printable(daemon.mountpoint()), daemon.pid())},
      {"origin", Printable(daemon.origin())},
      {"mode", ModeOf(status)},
      {"access", AccessOf(status)},
      {"cache",
       fmt::format("{} of {} used, in {}", FormatSize(status.cache_used_bytes()),
                   FormatSize(status.cache_capacity_bytes()), Printable(daemon.cache_folder()))},
      {"grant", GrantRow(status)},
      {"holds",
       Count(status.xlds(), "XLD") + ", " + Count(status.data_delegations(), "data delegation")},
      {"moved", fmt::format("{} fetched, {} written back", FormatSize(status.fetched_bytes()),
                            FormatSize(status.written_back_bytes()))}};
  if (status.salvaged_files() > 0) {
    rows.push_back(
        {"salvage", Count(status.salvaged_files(), "file") + "; see `nearfs salvage list`"});
  }
  for (const auto& waiter : status.waiters()) {
    rows.push_back(
        {"waiting", fmt::format("{}: process {} needs {} for {}{}",
                                Milliseconds(waiter.waited_ms()), waiter.pid(), waiter.waits_for(),
                                NameOf(waiter.file(), waiter.path()), HeldBy(waiter.holder()))});
  }
  for (const auto& problem : status.problems()) {
    const std::string about =
        problem.file() == 0 ? "" : NameOf(problem.file(), problem.path()) + ": ";
    rows.push_back({"problem", about + Printable(problem.cause())});
  }
  PrintTable(rows);
}

void PrintOrigin(const admin::OriginDaemon& daemon, const report::OriginStatus& status) {
  std::vector<std::vector<std::string>> peers = {
      {"PEER", "ID", "LINK", "LEASE", "XLDS", "DATA", "LAST KNOWN BACKLOG"}};
  for (const auto& peer : status.peers()) {
    peers.push_back({peer.name(), std::to_string(peer.id()), peer.connected() ? "up" : "down",
                     peer.lease_left_ms() > 0 ? Milliseconds(peer.lease_left_ms()) : "none",
                     std::to_string(peer.xlds()), std::to_string(peer.data_delegations()),
                     DescribeLastBacklog(peer, SystemClock().WallTime())});
  }
  Print(Headline(status));
  std::vector<std::vector<std::string>> rows = {
      {"export", fmt::format("{}, {} free", Printable(status.export_path()),
                             FormatSize(status.export_available_bytes()))},
      {"listen", fmt::format("{}, process {}", Printable(daemon.listen()), daemon.pid())},
      {"state", Printable(daemon.state_folder())},
      {"waiting", Count(status.waiting_requests(), "request")}};
  for (const auto& waiter : status.waiters()) {
    rows.push_back(
        {"", fmt::format("{}: {} needs {}{}", Milliseconds(waiter.waited_ms()), waiter.peer(),
                         Printable(waiter.path()), HeldBy(waiter.holder()))});
  }
  if (status.in_grace()) {
    rows.push_back({"grace", "changes wait until each site is back or its lease has run out"});
  }
  PrintTable(rows);
  if (status.peers().empty()) return;
  Print("");
  PrintTable(peers);
}

void PrintLastBacklogs(const report::OriginStatus& status, const report::XldList& xlds) {
  for (const auto& peer : status.peers()) {
    if (std::ranges::count(xlds.xlds(), peer.id(), &report::XldList::Xld::peer_id) == 0) continue;
    Print(fmt::format("The last known backlog of {}: {}. It may have written more since.",
                      peer.name(), DescribeLastBacklog(peer, SystemClock().WallTime())));
  }
}

}  // namespace nearfs::cli
