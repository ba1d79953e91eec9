#include <optional>

#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/drain.h"
#include "cli/mode.h"
#include "cli/output.h"

namespace nearfs::cli {
namespace {

struct ModeArguments {
  std::string mountpoint;
  std::optional<cache::Mode> mode;
  bool json = false;
};

Status Switch(const MountEntry& mount, cache::Mode mode) {
  admin::Request request;
  request.mutable_set_mode()->set_write_around(mode == cache::Mode::kWriteAround);
  const Result<admin::Response> switched = AskMountThroughOutage(mount, request);
  if (switched) return {};
  return Fail(switched.error().Within("cannot finish the switch"));
}

Status RunMode(const ModeArguments& arguments) {
  NEARFS_ASSIGN(const Location location, Locate(arguments.mountpoint));
  if (arguments.mode) NEARFS_TRY(Switch(location.mount, *arguments.mode));
  NEARFS_ASSIGN(const admin::Response response, AskMount(location.mount, StatusRequest()));
  admin::ModeReport report;
  report.set_mode(ModeOf(response.cache_status()));
  Print(arguments.json ? ToJson({&report}) : report.mode());
  return {};
}

}  // namespace

void AddMode(Command& nearfs) {
  Command command = nearfs.Add("mode", "Show or switch a mount's mode");
  ModeArguments& arguments = command.Runs(RunMode);
  command.Argument("MOUNTPOINT", Text(arguments.mountpoint), "A mount");
  command.OptionalArgument(
      "MODE", Parsed(arguments.mode, ParseMode),
      "write-back, or write-around to have every change at the origin at once");
  command.Flag("--json", arguments.json, "Print JSON");
  command.Examples({"nearfs mode /mnt/projects", "nearfs mode /mnt/projects write-around"});
}

}  // namespace nearfs::cli
