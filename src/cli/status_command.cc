#include <unistd.h>

#include <cstdio>
#include <thread>

#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/output.h"
#include "cli/reports.h"

namespace nearfs::cli {
namespace {

constexpr Duration kWatchInterval = std::chrono::seconds(1);
constexpr const char* kClearScreen = "\x1b[H\x1b[2J";

struct StatusArguments {
  std::string mountpoint;
  std::string state;
  bool json = false;
  bool watch = false;
};

Result<admin::Response> AskForStatus(const StatusArguments& arguments) {
  if (arguments.mountpoint.empty()) return AskOrigin(arguments.state, StatusRequest());
  NEARFS_ASSIGN(const Location location, Locate(arguments.mountpoint));
  return AskMount(location.mount, StatusRequest());
}

void PrintStatus(const StatusArguments& arguments, const admin::Response& status) {
  const Layout layout = arguments.watch ? Layout::kOneLine : Layout::kIndented;
  if (arguments.mountpoint.empty()) {
    arguments.json ? Print(ToJson({&status.origin_daemon(), &status.origin_status()}, layout))
                   : PrintOrigin(status.origin_daemon(), status.origin_status());
  } else {
    arguments.json ? Print(ToJson({&status.mount_daemon(), &status.cache_status()}, layout))
                   : PrintMount(status.mount_daemon(), status.cache_status());
  }
}

// Goes on through restarts of the daemon, until the output is closed.
Status WatchStatus(const StatusArguments& arguments, Result<admin::Response> status) {
  const bool redraw = !arguments.json && isatty(STDOUT_FILENO) == 1;
  for (;; status = AskForStatus(arguments)) {
    if (redraw) std::fputs(kClearScreen, stdout);
    if (status) PrintStatus(arguments, *status);
    if (!redraw && !arguments.json) Print("");
    if (std::fflush(stdout) != 0) return FailErrno("cannot write the output");
    if (!status) Remark(status.error().Message());
    std::this_thread::sleep_for(kWatchInterval);
  }
}

Status RunStatus(const StatusArguments& arguments) {
  NEARFS_ASSIGN(const admin::Response status, AskForStatus(arguments));
  if (arguments.watch) return WatchStatus(arguments, status);
  PrintStatus(arguments, status);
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
  command.Flag("--watch", arguments.watch, "Show it anew each second; as JSON, one object a line");
  command.Examples({"nearfs status /mnt/projects --watch", "nearfs status"});
}

}  // namespace nearfs::cli
