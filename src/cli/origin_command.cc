#include <fcntl.h>

#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/log.h"
#include "cli/metrics_server.h"
#include "cli/origin_daemon.h"
#include "cli/places.h"

namespace nearfs::cli {
namespace {

struct OriginArguments {
  std::string directory;
  std::string state;
  OriginSettings settings;
};

Result<Path> FindExport(const std::string& given) {
  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  NEARFS_ASSIGN(Path path, mounts.Resolve(given));
  const UniqueFd directory(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (directory.valid()) return path;
  const Error error{.code = errno};
  return Fail(error.code, "cannot export " + Show(given) + ": " + error.Message() +
                              "; name a directory that exists and that this user can read");
}

Status CheckOriginCall(const OriginArguments& arguments) {
  if (arguments.directory.empty()) return Fail(EINVAL, "DIR, or `export` in the file, is required");
  return {};
}

Status RunOrigin(const OriginArguments& arguments) {
  OriginSettings settings = arguments.settings;
  NEARFS_ASSIGN(const Path exported, FindExport(arguments.directory));
  NEARFS_ASSIGN(settings.state, StateFolder(arguments.state));
  if (IsWithin(settings.state, exported)) {
    return Fail(EINVAL, "the state folder " + Show(settings.state) +
                            " is inside the export, where every site could read its keys; give a "
                            "--state outside it");
  }
  if (IsWithin(exported, settings.state / kKeysName) ||
      IsWithin(exported, settings.state / kDatabaseName)) {
    return Fail(EINVAL, Show(exported) + " is part of the state folder; export another directory");
  }
  settings.engine.export_path = exported;
  return ServeOrigin(settings);
}

void AddScrubbers(Command& command, origin::Origin::Options& engine) {
  command.Option("--delegation-idle TIME",
                 Time(engine.delegation_idle, std::chrono::seconds(1), std::chrono::days(365)),
                 "Take back a delegation that its site has not used for this long [15m]");
  command.Option("--max-xlds N", Number(engine.max_xlds, 1, 1'000'000'000),
                 "Above this many XLDs, recall the least recently used [1000000]");
  command.Option("--full-percent N", Number(engine.full_percent, 1, 100),
                 "When the export's disk is this full, take back unused space grants [90]");
}

}  // namespace

void AddOrigin(Command& nearfs) {
  Command command = nearfs.Add("origin", "Serve a directory to caches, in the foreground");
  OriginArguments& arguments = command.Runs(RunOrigin, CheckOriginCall);
  command.TakeConfigFile();
  command.ArgumentOrKey("DIR", "export",
                        {.kind = Setting::Kind::kPath, .read = Text(arguments.directory)},
                        "The directory to export, as it stands");
  command.Option("--listen HOST:PORT", Parsed(arguments.settings.listen, rpc::Address::Parse),
                 "Where to listen [every address, port 7420]");
  AddStateOption(command, arguments.state);
  command.Option("--lease TIME",
                 Time(arguments.settings.engine.lease, origin::kMinLease, origin::kMaxLease),
                 "How long a site that is cut off may serve what it has read [30s]");
  command.Flag("--standby", arguments.settings.standby,
               "Wait while another origin has the state folder, and then take over");
  command.Flag("--moved", arguments.settings.engine.export_moved,
               "DIR is a copy of the export that the state folder belongs to");
  AddScrubbers(command, arguments.settings.engine);
  AddMetricsOption(command, arguments.settings.metrics);
  command.Option("--log-level LEVEL", SetLogLevel, "debug, info, warning or error [info]");
  command.Examples(
      {"nearfs origin /srv/projects", "nearfs origin --config /etc/nearfs/origin.toml"});
}

}  // namespace nearfs::cli
