#include "cli/admin_client.h"
#include "cli/backlog.h"
#include "cli/commands.h"
#include "cli/drain.h"
#include "cli/mountpoint.h"
#include "cli/output.h"
#include "cli/process.h"

namespace nearfs::cli {
namespace {

using namespace std::chrono_literals;

struct UnmountArguments {
  std::string mountpoint;
  bool no_wait = false;
};

Result<admin::Response> EndDaemon(const MountEntry& mount, bool no_wait) {
  admin::Request request;
  request.mutable_unmount()->set_no_wait(no_wait);
  NEARFS_ASSIGN(rpc::AdminCall call, CallMount(mount, request));
  const ProcessWatch daemon(call.daemon_process());
  NEARFS_ASSIGN(admin::Response response, call.Receive());
  daemon.AwaitEnd(10s);
  return response;
}

Status RunUnmount(const UnmountArguments& arguments) {
  NEARFS_ASSIGN(const MountEntry mount, MountAt(arguments.mountpoint));
  if (IsDead(mount)) {
    NEARFS_TRY(ClearDead(mount));
    const std::string unknown =
        "unmounted, but its daemon had died; the next mount delivers what may be pending";
    if (!arguments.no_wait) return Fail(ENOTCONN, unknown);
    Remark(unknown);
    return {};
  }

  // A daemon that is stuck is reported here. The last request can have no time limit.
  NEARFS_TRY(AskMount(mount, StatusRequest()));
  // While the mount is still there, so that an unmount that is interrupted changes nothing.
  Status drained;
  if (!arguments.no_wait) {
    NEARFS_ASSIGN(drained, Drain(mount));
  }
  NEARFS_ASSIGN(const admin::Response last, EndDaemon(mount, arguments.no_wait || !drained));
  const std::optional<std::string> leftovers =
      DescribeLeftovers(last.cache_status(), last.mount_daemon().cache_folder());
  if (!leftovers) return {};
  if (arguments.no_wait || !HasPending(last.cache_status())) {
    Remark("unmounted; " + *leftovers);
    return {};
  }
  // A script may go on to remove the cache folder, so this must not look like success.
  const std::string why = drained ? "write-back did not finish" : drained.error().Message();
  return Fail(EAGAIN, "unmounted, but " + why + ". " + *leftovers);
}

}  // namespace

void AddUnmount(Command& nearfs) {
  Command command = nearfs.Add("unmount", "Write everything back, unmount and end the daemon");
  UnmountArguments& arguments = command.Runs(RunUnmount);
  command.Argument("MOUNTPOINT", Text(arguments.mountpoint), "The mount to end");
  command.Flag("--no-wait", arguments.no_wait, "Leave pending data for the next mount to deliver");
  command.Examples({"nearfs unmount /mnt/projects"});
}

}  // namespace nearfs::cli
