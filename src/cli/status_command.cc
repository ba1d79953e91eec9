#include <fmt/format.h>

#include "cli/admin_client.h"
#include "cli/backlog.h"
#include "cli/commands.h"
#include "cli/mode.h"
#include "cli/output.h"
#include "cli/units.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

struct StatusArguments {
  std::string mountpoint;
  std::string state;
  bool json = false;
};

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

void PrintMount(const admin::MountDaemon& daemon, const report::CacheStatus& status) {
  Print(Headline(status));
  std::vector<std::vector<std::string>> rows = {
      {"mount", fmt::format("{}, process {}", Printable(daemon.mountpoint()), daemon.pid())},
      {"origin", Printable(daemon.origin())},
      {"mode", ModeOf(status)},
      {"link", status.connected() ? "up" : "down: " + Printable(status.link_error())},
      {"lease",
       status.lease_left_ms() > 0 ? Milliseconds(status.lease_left_ms()) + " left" : "none"},
      {"cache",
       fmt::format("{} of {} used, in {}", FormatSize(status.cache_used_bytes()),
                   FormatSize(status.cache_capacity_bytes()), Printable(daemon.cache_folder()))},
      {"grant", status.space_grant_bytes() > 0
                    ? FormatSize(status.space_grant_bytes()) + " of the origin's disk"
                    : "none, so writes that need space wait for the origin"},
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
  uint64_t xlds = 0;
  std::vector<std::vector<std::string>> peers = {{"PEER", "ID", "LINK", "LEASE", "XLDS", "DATA"}};
  for (const auto& peer : status.peers()) {
    xlds += peer.xlds();
    peers.push_back({peer.name(), std::to_string(peer.id()), peer.connected() ? "up" : "down",
                     peer.lease_left_ms() > 0 ? Milliseconds(peer.lease_left_ms()) : "none",
                     std::to_string(peer.xlds()), std::to_string(peer.data_delegations())});
  }
  // Only the holder of an XLD can have changes that the origin lacks.
  Print(xlds == 0 ? "All data is at the origin."
                  : "Sites may have newer data for " + Count(xlds, "file") +
                        "; `nearfs xld list` shows which.");
  std::vector<std::vector<std::string>> rows = {
      {"export", Printable(status.export_path())},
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

Status RunStatus(const StatusArguments& arguments) {
  if (arguments.mountpoint.empty()) {
    NEARFS_ASSIGN(const admin::Response origin, AskOrigin(arguments.state, StatusRequest()));
    arguments.json ? Print(ToJson({&origin.origin_daemon(), &origin.origin_status()}))
                   : PrintOrigin(origin.origin_daemon(), origin.origin_status());
    return {};
  }
  NEARFS_ASSIGN(const Location location, Locate(arguments.mountpoint));
  NEARFS_ASSIGN(const admin::Response mount, AskMount(location.mount, StatusRequest()));
  arguments.json ? Print(ToJson({&mount.mount_daemon(), &mount.cache_status()}))
                 : PrintMount(mount.mount_daemon(), mount.cache_status());
  return {};
}

}  // namespace

void AddStatus(Command& nearfs) {
  Command command = nearfs.Add("status", "Say whether all data is at the origin, and who waits");
  StatusArguments& arguments = command.Runs(RunStatus);
  command.OptionalArgument("MOUNTPOINT", Text(arguments.mountpoint),
                           "A mount; without one, the origin on this host");
  AddStateOption(command, arguments.state);
  command.Flag("--json", arguments.json, "Print JSON");
}

}  // namespace nearfs::cli
