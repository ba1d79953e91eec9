#include "cli/mount_daemon.h"

#include <atomic>
#include <deque>
#include <memory>
#include <optional>
#include <utility>

#include <spdlog/spdlog.h>

#include "cli/backlog.h"
#include "cli/metrics_server.h"
#include "cli/mount_admin.h"
#include "cli/mountpoint.h"
#include "cli/places.h"
#include "nearfs/fuse/mount.h"

namespace nearfs::cli {
namespace {

class MountDaemon {
 public:
  explicit MountDaemon(const MountSettings& settings) : settings_(settings) {}

  Status Start() {
    NEARFS_ASSIGN(site_, Site::Open(settings_.site, alarm_));
    std::vector<std::string> options = settings_.options;
    if (site_->GetStatus().read_only()) options.emplace_back("ro");
    NEARFS_ASSIGN(mount_, fuse::Mount::Start({.mountpoint = settings_.mountpoint,
                                              .source = settings_.source,
                                              .options = std::move(options),
                                              .on_unmounted = [this] { Unmounted(); }},
                                             site_->engine()));
    NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
    const std::optional<MountEntry> entry = mounts.At(settings_.mountpoint);
    if (!entry) return Fail(ENOENT, "the mount was taken away as it started; mount it again");
    device_ = entry->device;

    NEARFS_ASSIGN(const Path socket, PrepareSocketOf(*entry));
    const auto on_unmount = [this](UnmountOrder order) { Queue(std::move(order)); };
    const rpc::AdminServer::Handler handler = MountAdmin({.settings = settings_,
                                                          .engine = site_->engine(),
                                                          .slow = slow_,
                                                          .on_unmount = on_unmount});
    NEARFS_ASSIGN(admin_, rpc::AdminServer::Start(socket, handler));
    NEARFS_ASSIGN(metrics_, MetricsServer::Start(settings_.metrics, handler));
    return {};
  }

  // Returns the order that ended the mount, if one did.
  std::optional<UnmountOrder> Serve() {
    while (alarm_.Wait() != Alarm::Cause::kSignal) {
      while (std::optional<UnmountOrder> order = TakeOrder()) {
        const Status unmounted = UnmountSelf();
        if (unmounted) return order;
        order->reply(Fail(unmounted.error()));
      }
      if (unmounted_) break;
    }
    return std::nullopt;
  }

  // Returns what is left for the next mount, once the cache folder is free.
  Result<report::CacheStatus> Stop(bool hurry) {
    admin_.reset();  // First, since a new mount may get our device number.
    mount_.reset();
    slow_.Stop();
    report::CacheStatus left = site_->Detach(hurry);
    metrics_.reset();
    const Status closed = site_->Close();
    if (const auto leftovers = DescribeLeftovers(left, settings_.site.folder)) {
      spdlog::warn("unmounted; {}", *leftovers);
    } else {
      spdlog::info("unmounted; all data is at the origin");
    }
    if (!closed) spdlog::error("cannot commit the cache: {}", closed.error().Message());
    site_.reset();
    if (!closed) return Fail(closed.error().Within("unmounted, but cannot commit the cache"));
    return left;
  }

  std::optional<UnmountOrder> TakeOrder() {
    const MutexLock lock(mutex_);
    if (orders_.empty()) return std::nullopt;
    UnmountOrder order = std::move(orders_.front());
    orders_.pop_front();
    return order;
  }

 private:
  Status UnmountSelf() const {
    // By its device, since the mount may have been moved, or covered by another.
    NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
    const std::optional<MountEntry> entry = mounts.WithDevice(device_);
    if (unmounted_) return {};
    if (!entry) return Fail(ENOENT, "the daemon cannot see its own mount; use `umount`");
    return Unmount(*entry);
  }

  void Queue(UnmountOrder order) {
    const MutexLock lock(mutex_);
    orders_.push_back(std::move(order));
    alarm_.Wake();
  }

  void Unmounted() {
    unmounted_ = true;
    alarm_.Wake();
  }

  const MountSettings& settings_;
  Alarm alarm_;
  std::atomic<bool> unmounted_ = false;
  Mutex mutex_;
  std::deque<UnmountOrder> orders_ ABSL_GUARDED_BY(mutex_);

  std::unique_ptr<Site> site_;
  std::unique_ptr<fuse::Mount> mount_;
  dev_t device_ = 0;
  ThreadPool slow_{"slow-commands", 1};
  std::unique_ptr<rpc::AdminServer> admin_;
  std::unique_ptr<MetricsServer> metrics_;
};

}  // namespace

Status ServeMount(const MountSettings& settings, const std::function<Status()>& ready) {
  MountDaemon daemon(settings);
  NEARFS_TRY(daemon.Start());
  spdlog::info("mounted {} at {}, with its cache in {}", rpc::ToString(settings.site.origins),
               Show(settings.mountpoint), Show(settings.site.folder));
  NEARFS_TRY(ready());
  TellServiceManager("READY=1");

  std::optional<UnmountOrder> order = daemon.Serve();
  TellServiceManager("STOPPING=1");
  const Result<report::CacheStatus> left = daemon.Stop(/*hurry=*/order && order->no_wait);
  if (!order) order = daemon.TakeOrder();
  for (; order; order = daemon.TakeOrder()) {
    left ? order->reply(DescribeMount(settings, *left)) : order->reply(Fail(left.error()));
  }
  if (!left) return Fail(left.error());
  return {};
}

}  // namespace nearfs::cli
