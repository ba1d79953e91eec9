#include "cli/mount_admin.h"

#include <utility>

#include "cli/backlog.h"

namespace nearfs::cli {
namespace {

using Reply = rpc::AdminServer::Reply;

void GetStatus(const MountParts& mount, Reply reply) {
  mount.engine.GetStatus([&settings = mount.settings, reply = std::move(reply)](auto status) {
    reply(DescribeMount(settings, std::move(status)));
  });
}

void Flush(const MountParts& mount, FileId file, Reply reply) {
  mount.engine.Flush(file, [reply = std::move(reply)](const Status& flushed) {
    flushed ? reply(admin::Response()) : reply(Fail(flushed.error()));
  });
}

}  // namespace

rpc::AdminServer::Handler MountAdmin(MountParts parts) {
  return [parts = std::move(parts)](const admin::Request& request, Reply reply) {
    switch (request.kind_case()) {
      case admin::Request::kStatus:
        return GetStatus(parts, std::move(reply));
      case admin::Request::kFlush:
        return Flush(parts, FileId{request.flush().file()}, std::move(reply));
      case admin::Request::kUnmount:
        return parts.on_unmount(
            {.no_wait = request.unmount().no_wait(), .reply = std::move(reply)});
      default:
        return reply(Fail(ENOSYS, "the mount's daemon lacks this command; mount it again"));
    }
  };
}

admin::Response DescribeMount(const MountSettings& settings, report::CacheStatus status) {
  admin::Response response;
  admin::MountDaemon& daemon = *response.mutable_mount_daemon();
  daemon.set_pid(getpid());
  daemon.set_origin(rpc::ToString(settings.site.origins));
  daemon.set_mountpoint(settings.mountpoint);
  daemon.set_cache_folder(settings.site.folder);
  daemon.set_all_at_origin(AllAtOrigin(status));
  *response.mutable_cache_status() = std::move(status);
  return response;
}

}  // namespace nearfs::cli
