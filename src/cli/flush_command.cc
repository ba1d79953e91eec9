#include <sys/stat.h>

#include <absl/strings/str_join.h>
#include <fmt/format.h>

#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/drain.h"
#include "cli/output.h"
#include "cli/units.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

struct FlushArguments {
  std::string path;
  std::string state;
  bool json = false;
};

struct Target {
  MountEntry mount;
  FileId file = kRootId;
};

Result<Target> FindTarget(const std::string& path) {
  NEARFS_ASSIGN(const Location location, Locate(path));
  // With no stat, which could wait for the origin.
  if (location.path == location.mount.mountpoint) return Target{.mount = location.mount};

  struct stat found{};
  if (stat(path.c_str(), &found) != 0) {
    const Error error{.code = errno};
    return Fail(error.code, "cannot flush " + Show(path) + ": " + error.Message() +
                                "; name the mountpoint to flush everything");
  }
  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  const std::optional<MountEntry> mount = mounts.WithDevice(found.st_dev);
  if (!mount) return Fail(EXDEV, Show(path) + " leads out of the mount; name a file within it");
  return Target{.mount = *mount, .file = FileId{found.st_ino}};
}

std::string Outcome(const report::FlushReport::Site& site) {
  if (site.flushed() && site.salvaged_files() > 0) {
    return "has written everything back but " + Count(site.salvaged_files(), "file") +
           " in salvage";
  }
  if (site.flushed()) return "has written everything back";
  if (site.reached()) return "cannot write everything back: " + Printable(site.cause());
  if (site.xlds() == 0) return "could not be reached, but holds no XLD";
  return fmt::format("could not be reached, and may have changes under {} XLDs", site.xlds());
}

Status FlushAllSites(const FlushArguments& arguments) {
  admin::Request request;
  request.mutable_flush_sites();
  Result<rpc::AdminCall> call = CallOrigin(arguments.state, request);
  if (!call) return Fail(call.error().code, call.error().Message() + "; at a site, give a PATH");
  NEARFS_ASSIGN(const admin::Response response, call->Receive());
  if (arguments.json) Print(ToJson({&response.flushed()}));
  std::vector<std::string> behind;
  for (const report::FlushReport::Site& site : response.flushed().sites()) {
    if (!arguments.json) Print(site.name() + " " + Outcome(site) + ".");
    if (!site.flushed() && (site.reached() || site.xlds() > 0)) behind.push_back(site.name());
  }
  if (!arguments.json && response.flushed().sites().empty()) Print("No site is mounted.");
  if (behind.empty()) return {};
  return Fail(EHOSTUNREACH, "the export may lack changes from " + absl::StrJoin(behind, ", ") +
                                "; `nearfs xld list` shows to which files");
}

Status CheckFlushCall(const FlushArguments& arguments) {
  if (arguments.path.empty() || (arguments.state.empty() && !arguments.json)) return {};
  return Fail(EINVAL, "PATH is for a site, and --state and --json are for the origin");
}

Status RunFlush(const FlushArguments& arguments) {
  if (arguments.path.empty()) return FlushAllSites(arguments);
  NEARFS_ASSIGN(const Target target, FindTarget(arguments.path));
  const Result<admin::Response> flushed =
      AskMountThroughOutage(target.mount, FlushRequest(target.file));
  if (!flushed) return Fail(flushed.error().Within("cannot flush " + Show(arguments.path)));
  return {};
}

}  // namespace

void AddFlush(Command& nearfs) {
  Command command = nearfs.Add("flush", "Wait until what has been written is safe at the origin");
  FlushArguments& arguments = command.Runs(RunFlush, CheckFlushCall);
  command.OptionalArgument(
      "PATH", Text(arguments.path),
      "A file, or a directory for its whole mount; at the origin, none for all sites");
  AddStateOption(command, arguments.state);
  command.Flag("--json", arguments.json, "At the origin: print one JSON object");
  command.Examples({"nearfs flush /mnt/projects", "nearfs flush /mnt/projects/report.pdf",
                    "nearfs flush --state /var/lib/nearfs/origin"});
}

}  // namespace nearfs::cli
