#include "cli/mount_admin.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <utility>

#include <spdlog/spdlog.h>

#include "cli/backlog.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

using Reply = rpc::AdminServer::Reply;

void GetStatus(const MountParts& mount, Reply reply) {
  mount.engine.GetStatus([&settings = mount.settings, reply = std::move(reply)](auto status) {
    reply(DescribeMount(settings, std::move(status)));
  });
}

cache::Cache::Done ReplyWhenDone(Reply reply) {
  return [reply = std::move(reply)](const Status& done) {
    done ? reply(admin::Response()) : reply(Fail(done.error()));
  };
}

void SetMode(const MountParts& mount, bool write_around, Reply reply) {
  spdlog::info("switching to {}", write_around ? "write-around" : "write-back");
  mount.engine.SetMode(write_around ? cache::Mode::kWriteAround : cache::Mode::kWriteBack,
                       ReplyWhenDone(std::move(reply)));
}

Status SetPins(const MountParts& mount, const admin::Request& request) {
  std::vector<FileId> files;
  for (const uint64_t file : (request.has_pin() ? request.pin() : request.evict()).files()) {
    files.push_back(FileId{file});
  }
  return request.has_pin() ? mount.engine.Pin(files) : mount.engine.Evict(files);
}

// Durably, since the next step is to discard the only other copy.
Result<UniqueFd> OpenOrMakeFolder(const Path& path) {
  constexpr int kFlags = O_RDONLY | O_DIRECTORY | O_CLOEXEC;
  UniqueFd folder(open(path.c_str(), kFlags));
  if (!folder.valid() && errno == ENOENT && path.has_relative_path()) {
    NEARFS_ASSIGN(const UniqueFd parent, OpenOrMakeFolder(path.parent_path()));
    // Private: the folders that guarded these files in the export are not copied with them.
    NEARFS_TRY(CheckCall(mkdir(path.c_str(), 0700), "make " + Show(path)));
    NEARFS_TRY(CheckCall(fsync(parent.get()), "fsync"));
    folder = UniqueFd(open(path.c_str(), kFlags));
  }
  if (!folder.valid()) return FailErrno("open " + Show(path));
  return folder;
}

Result<report::SalvageList> ExportSalvage(const MountParts& mount, const Path& path) {
  if (IsWithin(path, mount.settings.site.folder)) {
    return Fail(EINVAL, Show(path) + " is inside the cache folder; name a folder outside it");
  }
  const Result<UniqueFd> folder = OpenOrMakeFolder(path);
  auto list = folder ? mount.engine.ExportSalvage(folder->get()) : Fail(folder.error());
  if (list) return list;
  return Fail(list.error().code, "cannot export: " + list.error().Message() +
                                     "; all is still in salvage, so try another folder");
}

Result<report::SalvageList> DiscardSalvage(const MountParts& mount) {
  NEARFS_ASSIGN(report::SalvageList list, mount.engine.DiscardSalvage());
  for (const auto& item : list.items()) {
    spdlog::warn("discarded the salvaged changes to {}", Printable(item.path()));
  }
  return list;
}

Result<admin::Response> Salvage(const MountParts& mount, const admin::Request& request) {
  admin::Response response;
  if (request.has_export_salvage()) {
    NEARFS_ASSIGN(*response.mutable_salvage(),
                  ExportSalvage(mount, request.export_salvage().folder()));
  } else if (request.has_discard_salvage()) {
    NEARFS_ASSIGN(*response.mutable_salvage(), DiscardSalvage(mount));
  } else {
    NEARFS_ASSIGN(*response.mutable_salvage(), mount.engine.ListSalvage());
  }
  return response;
}

}  // namespace

rpc::AdminServer::Handler MountAdmin(MountParts parts) {
  return [parts = std::move(parts)](const admin::Request& request, Reply reply) {
    switch (request.kind_case()) {
      case admin::Request::kStatus:
        return GetStatus(parts, std::move(reply));
      case admin::Request::kFlush:
        return parts.engine.Flush(FileId{request.flush().file()}, ReplyWhenDone(std::move(reply)));
      case admin::Request::kSetMode:
        return SetMode(parts, request.set_mode().write_around(), std::move(reply));
      case admin::Request::kListSalvage:
      case admin::Request::kExportSalvage:
      case admin::Request::kDiscardSalvage:
        return parts.slow.Post(
            [parts, request, reply = std::move(reply)] { reply(Salvage(parts, request)); });
      case admin::Request::kPin:
      case admin::Request::kEvict:
        return parts.slow.Post([parts, request, done = ReplyWhenDone(std::move(reply))] {
          done(SetPins(parts, request));
        });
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
