#include "cli/admin_client.h"

#include <thread>

#include <fmt/format.h>

#include "cli/places.h"
#include "cli/units.h"

namespace nearfs::cli {
namespace {

using namespace std::chrono_literals;

constexpr Duration kAnswerTime = 15s;
constexpr Duration kStartTime = 3s;

bool MeansNobodyListens(const Error& error) {
  return error.code == ENOENT || error.code == ECONNREFUSED || error.code == ENOTDIR;
}

Result<admin::Response> AwaitAnswer(rpc::AdminCall& call) {
  if (call.Await(kAnswerTime)) return call.Receive();
  return Fail(ETIMEDOUT,
              fmt::format("the daemon has not answered in {}; see whether process {} is stopped",
                          FormatDuration(kAnswerTime), call.daemon_process()));
}

std::unexpected<Error> CannotConnect(const Error& error, const Path& place) {
  return Fail(error.code,
              fmt::format("cannot reach the daemon of {}: {}; only its user and root can",
                          Show(place), error.Message()));
}

}  // namespace

void AddStateOption(Command& command, std::string& state) {
  command.Option("--state DIR", Text(state),
                 "The origin's state folder [/var/lib/nearfs/origin, or under ~/.local/state]");
}

Result<rpc::AdminCall> CallOrigin(const std::string& state, const admin::Request& request) {
  NEARFS_ASSIGN(const Path folder, StateFolder(state));
  Result<rpc::AdminCall> call = rpc::AdminCall::Connect(folder / kSocketName);
  if (!call && MeansNobodyListens(call.error())) {
    return Fail(ECONNREFUSED, "no origin is running here with the state folder " + Show(folder) +
                                  "; start `nearfs origin`, or name its folder with --state");
  }
  if (!call) return CannotConnect(call.error(), folder);
  NEARFS_TRY(call->Send(request));
  return call;
}

Result<admin::Response> AskOrigin(const std::string& state, const admin::Request& request) {
  NEARFS_ASSIGN(rpc::AdminCall call, CallOrigin(state, request));
  return AwaitAnswer(call);
}

Result<Location> Locate(const std::string& path) {
  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  NEARFS_ASSIGN(const Path resolved, mounts.Resolve(path));
  const std::optional<MountEntry> mount = mounts.Around(resolved);
  if (mount) return Location{.mount = *mount, .path = resolved};
  return Fail(ENOENT,
              Show(path) + " is not in a nearfs mount; `findmnt -t fuse.nearfs` lists them");
}

Result<MountEntry> MountAt(const std::string& mountpoint) {
  NEARFS_ASSIGN(const Location location, Locate(mountpoint));
  if (location.path == location.mount.mountpoint) return location.mount;
  return Fail(EINVAL, Show(location.path) + " is not a mountpoint; name " +
                          Show(location.mount.mountpoint));
}

Result<rpc::AdminCall> ConnectNow(const MountEntry& mount) {
  for (const Path& socket : SocketsOf(mount)) {
    Result<rpc::AdminCall> call = rpc::AdminCall::Connect(socket);
    // Anyone could have made a socket under /tmp.
    if (call && call->daemon_user() == mount.owner) return call;
    if (!call && !MeansNobodyListens(call.error())) {
      return CannotConnect(call.error(), mount.mountpoint);
    }
  }
  return Fail(ECONNREFUSED,
              "the daemon of " + Show(mount.mountpoint) +
                  " is not running; `nearfs mount` starts it again, with all its data");
}

Result<rpc::AdminCall> CallMount(const MountEntry& mount, const admin::Request& request) {
  // The socket is named by the device number, which the daemon learns only by mounting.
  const Instant deadline = SystemClock().Now() + kStartTime;
  Result<rpc::AdminCall> call = ConnectNow(mount);
  while (!call && call.error().code == ECONNREFUSED && SystemClock().Now() < deadline) {
    std::this_thread::sleep_for(10ms);
    call = ConnectNow(mount);
  }
  if (call) NEARFS_TRY(call->Send(request));
  return call;
}

Result<admin::Response> AskMount(const MountEntry& mount, const admin::Request& request) {
  NEARFS_ASSIGN(rpc::AdminCall call, CallMount(mount, request));
  return AwaitAnswer(call);
}

admin::Request StatusRequest() {
  admin::Request request;
  request.mutable_status();
  return request;
}

admin::Request FlushRequest(FileId file) {
  admin::Request request;
  request.mutable_flush()->set_file(Raw(file));
  return request;
}

}  // namespace nearfs::cli
